"""Checks what a header says about the places of its readouts against the readouts themselves."""

from dataclasses import replace

import numpy as np

from ..core.arguments import spelt
from ..core.errors import InputError
from ..core.types import Array
from .lines import NO_IMAGE, Lines, Space

_CENTRAL = 1 / 8  # share of an axis that holds most of the energy of any subject's k-space
_CLEAR = 4.0  # a peak's energy over that near the header's centre, from which on the header is wrong
_MOST_READOUTS = 4096
_LONGEST_CYCLE = 8  # echoes or slices that may take turns
_UNLIKE = 0.3  # difference in the coherence of neighbouring lines that betrays such turns


def _advice() -> str:
    return f"give the sequence's file as {spelt('seq')}"


def checked_against_data(lines: Lines) -> Lines:
    """With the centre of k-space where the data has it. Raises if the readouts cannot be lines of the header's grid."""
    if lines.unplaced:
        raise InputError(lines.unplaced)
    if not lines.gridded:
        return lines
    chosen = next(iter(lines.frames.values()))
    slices = np.unique(lines.slices[chosen])
    chosen = chosen[lines.slices[chosen] == slices[len(slices) // 2]]
    if not np.ptp(lines.steps[lines.imaging], axis=0).any():
        raise InputError(f"{NO_IMAGE}; if it is a Pulseq scan, {_advice()}" if lines.pulseq else NO_IMAGE)
    odd_step = (1 + len(chosen) // _MOST_READOUTS) | 1  # so that both of two alternating kinds are seen
    chosen = chosen[::odd_step]
    readouts = (lines.counted(line, samples) for line, (samples, _) in zip(chosen.tolist(), lines.read(chosen)))
    powers = [np.square(np.abs(samples), dtype=float).sum(axis=0) for samples in readouts]
    energies = np.array([power.sum() for power in powers])
    if not energies.any() or not np.isfinite(energies).all():
        return lines
    are_alike = len(chosen) > 8 and np.median(energies) > energies.max() / 2
    if are_alike and _is_peaked(powers[energies.argmax()]):
        raise InputError(
            "every readout crosses the centre of k-space, so the scan is not Cartesian, whatever its header says; give "
            f"{spelt('coords')}, or a Pulseq file as {spelt('seq')}, "
            f"or {spelt('centre', 'middle')} to take it as it is"
        )
    if lines.pulseq:
        lines = _without_its_sequence(lines, chosen, energies)
    for axis in range(2):
        lines = _centred(lines, axis, lines.steps[chosen, axis], energies)
    return lines


def _is_peaked(energies: Array) -> bool:
    width = max(round(_CENTRAL * len(energies)), 2)
    return bool(np.convolve(energies, np.ones(width)).max() > energies.sum() / 2)


def _centred(lines: Lines, axis: int, steps: Array, energies: Array) -> Lines:
    """A peak far from the header's centre moves that: to the middle of the lines if the peak is there, or to it."""
    near = max(_CENTRAL / 2 * (np.ptp(steps) + 1), 2)
    peak = steps[energies.argmax()]
    middle = (steps.min() + steps.max() + 1) // 2
    at_centre = energies[np.abs(steps) <= (2 if lines.pulseq else near)]
    if energies.max() <= _CLEAR * at_centre.max(initial=0) or not np.ptp(steps):
        return lines
    shift = middle if abs(peak - middle) <= 2 else peak
    lines = replace(lines, steps=lines.steps - shift * np.eye(2, dtype=int)[axis])
    if lines.pulseq:  # partial Fourier; its matrix was only a count of the lines
        whole = Space(lines.grid, lines.recon.fov)
        return replace(lines, encoded=whole, recon=whole)
    doubt = f"k-space peaks {abs(shift)} lines along {'yz'[axis]} from its header's centre; the peak is taken for it"
    return replace(lines, doubts=(*lines.doubts, doubt))


def _without_its_sequence(lines: Lines, chosen: Array, energies: Array) -> Lines:
    """Without labels, Pulseq's interpreter counts every readout as the next line, whatever it is."""
    steps = lines.steps[lines.imaging, 0]
    if (np.diff(steps) == 1).all():
        samples, count, _ = lines.encoded.matrix
        width, height, _ = (length or 1 for length in lines.encoded.fov)
        square_pixels = abs(count * width / (samples * height) - 1) < 0.02
        place_of_peak = energies.argmax() / len(energies)
        in_order = _is_peaked(energies) and abs(place_of_peak - 0.5) <= _CENTRAL / 2
        if not (square_pixels and in_order) or _take_turns(lines, chosen):
            raise InputError(
                f"it is a Pulseq scan, and its {count} readouts of {samples} samples are not plainly the lines of one "
                f"image in their order; {_advice()}"
            )
    doubt = f"it is a Pulseq scan, taken to be Cartesian as its counters and field of view say; to be sure, {_advice()}"
    return replace(lines, doubts=(*lines.doubts, doubt))


def _take_turns(lines: Lines, chosen: Array) -> bool:
    """Whether echoes or slices alternate: a line then resembles some of its neighbours far more than others."""
    central = chosen[len(chosen) // 4 : len(chosen) - len(chosen) // 4]
    if len(central) < 4 * _LONGEST_CYCLE or np.ptp(lines.lengths[central]):
        return False
    rows = np.array([samples for samples, _ in lines.read(central)], complex)
    rows /= np.linalg.norm(rows, axis=(1, 2), keepdims=True) + 1e-300

    def coherence(later: Array, earlier: Array) -> Array:
        return np.asarray(np.abs((later * earlier.conj()).sum(axis=(1, 2))))

    def spread(scores: Array, cycle: int) -> float:
        return float(np.ptp([np.median(scores[turn::cycle]) for turn in range(cycle)]))

    neighbours = coherence(rows[1:], rows[:-1])
    mirrored = coherence(rows[1:], rows[:-1, :, ::-1])
    for cycle in range(2, _LONGEST_CYCLE + 1):
        a_cycle_apart = coherence(rows[cycle:], rows[:-cycle])
        gain = np.median(a_cycle_apart) - np.median(neighbours)
        if max(spread(neighbours, cycle), spread(mirrored, cycle), gain) > _UNLIKE:
            return True
    return False
