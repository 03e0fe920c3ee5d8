"""Siemens' raw data, through twixtools. Nothing is taken from its header but sizes and the kind of encoding."""

import contextlib
import io
import operator
import os
import re
import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ..dataset import Dataset
from ..lines import EPI, MULTIBAND, Lines, Space, counted_kinds, without_coordinates
from . import siemens

# The bits of an acquisition's mask.
_END = 0
_SYNC = 5
_REFERENCE = 22
_REFERENCE_AND_IMAGING = 23
_REFLECT = 24
_NOISE = 25
_OTHER_GAIN = 10, 60  # either marks a readout that needs the raw-data correction
_NOT_OF_THE_IMAGE = {"feedback": (1, 2), "phase stabilisation": (14, 15), "phase correction": (21,), "dummy": (51,)}
_SERIES = {"contrast": "Eco", "phase": "Phs", "repetition": "Rep", "set": "Set"}
_SERIES |= {name: name.title() for name in siemens.USER_COUNTERS}
_INTEGRATED = (0, 1, 2)  # values of ucRefScanMode with which reference lines are part of the image's scan
_TRAJECTORIES = {1: "Cartesian", 2: "radial", 4: "spiral", 8: "BLADE"}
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
    with path.open("rb") as file:
        first, count = _numbers(file, "<II", 0)
        if first != 0 or count > _MOST_MEASUREMENTS:
            _check_measurement(file, 0, 0, since_vd=False)
            return
        for index in range(count):  # since VD, a table of measurements comes first
            start, length = _numbers(file, "<QQ", 16 + 152 * index)
            _check_measurement(file, start, length, since_vd=True)


def _check_measurement(file: BinaryIO, start: int, length: int, since_vd: bool) -> None:
    end = start + length if length else file.seek(0, io.SEEK_END)  # Pulseq's interpreter leaves the length open
    place = start + _numbers(file, "<I", start)[0]
    while place + 128 < end:
        mask, _, samples, coils = _numbers(file, "<IIHH", place + (40 if since_vd else 20))
        if mask >> _END & 1:
            return
        is_sync = mask >> _SYNC & 1
        if is_sync:
            step = _numbers(file, "<I", place)[0] % (1 << 25)
        elif since_vd:
            step = 192 + coils * (32 + 8 * samples)
        else:
            step = coils * (128 + 8 * samples)
        if step < 128 or not (samples or is_sync):
            raise InputError("it is damaged, or not Siemens' raw data: an acquisition has no length")
        place += step
        _numbers(file, "<B", place - 1)
    raise InputError("it is truncated: a measurement lacks its end")


def _numbers(file: BinaryIO, layout: str, place: int) -> tuple[int, ...]:
    size = os.fstat(file.fileno()).st_size
    if place + struct.calcsize(layout) > size:
        raise InputError(f"it is truncated, or not Siemens' raw data: it claims more than its {size} bytes")
    file.seek(place)
    return struct.unpack(layout, file.read(struct.calcsize(layout)))


def _masks(blocks: list[Any]) -> Array:
    return np.array([int(block.mdh.EvalInfoMask) % (1 << 63) for block in blocks], np.int64)


def _blocks(scans: list[dict[str, Any]]) -> list[tuple[Any, dict[str, Any]]]:
    """Those of the last measurement, and the latest noise scans if it has none. Each comes with its header."""
    blocks = [(block, scans[-1]["hdr"]) for block in scans[-1]["mdb"]]
    for scan in reversed(scans):
        noise = np.flatnonzero(_masks(scan["mdb"]) >> _NOISE & 1)
        if len(noise):
            if scan is not scans[-1]:
                blocks += [(scan["mdb"][i], scan["hdr"]) for i in noise]
            break
    return blocks


def _dwell(block: Any, header: Any, noise: bool) -> float:
    """Microseconds."""
    if not noise:
        return 1e-3 * _value(header, "MeasYaps.sRXSPEC.alDwellTime.0")
    return siemens.noise_dwell(int(block.mdh.SamplesInScan), _text(header, "tProtocolName"), block.version_is_ve)


