"""What holds for a Siemens scan both as twix and as siemens_to_ismrmrd writes it, which copies its fields unchanged."""

import re
from dataclasses import replace

import numpy as np

from ..lines import NO_IMAGE, Lines, Space

USER_COUNTERS = ("ida", "idb", "idc", "idd", "ide")
NOISE_BANDWIDTH = 0.793  # of the receiver, over its sampling rate, as the converter's headers give it
OTHER_GAIN = "some readouts have another gain, but the file lacks the factors that correct it; it stays as it is"
_SPECTROSCOPY = re.compile(r"(^|[\\_])(svs|csi)(_|$)", re.IGNORECASE)


def noise_dwell(samples: int, protocol: str, since_vd: bool) -> float:
    """Microseconds. The header's dwell time is that of the image; these are the converter's values for noise scans."""
    fixed = {"AdjCoilSens": 5.0, "AdjQuietCoilSens": 4.0}
    return fixed.get(protocol, 76800 // samples / 10 if since_vd else 1e6 / 130 / samples)


def as_siemens_means_it(lines: Lines, sequence: str) -> Lines:
    """From the fields as they are stored. `sequence` is its name, as far as the header gives one."""
    counted_after_flip = lines.reverse & (lines.centre > 0)
    centre = np.where(counted_after_flip, lines.lengths - 1 - lines.centre, lines.centre)
    # An inverse FFT runs against the directions that the scanner names.
    signs = np.array([1, -1, -1, -1 if lines.encoded.matrix[2] > 1 else 1])
    lines = replace(lines, centre=centre, pose=lines.pose * signs[:, None], mirrored=True)
    if _SPECTROSCOPY.search(sequence):
        return replace(lines, unplaced=NO_IMAGE)
    samples = int(lines.lengths[lines.imaging].max())
    spans = np.ptp(lines.steps[lines.imaging], axis=0) + 1
    if "pulseq" not in sequence.lower():
        return lines
    # Pulseq's interpreter leaves the protocol's sizes in the header, whatever the sequence acquires.
    acquired = Space((samples, *spans.tolist()), lines.recon.fov)
    steps = lines.steps - lines.steps[lines.imaging].min(axis=0) - spans // 2
    return replace(lines, encoded=acquired, recon=acquired, steps=steps, pulseq=True)
