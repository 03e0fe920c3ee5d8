"""Raw data in ISMRMRD. Nothing is taken from its header but sizes and the kind of encoding."""

import functools
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...core import memory
from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ..lines import EPI, MULTIBAND, Lines, Space, counted_kinds, without_coordinates
from . import siemens

_NOISE = "IS_NOISE_MEASUREMENT"
_REVERSE = "IS_REVERSE"
_CALIBRATION = "IS_PARALLEL_CALIBRATION"
_CALIBRATION_AND_IMAGING = "IS_PARALLEL_CALIBRATION_AND_IMAGING"
_NOT_OF_THE_IMAGE = {
    "navigator": ("IS_NAVIGATION_DATA",),
    "feedback": ("IS_HPFEEDBACK_DATA", "IS_RTFEEDBACK_DATA"),
    "phase stabilisation": ("IS_PHASE_STABILIZATION_REFERENCE", "IS_PHASE_STABILIZATION"),
    "phase correction": ("IS_PHASECORR_DATA",),
    "dummy": ("IS_DUMMYSCAN_DATA",),
}
_SURFACE_COIL = "IS_SURFACECOILCORRECTIONSCAN_DATA"  # siemens_to_ismrmrd sets it on imaging lines of another gain
_CENTRES = slice(5, 7)  # of the user's counters, where siemens_to_ismrmrd keeps the scanner's centre line and partition
_NAMES = (
    "sequenceParameters/sequence_type",
    "measurementInformation/sequenceName",
    "measurementInformation/protocolName",
)
_COMPRESSED = tuple(f"COMPRESSION{number}" for number in range(1, 5))
_SERIES = ("contrast", "phase", "repetition", "set")
# Held while a file is open. HDF5 shares a dataset between the handles of a file, and crashes on records of varying
# length if one thread reads them after another has closed the handle that came first.
ONE_HANDLE = threading.RLock()
_TOGETHER = 128  # acquisitions that are read at once