def _lines(path: Path, scans: list[dict[str, Any]]) -> Lines:
    blocks, headers = map(list, zip(*_blocks(scans)))
    header = scans[-1]["hdr"]
    mask = _masks(blocks)
    heads = [block.mdh for block in blocks]

    def flagged(*bits: int) -> Array:
        return mask & sum(1 << bit for bit in bits) != 0

    def column(*names: str) -> Array:
        field = operator.attrgetter(".".join(names))
        return np.array(list(map(field, heads)), int)

    _refuse_what_needs_more(header)
    others = {kind: flagged(*bits) for kind, bits in _NOT_OF_THE_IMAGE.items()}
    signal = ~(flagged(_NOISE, _END, _SYNC) | np.any(list(others.values()), axis=0))
    only = signal & flagged(_REFERENCE) & ~flagged(_REFERENCE_AND_IMAGING)
    separate = _value(header, "MeasYaps.sPat.ucRefScanMode") not in _INTEGRATED and only.any()
    imaging = signal & ~only if separate else signal
    if not imaging.any():
        raise InputError("it holds no imaging acquisitions")
    lengths = column("SamplesInScan")
    steps = np.stack([column("Counter", name) - column("Center" + name) for name in ("Lin", "Par")], axis=1)
    encoded, recon = _spaces(header, int(lengths[imaging].max()), steps[imaging])
    steps[:, 1] *= encoded.matrix[2] > 1
    trajectory = _TRAJECTORIES.get(int(_value(header, "MeasYaps.sKSpace.ucTrajectory", 1)), "not Cartesian")

    coils = int(column("UsedChannels")[imaging].max())
    other_gain = flagged(*_OTHER_GAIN) & (column("UsedChannels") == coils)
    factors = _correction_factors(header, coils) if other_gain.any() else None
    uncorrected = factors is None and np.ptp(other_gain[imaging].astype(int))

    def readouts(chosen: Array) -> Iterator[tuple[Array, Array]]:
        with path.open("rb") as file:
            for line in chosen:
                samples = _samples(file, blocks[line])
                if factors is not None and other_gain[line]:
                    samples = samples * factors
                yield samples, np.zeros(0)

    lines = Lines(
        encoded=encoded,
        recon=recon,
        coils=coils,
        read=readouts,
        imaging=imaging,
        calibration=signal & flagged(_REFERENCE, _REFERENCE_AND_IMAGING) & separate,
        noise=flagged(_NOISE),
        steps=steps,
        kept=np.stack([column("CutOff", "Pre"), lengths - column("CutOff", "Post")], axis=1),
        centre=column("CenterCol"),
        reverse=flagged(_REFLECT),
        slices=column("Counter", "Sli"),
        counters={name: column("Counter", key) for name, key in _SERIES.items()},
        dwell=np.array(list(map(_dwell, blocks, headers, flagged(_NOISE)))),
        pose=_poses(heads),
        lengths=lengths,
        averages=column("Counter", "Ave"),
        acquired=~flagged(_END, _SYNC) & (np.arange(len(blocks)) < len(scans[-1]["mdb"])),
        left_out=counted_kinds(others) | _earlier(scans),
        unplaced=None if trajectory == "Cartesian" else without_coordinates(trajectory),
        bandwidth=siemens.NOISE_BANDWIDTH,
        doubts=(siemens.OTHER_GAIN,) if uncorrected else (),
        signature=_signature(header),
    )
    return siemens.as_siemens_means_it(lines, _text(header, "tSequenceFileName"))


def _correction_factors(header: Any, coils: int) -> Array | None:
    """(coils, 1). Each row of their table is an element's name, its scale, and the two parts of its factor."""
    table = header.get("Config_raw", "").partition("dRawDataCorrectionFactorIm")[2].partition("<Param")[0]
    rows = re.findall(r'{\s*"[^"]*"\s*}\s*{[^}]*}\s*{([^}]*)}\s*{([^}]*)}', table)[:coils]
    factors = []
    for row in rows:
        real, imag = (float(part.strip() or 0) for part in row)
        factors.append(complex(real, imag))
    if len(factors) < coils or not all(factors):
        return None
    return np.array(factors, np.complex64)[:, None]


def _signature(header: Any) -> str | None:
    variant = str(header.get("Meas", {}).get("tSequenceVariant", "")).lower()
    return variant if re.fullmatch("[0-9a-f]{32}", variant) else None


def _earlier(scans: list[dict[str, Any]]) -> dict[str, int]:
    masks = _masks([block for scan in scans[:-1] for block in scan["mdb"]])
    no_signal = sum(1 << bit for bit in (_NOISE, _END, _SYNC))
    return counted_kinds({"earlier measurements": masks & no_signal == 0})


def _text(header: Any, name: str) -> str:
    return str(header.get("MeasYaps", {}).get(name, "")).strip('"')


def _samples(file: Any, block: Any) -> Array:
    """Each coil's samples follow a header: since VD, a short one, after one for all coils."""
    coils = int(block.mdh.UsedChannels)
    count = int(block.mdh.SamplesInScan)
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
        raise InputError(EPI)
    if _value(header, "MeasYaps.sSliceAcceleration.lMultiBandFactor") > 1:
        raise InputError(MULTIBAND)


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
    matrix = [max(round(size), int(count)) for size, count in zip(sizes, acquired)]
    excess[2] = excess[2] if matrix[2] > 1 else 1.0
    shown = [round(n / factor) for n, factor in zip(matrix, excess)]
    if value("sKSpace.dPhaseResolution", 1.0) < 1 and fov[0]:  # square pixels, as on the console
        shown[1] = round(shown[0] * fov[1] / fov[0])
    if matrix[2] > 1:
        shown[2] = round(value("sKSpace.lImagesPerSlab", shown[2]))
    return Space(tuple(matrix), tuple(np.multiply(fov, excess))), Space(tuple(shown), tuple(fov))


def _poses(heads: list[Any]) -> Array:
    """The quaternion, whose scalar comes first, turns phase, read and slice into the patient's axes."""
    from scipy.spatial.transform import Rotation

    data = [head.SliceData for head in heads]
    centres = 1e-3 * np.array([[block.SlicePos.Sag, block.SlicePos.Cor, block.SlicePos.Tra] for block in data])
    quaternions = np.roll([list(block.Quaternion) for block in data], -1, axis=1)
    given = np.linalg.norm(quaternions, axis=1) > 0.5
    directions = np.zeros((len(data), 3, 3))
    if given.any():
        directions[given] = Rotation.from_quat(quaternions[given]).as_matrix().transpose(0, 2, 1)
    return np.concatenate([centres[:, None], directions[:, [1, 0, 2]]], axis=1)
