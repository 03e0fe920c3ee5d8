"""Siemens' raw data, through twixtools. Nothing is taken from its header but sizes and the kind of encoding."""

import contextlib
import io
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ..dataset import Dataset
from ..lines import Lines, Space

# The bits of an acquisition's first mask.
_END, _SYNC, _REFERENCE, _REFERENCE_AND_IMAGING, _REFLECT, _NOISE = 0, 5, 22, 23, 24, 25
_NEITHER = (1, 2, 14, 15, 21)  # feedback, phase stabilisation and correction
_SERIES = {"contrast": "Eco", "phase": "Phs", "repetition": "Rep", "set": "Set"}
_SERIES |= {name.lower(): name for name in ("Ida", "Idb", "Idc", "Idd", "Ide")}
_INTEGRATED = (0, 1, 2)  # values of ucRefScanMode with which reference lines are part of the image's scan
_MOST_MEASUREMENTS = 64


def read(path: Path, lazy: bool = False) -> Dataset:
    """The last measurement of the file, with noise scans from an earlier one if it has none of its own."""
    twixtools = optional("twixtools", "siemens")
    _check_lengths(path)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            scans = twixtools.read_twix(str(path), verbose=False, parse_geometry=False, parse_pmu=False)
        lines = _lines(path, [scan for scan in scans if isinstance(scan, dict) and scan.get("mdb")])
    except (InputError, MemoryError):
        raise
    except Exception as error:  # its message could quote the header
        raise InputError(f"it is damaged, or not Siemens' raw data ({type(error).__name__})") from None
    return Dataset.of_lines("Siemens twix", lines, lazy)


def write(path: Path, _: Array) -> None:
    raise InputError(f"cannot write {path}: Siemens' raw data is only read")


def _check_lengths(path: Path) -> None:
    """Follow the lengths in the file to its end, as twixtools reads on where they are wrong."""
    size = path.stat().st_size
    with path.open("rb") as file:

        def numbers(layout: str, place: int) -> tuple[int, ...]:
            if place + struct.calcsize(layout) > size:
                raise InputError(f"it is truncated, or not Siemens' raw data: it claims more than its {size} bytes")
            file.seek(place)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        first, count = numbers("<II", 0)
        new = first == 0 and count <= _MOST_MEASUREMENTS  # since VD, a table of measurements comes first
        for start, length in [numbers("<QQ", 16 + 152 * i) for i in range(count)] if new else [(0, size)]:
            place = start + numbers("<I", start)[0]
            while place + 128 < start + length:
                mask, _, samples, coils = numbers("<IIHH", place + (40 if new else 20))
                step = 192 + coils * (32 + 8 * samples) if new else coils * (128 + 8 * samples)
                step = numbers("<I", place)[0] % (1 << 25) if mask & (1 << _END | 1 << _SYNC) else step
                if mask & 1 << _END:
                    break
                if step < 128 or not (samples or mask & 1 << _SYNC):
                    raise InputError("it is damaged, or not Siemens' raw data: an acquisition has no length")
                numbers("<B", (place := place + step) - 1)
            else:
                raise InputError("it is truncated: a measurement lacks its end")


def _lines(path: Path, scans: list[dict[str, Any]]) -> Lines:
    def masks(blocks: list[Any]) -> Array:
        return np.array([int(block.mdh.EvalInfoMask) % (1 << 32) for block in blocks], np.int64)

    blocks, header = list(scans[-1]["mdb"]), scans[-1]["hdr"]
    dwell = [_value(header, "MeasYaps.sRXSPEC.alDwellTime.0")] * len(blocks)
    for scan in reversed(scans[:-1]):
        if not (masks(blocks) >> _NOISE & 1).any():
            found = [block for block, mask in zip(scan["mdb"], masks(scan["mdb"])) if mask >> _NOISE & 1]
            blocks += found
            dwell += [_value(scan["hdr"], "MeasYaps.sRXSPEC.alDwellTime.0")] * len(found)
    mask = masks(blocks)

    def flagged(*bits: int) -> Array:
        return mask & sum(1 << bit for bit in bits) != 0

    blocks_of = {bit: flagged(bit) for bit in (_END, _SYNC)}
    heads = [block.mdh for block in blocks]

    def column(*names: str) -> Array:
        owners = heads if len(names) == 1 else [getattr(head, names[0]) for head in heads]
        return np.array([getattr(owner, names[-1]) for owner in owners], int)

    _refuse_what_needs_more(header)
    signal = ~(flagged(_NOISE, *_NEITHER) | blocks_of[_END] | blocks_of[_SYNC])
    only = signal & flagged(_REFERENCE) & ~flagged(_REFERENCE_AND_IMAGING)
    separate = _value(header, "MeasYaps.sPat.ucRefScanMode") not in _INTEGRATED and only.any()
    imaging = signal & ~only if separate else signal
    if not imaging.any():
        raise InputError("it holds no imaging acquisitions")
    counts, centres = column("SamplesInScan"), column("CenterCol")
    steps = np.stack([column("Counter", name) - column("Center" + name) for name in ("Lin", "Par")], axis=1)
    encoded, recon = _spaces(header, int(counts[imaging].max()), steps[imaging])
    steps[:, 1] *= encoded.matrix[2] > 1

    def readouts(chosen: Array) -> Iterator[tuple[Array, Array]]:
        with path.open("rb") as file:
            for line in chosen:
                yield _samples(file, blocks[line]), np.zeros(0)

    return Lines(
        encoded,
        recon,
        int(column("UsedChannels")[imaging].max()),
        readouts,
        imaging,
        signal & flagged(_REFERENCE, _REFERENCE_AND_IMAGING) & separate,
        flagged(_NOISE),
        steps,
        np.stack([column("CutOff", "Pre"), counts - column("CutOff", "Post")], axis=1),
        np.where(flagged(_REFLECT) & (centres > 0), counts - 1 - centres, centres),  # Siemens counts after the flip
        flagged(_REFLECT),
        column("Counter", "Sli"),
        {name: column("Counter", key) for name, key in _SERIES.items()},
        np.array(dwell),
        _poses(heads, encoded.matrix[2] > 1),
    )