def parsed(text: str | bytes) -> ElementTree.Element:
    """The header. An error never quotes it, as it may name the subject."""
    try:
        root = ElementTree.fromstring(text.strip().rstrip(b"\0") if isinstance(text, bytes) else text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"its ISMRMRD header is not valid XML, at line {error.position[0]}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.find("encoding") is None:
        raise InputError("its ISMRMRD header has no encoding")
    return root


def _number(parent: ElementTree.Element, path: str) -> float:
    try:
        value = float(parent.findtext(path) or 0)
    except ValueError:
        value = np.nan
    if not 0 <= value < 1e9:
        raise InputError(f"its ISMRMRD header has no valid number in {path}")
    return value


def space(encoding: ElementTree.Element, name: str) -> Space:
    """The "encodedSpace" or the "reconSpace"."""
    sizes = [_number(encoding, f"{name}/matrixSize/{axis}") for axis in "xyz"]
    millimetres = [_number(encoding, f"{name}/fieldOfView_mm/{axis}") for axis in "xyz"]
    matrix = tuple(max(int(size), 1) for size in sizes)
    return Space(matrix, tuple(1e-3 * length for length in millimetres))


def read(file: Any, groups: list[str]) -> Lines:
    """The acquisitions of the first encoding, with any noise and calibration scans."""
    if len(groups) > 1:
        raise InputError(f"it holds {len(groups)} ISMRMRD data sets; keep one in each file")
    group = file[groups[0]]
    header = parsed(group["xml"][0])
    records = group["data"]
    encodings = header.findall("encoding")
    first = encodings[0]
    heads = _heads(records)
    counters = heads["idx"]
    from_siemens = "siemens" in header.findtext("acquisitionSystemInformation/systemVendor", "").lower()
    _refuse_what_needs_more(first, heads)

    others = {kind: _flagged(heads, *names) for kind, names in _NOT_OF_THE_IMAGE.items()}
    others["surface-coil correction"] = _flagged(heads, _SURFACE_COIL) & (not from_siemens)
    signal = ~(_flagged(heads, _NOISE) | np.any(list(others.values()), axis=0))
    steps = _steps(encodings, heads, signal, from_siemens)
    series = {name: counters[name].copy() for name in _SERIES}
    if from_siemens:
        series |= dict(zip(siemens.USER_COUNTERS, counters["user"].T.copy()))
    imaging, calibration = _imaging_and_calibration(encodings, heads, signal, [*steps.T, *series.values()])
    others["other encodings"] = signal & ~imaging & ~calibration
    lengths = heads["number_of_samples"].astype(int)
    kept = np.stack([heads["discard_pre"], lengths - heads["discard_post"]], axis=1)
    if (np.diff(kept)[imaging | calibration] <= 0).any():
        raise InputError("an acquisition discards all of its samples")

    readouts = functools.partial(_acquisitions, file.filename, records.name)
    kind = _trajectory(first)
    located = heads["trajectory_dimensions"][imaging].min() >= 2
    misnamed = kind == "Cartesian" and located and not _lies_along_x(readouts, imaging)
    gridded = not (misnamed or (located and kind != "Cartesian"))
    directions = [heads[name] for name in ("read_dir", "phase_dir", "slice_dir")]
    encoded = space(first, "encodedSpace")
    recon = space(first, "reconSpace")
    is_flat = gridded or encoded.matrix[2] <= 2 or heads["trajectory_dimensions"][imaging].max() < 3
    if is_flat and not np.ptp(steps[imaging, 1]):  # one slice, whatever size the header gives along z
        encoded, recon = (Space((*each.matrix[:2], 1), each.fov) for each in (encoded, recon))
        steps[:, 1] -= steps[imaging, 1][0]
    doubts = []
    if misnamed:
        doubts.append("its header says Cartesian, but its coordinates do not; they are followed")
    if from_siemens and np.ptp(_flagged(heads, _SURFACE_COIL)[imaging].astype(int)):
        doubts.append(siemens.OTHER_GAIN)
    lines = Lines(
        encoded=encoded,
        recon=encoded if math.prod(recon.matrix) == 1 else recon,
        coils=int(heads["active_channels"][imaging].max()),
        read=readouts,
        imaging=imaging,
        calibration=calibration & gridded,
        noise=_flagged(heads, _NOISE),
        steps=steps,
        kept=kept,
        centre=heads["center_sample"].astype(int),
        reverse=_flagged(heads, _REVERSE),
        slices=counters["slice"].copy(),
        counters=series,
        dwell=heads["sample_time_us"].copy(),
        pose=np.stack([1e-3 * heads["position"], *directions], axis=1),
        lengths=lengths,
        averages=counters["average"].copy(),
        acquired=np.ones(len(heads), bool),
        left_out=counted_kinds(others),
        doubts=tuple(doubts),
        unplaced=None if located or kind == "Cartesian" else without_coordinates(kind),
        gridded=gridded,
        bandwidth=_number(header, "acquisitionSystemInformation/relativeReceiverNoiseBandwidth") or 1.0,
    )
    if not from_siemens:
        return lines
    return siemens.as_siemens_means_it(lines, "pulseq" if _is_pulseq(lines, header) else "")


def _steps(encodings: list[ElementTree.Element], heads: Array, signal: Array, from_siemens: bool) -> Array:
    """Of each acquisition along y and z, from the centre of k-space."""
    counters = heads["idx"]
    steps = np.column_stack([counters["kspace_encode_step_1"], counters["kspace_encode_step_2"]]).astype(int)
    encoding = np.minimum(heads["encoding_space_ref"], len(encodings) - 1)
    centres = np.array(list(map(_centres, encodings)))[encoding]
    if from_siemens:
        of_scanner = counters["user"][:, _CENTRES]
        centres = np.where(of_scanner[signal].any(axis=0), of_scanner, centres)
    return steps - centres


def _is_pulseq(lines: Lines, header: ElementTree.Element) -> bool:
    """The converter passes no sequence's name on, but only Pulseq acquires more than its protocol says."""
    nx, ny, _ = lines.encoded.matrix
    has_more_samples = lines.lengths[lines.imaging].max() > 2 * nx
    has_more_lines = np.ptp(lines.steps[lines.imaging, 0]) > 2 * ny - 2
    is_named = any("pulseq" in header.findtext(path, "").lower() for path in _NAMES)
    return lines.gridded and bool(has_more_samples or has_more_lines or is_named)


def _flagged(heads: Array, *names: str) -> Array:
    with warnings.catch_warnings(record=True):  # its import warns, and turns on all warnings as it does so
        warnings.simplefilter("ignore")
        module = optional("ismrmrd", "io")
    bits = sum(1 << (getattr(module, f"ACQ_{name}") - 1) for name in names)
    return np.asarray(heads["flags"] & np.uint64(bits) != 0)


def _imaging_and_calibration(
    encodings: list[ElementTree.Element], heads: Array, signal: Array, counters: list[Array]
) -> tuple[Array, Array]:
    """The second is for a calibration scan of its own."""
    spaces = heads["encoding_space_ref"]
    fovs = [space(encoding, "encodedSpace").fov for encoding in encodings]
    alike = [index for index, fov in enumerate(fovs) if np.allclose(fov, fovs[0], 0.01)]
    reference = signal & _flagged(heads, _CALIBRATION, _CALIBRATION_AND_IMAGING) & np.isin(spaces, alike)
    only = reference & ~_flagged(heads, _CALIBRATION_AND_IMAGING)
    imaging = signal & (spaces == 0)
    mode = encodings[0].findtext("parallelImaging/calibrationMode", "").strip()
    places = np.column_stack([*counters, heads["idx"]["slice"], heads["idx"]["average"]])
    # Where the header is silent, a calibration scan is one of its own if it repeats lines of the image.
    of_calibration = set(map(tuple, places[only]))
    repeats = not mode and not of_calibration.isdisjoint(map(tuple, places[imaging & ~only]))
    separate = mode in ("separate", "external") or (only & (spaces != 0)).any() or repeats
    imaging = imaging & ~only if separate else imaging
    if not imaging.any():
        raise InputError("it holds no imaging acquisitions")
    return imaging, reference & (separate and only.any())


def _lies_along_x(readouts: Callable[[Array], Iterator[tuple[Array, Array]]], imaging: Array) -> bool:
    chosen = np.flatnonzero(imaging)
    some = chosen[:: 1 + len(chosen) // 16]
    spans = [np.ptp(path[:, :2], axis=0) for _, path in readouts(some)]
    along_x, along_y = np.max(spans, axis=0)
    return bool(along_y <= 1e-3 * along_x)


def _heads(records: Any) -> Array:
    if records.size * records.dtype["head"].itemsize > 1000 * records.file.id.get_filesize():
        raise InputError(f"it claims {records.size} acquisitions, which is more than it can hold")
    memory.require(3 * records.size * records.dtype["head"].itemsize, "its acquisitions")
    parts = [records[first : first + _TOGETHER]["head"].copy() for first in range(0, len(records), _TOGETHER)]
    return np.concatenate(parts) if parts else np.zeros(0, records.dtype["head"])


def _centres(encoding: ElementTree.Element) -> list[int]:
    """The steps at which ky and kz are zero."""
    centres = []
    for step, size in enumerate(space(encoding, "encodedSpace").matrix[1:], start=1):
        limits = f"encodingLimits/kspace_encoding_step_{step}"
        is_stated = _number(encoding, f"{limits}/maximum") and size > 1
        centres.append(int(_number(encoding, f"{limits}/center")) if is_stated else size // 2)
    return centres


def _trajectory(encoding: ElementTree.Element) -> str:
    kind = (encoding.findtext("trajectory") or "cartesian").strip().lower()
    if kind in ("epi", "radial", "goldenangle", "spiral"):
        return kind
    return "Cartesian" if kind == "cartesian" else "not Cartesian"


def _refuse_what_needs_more(encoding: ElementTree.Element, heads: Array) -> None:
    if _trajectory(encoding) == "epi":
        raise InputError(EPI)
    if _number(encoding, "parallelImaging/multiband/multiband_factor") > 1:
        raise InputError(MULTIBAND)
    if _flagged(heads, *_COMPRESSED).any():
        raise InputError("its acquisitions are compressed; write them again without compression")


def _acquisitions(name: str, place: str, chosen: Array) -> Iterator[tuple[Array, Array]]:
    for first in range(0, len(chosen), _TOGETHER):
        with ONE_HANDLE, optional("h5py", "io").File(name, "r") as file:
            records = file[place][chosen[first : first + _TOGETHER]]
        for record in records:
            head = record["head"]
            data = record["data"]
            trajectory = record["traj"]
            coils = int(head["active_channels"])
            count = int(head["number_of_samples"])
            if data.size != 2 * coils * count or trajectory.size != count * int(head["trajectory_dimensions"]):
                raise InputError(f"an acquisition claims {coils} x {count} samples, but holds {data.size // 2}")
            yield data.astype(np.float32).view(np.complex64).reshape(coils, count), trajectory.reshape(count, -1)
