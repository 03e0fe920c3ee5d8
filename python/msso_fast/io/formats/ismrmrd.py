"""Raw data in ISMRMRD. Nothing is taken from its header but sizes and the kind of encoding."""

from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...core import memory
from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ..lines import Lines, Space

_NOISE, _REVERSE = "IS_NOISE_MEASUREMENT", "IS_REVERSE"
_CALIBRATION, _CALIBRATION_AND_IMAGING = "IS_PARALLEL_CALIBRATION", "IS_PARALLEL_CALIBRATION_AND_IMAGING"
_NEITHER = (
    "IS_NAVIGATION_DATA",
    "IS_PHASECORR_DATA",
    "IS_HPFEEDBACK_DATA",
    "IS_DUMMYSCAN_DATA",
    "IS_RTFEEDBACK_DATA",
    "IS_SURFACECOILCORRECTIONSCAN_DATA",
    "IS_PHASE_STABILIZATION_REFERENCE",
    "IS_PHASE_STABILIZATION",
)
_COMPRESSED = tuple(f"COMPRESSION{number}" for number in range(1, 5))
_SERIES = ("contrast", "phase", "repetition", "set")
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
    return Space(
        tuple(max(int(_number(encoding, f"{name}/matrixSize/{axis}")), 1) for axis in "xyz"),
        tuple(1e-3 * _number(encoding, f"{name}/fieldOfView_mm/{axis}") for axis in "xyz"),
    )


def read(file: Any, groups: list[str]) -> Lines:
    """The acquisitions of the first encoding, with any noise and calibration scans."""
    if len(groups) > 1:
        raise InputError(f"it holds {len(groups)} ISMRMRD data sets; keep one in each file")
    header, records = parsed(file[groups[0]]["xml"][0]), file[groups[0]]["data"]
    encodings, heads = header.findall("encoding"), _heads(records)

    def flagged(*names: str) -> Array:
        bits = sum(1 << (getattr(optional("ismrmrd", "io"), f"ACQ_{name}") - 1) for name in names)
        return heads["flags"] & np.uint64(bits) != 0

    signal, spaces, counters = ~flagged(_NOISE, *_NEITHER), heads["encoding_space_ref"], heads["idx"]
    steps = np.stack([counters[f"kspace_encode_step_{n}"].astype(int) for n in (1, 2)], axis=1)
    for index, encoding in enumerate(encodings):
        steps[spaces == index] -= _centres(encoding)
    first, encoded = encodings[0], space(encodings[0], "encodedSpace")
    alike = [i for i, own in enumerate(encodings) if np.allclose(space(own, "encodedSpace").fov, encoded.fov, 0.01)]
    reference = signal & flagged(_CALIBRATION, _CALIBRATION_AND_IMAGING) & np.isin(spaces, alike)
    only = reference & ~flagged(_CALIBRATION_AND_IMAGING)
    imaging, mode = signal & (spaces == 0), (first.findtext("parallelImaging/calibrationMode") or "").strip()
    places = np.column_stack([steps, *(counters[name] for name in ("slice", "average", *_SERIES))])
    # Where the header is silent, a calibration scan is one of its own if it repeats lines of the image.
    separate = mode in ("separate", "external") or (only & (spaces != 0)).any()
    if separate or (not mode and set(map(tuple, places[only])) & set(map(tuple, places[imaging & ~only]))):
        imaging &= ~only
    else:
        reference[:] = False
    if not imaging.any():
        raise InputError("it holds no imaging acquisitions")
    gridded = _is_gridded(first, heads[imaging], bool(flagged(*_COMPRESSED).any()))
    kept = np.stack([heads["discard_pre"], heads["number_of_samples"].astype(int) - heads["discard_post"]], axis=1)
    if (np.diff(kept)[imaging | reference] <= 0).any():
        raise InputError("an acquisition discards all of its samples")
    directions = [heads[name] for name in ("read_dir", "phase_dir", "slice_dir")]
    name, place = file.filename, records.name
    return Lines(
        encoded,
        space(first, "reconSpace"),
        int(heads["active_channels"][imaging].max()),
        lambda chosen: _acquisitions(name, place, chosen),
        imaging,
        reference & (only.any() and gridded),
        flagged(_NOISE),
        steps,
        kept,
        heads["center_sample"].astype(int),
        flagged(_REVERSE),
        counters["slice"].copy(),
        {name: counters[name].copy() for name in _SERIES},
        heads["sample_time_us"].copy(),
        np.stack([1e-3 * heads["position"], *directions], axis=1),
        gridded,
        _number(header, "acquisitionSystemInformation/relativeReceiverNoiseBandwidth") or 1.0,
    )


def _heads(records: Any) -> Array:
    if records.size * records.dtype["head"].itemsize > 1000 * records.file.id.get_filesize():
        raise InputError(f"it claims {records.size} acquisitions, which is more than it can hold")
    memory.require(3 * records.size * records.dtype["head"].itemsize, "its acquisitions")
    parts = [records[first : first + _TOGETHER]["head"].copy() for first in range(0, len(records), _TOGETHER)]
    return np.concatenate(parts) if parts else np.zeros(0, records.dtype["head"])


def _centres(encoding: ElementTree.Element) -> list[int]:
    """The steps at which ky and kz are zero."""
    limits = [f"encodingLimits/kspace_encoding_step_{n}" for n in (1, 2)]
    return [
        int(_number(encoding, f"{path}/center")) if _number(encoding, f"{path}/maximum") and n > 1 else n // 2
        for path, n in zip(limits, space(encoding, "encodedSpace").matrix[1:])
    ]


def _is_gridded(encoding: ElementTree.Element, heads: Array, compressed: bool) -> bool:
    """Refuses what would need steps that are not here."""
    kind = (encoding.findtext("trajectory") or "cartesian").strip().lower()
    if kind == "epi":
        raise InputError("it is EPI, which needs regridding and ghost correction first; neither is done here")
    if _number(encoding, "parallelImaging/multiband/multiband_factor") > 1:
        raise InputError("it is multiband (simultaneous multi-slice), and slices are not separated here")
    if compressed:
        raise InputError("its acquisitions are compressed; write them again without compression")
    if kind != "cartesian" and heads["trajectory_dimensions"].min() < 2:
        kind = kind if kind in ("radial", "goldenangle", "spiral") else "not Cartesian"
        raise InputError(f"its trajectory is {kind}, but its acquisitions hold no coordinates")
    return kind == "cartesian"


def _acquisitions(name: str, place: str, chosen: Array) -> Iterator[tuple[Array, Array]]:
    with optional("h5py", "io").File(name, "r") as file:
        for first in range(0, len(chosen), _TOGETHER):
            for record in file[place][chosen[first : first + _TOGETHER]]:
                coils, count = int(record["head"]["active_channels"]), int(record["head"]["number_of_samples"])
                data, trajectory = record["data"], record["traj"]
                if data.size != 2 * coils * count or trajectory.size != count * int(
                    record["head"]["trajectory_dimensions"]
                ):
                    raise InputError(f"an acquisition claims {coils} x {count} samples, but holds {data.size // 2}")
                yield data.astype(np.float32).view(np.complex64).reshape(coils, count), trajectory.reshape(count, -1)