def _samples(file: Any, block: Any) -> Array:
    """Each coil's samples follow a header: since VD, a short one, after one for all coils."""
    coils, count = int(block.mdh.UsedChannels), int(block.mdh.SamplesInScan)
    first, each = (192, 4) if block.version_is_ve else (0, 16)
    file.seek(int(block.mem_pos) + first)
    return np.frombuffer(file.read(8 * coils * (each + count)), "<c8").reshape(coils, -1)[:, each:]


def _value(header: Any, path: str, default: float = 0.0) -> float:
    try:
        for key in path.split("."):
            header = header[int(key) if key.isdigit() else key]
        return float(int(header, 0) if isinstance(header, str) else header) or default
    except (KeyError, IndexError, TypeError, ValueError):
        return default


def _refuse_what_needs_more(header: Any) -> None:
    if _value(header, "MeasYaps.sFastImaging.lEPIFactor") > 1 or _value(header, "Meas.alRegridMode.0") > 1:
        raise InputError("it is EPI, which needs regridding and ghost correction first; neither is done here")
    if _value(header, "MeasYaps.sSliceAcceleration.lMultiBandFactor") > 1:
        raise InputError("it is multiband (simultaneous multi-slice), and slices are not separated here")
    if (kind := _value(header, "MeasYaps.sKSpace.ucTrajectory", 1)) != 1:
        name = {2: "radial", 4: "spiral", 8: "BLADE"}.get(int(kind), "not Cartesian")
        raise InputError(f"its trajectory is {name}, and Siemens' files hold no coordinates; convert it to ISMRMRD")


def _spaces(header: Any, samples: int, steps: Array) -> tuple[Space, Space]:
    def value(name: str, default: float = 0.0) -> float:
        return _value(header, "MeasYaps." + name, default)

    fov = [1e-3 * value(f"sSliceArray.asSlice.0.d{name}") for name in ("ReadoutFOV", "PhaseFOV", "Thickness")]
    excess = [
        _value(header, "Meas.flReadoutOSFactor", 2.0),
        1 + value("sKSpace.dPhaseOversamplingForDialog"),
        1 + value("sKSpace.dSliceOversamplingForDialog"),
    ]
    sizes = [excess[0] * value("sKSpace.lBaseResolution"), value("sKSpace.lPhaseEncodingLines")]
    sizes.append(value("sKSpace.lPartitions") if np.ptp(steps[:, 1]) else 1)
    # A sequence may have acquired other sizes than the protocol's, as those of Pulseq do.
    acquired = [samples, *(np.ptp(steps, axis=0) + 1)]
    matrix = [max(round(size), int(own)) for size, own in zip(sizes, acquired)]
    excess[2] = excess[2] if matrix[2] > 1 else 1.0
    shown = [round(n / factor) for n, factor in zip(matrix, excess)]
    if value("sKSpace.dPhaseResolution", 1.0) < 1 and fov[0]:  # square pixels, as on the console
        shown[1] = round(shown[0] * fov[1] / fov[0])
    if matrix[2] > 1:
        shown[2] = round(value("sKSpace.lImagesPerSlab", shown[2]))
    return Space(tuple(matrix), tuple(np.multiply(fov, excess))), Space(tuple(shown), tuple(fov))


def _poses(heads: list[Any], volume: bool) -> Array:
    """The quaternion turns phase, read and slice into the patient's axes. An inverse FFT runs against them."""
    data = [head.SliceData for head in heads]
    centres = 1e-3 * np.array([[own.SlicePos.Sag, own.SlicePos.Cor, own.SlicePos.Tra] for own in data])
    w, x, y, z = np.array([list(own.Quaternion) for own in data]).T
    phase = [w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)]
    read = [2 * (x * y - w * z), w * w - x * x + y * y - z * z, 2 * (y * z + w * x)]
    normal = [2 * (x * z + w * y), 2 * (y * z - w * x), w * w - x * x - y * y + z * z]
    directions = np.array([read, phase, normal]).transpose(2, 0, 1) * np.array([-1, -1, -1 if volume else 1])[:, None]
    return np.concatenate([centres[:, None], directions], axis=1)
