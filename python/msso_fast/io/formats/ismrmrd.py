"""Cartesian raw data in ISMRMRD, sorted into centred k-space."""

from typing import Any

import numpy as np

from ...core import memory
from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ...recon.scan.fourier import centred
from ..dataset import Dataset

_NOT_IMAGING = (
    "NOISE_MEASUREMENT",
    "NAVIGATION_DATA",
    "PHASECORR_DATA",
    "HPFEEDBACK_DATA",
    "DUMMYSCAN_DATA",
    "RTFEEDBACK_DATA",
    "SURFACECOILCORRECTIONSCAN_DATA",
)
_SERIES = ("contrast", "phase", "repetition", "set")


def read(file: Any, groups: list[str]) -> Dataset:
    """`kspace` as (coils, nx, ny, nz, slices), `fov`, and `noise` if there are noise scans.

    Each further contrast, phase, repetition or set is a variable of its own.
    """
    library = optional("ismrmrd", "io")
    if len(groups) > 1:
        raise InputError(f"it holds several ISMRMRD data sets ({', '.join(groups)}); keep one in each file")
    group = file[groups[0]]
    encoding = library.xsd.CreateFromDocument(group["xml"][0]).encoding[0]
    if encoding.trajectory.value != "cartesian":
        raise InputError(f"its trajectory is {encoding.trajectory.value}; only Cartesian ISMRMRD data is read")
    memory.require(group["data"].size * group["data"].dtype.itemsize + 2 * file.id.get_filesize(), "its acquisitions")
    records = group["data"][()]
    heads = records["head"]

    def flagged(*names: str) -> Array:
        return heads["flags"] & np.uint64(sum(1 << (getattr(library, f"ACQ_IS_{name}") - 1) for name in names)) != 0

    separate = encoding.parallelImaging and getattr(encoding.parallelImaging.calibrationMode, "value", "") == "separate"
    imaging = ~flagged(*_NOT_IMAGING, *["PARALLEL_CALIBRATION"] * bool(separate)) & (heads["encoding_space_ref"] == 0)
    if not imaging.any():
        raise InputError("it holds no imaging acquisitions")
    series = np.stack([heads["idx"][name] for name in _SERIES], axis=1)
    keys, variables = np.unique(series[imaging], axis=0), {}
    for key in keys:
        name = "".join(f"_{label}{i}" for label, i, varies in zip(_SERIES, key, np.ptp(keys, axis=0)) if varies)
        chosen = imaging & (series == key).all(axis=1)
        variables["kspace" + name], averages = _sorted(records[chosen], flagged("REVERSE")[chosen], encoding, len(keys))
    sizes, lengths = encoding.encodedSpace.matrixSize, encoding.encodedSpace.fieldOfView_mm
    kept = min(encoding.reconSpace.matrixSize.x / sizes.x, 1)
    variables["fov"] = 1e-3 * np.array([lengths.x * kept, lengths.y, lengths.z])
    if len(scans := records[flagged("NOISE_MEASUREMENT")]):
        dwells = scans["head"]["sample_time_us"][0], heads["sample_time_us"][imaging][0]
        power = np.mean(np.concatenate([np.abs(_samples(scan).ravel()) ** 2 for scan in scans]))
        variables["noise"] = np.array(np.sqrt(power * (dwells[0] / dwells[1] if all(dwells) else 1) / averages))
    return Dataset("ISMRMRD", variables, channel_axis=0, slice_axis=4)


def _samples(record: Any) -> Array:
    shape = int(record["head"]["active_channels"]), int(record["head"]["number_of_samples"])
    if record["data"].size != 2 * shape[0] * shape[1]:
        raise InputError(f"an acquisition claims {shape[0]} x {shape[1]} samples, but holds {record['data'].size // 2}")
    return record["data"].astype(np.float32).view(np.complex64).reshape(shape)


def _sorted(records: Array, reverse: Array, encoding: Any, copies: int) -> tuple[Array, float]:
    """The mean of the acquisitions at each point of the grid, and how many there typically are."""
    size, limits, heads = encoding.encodedSpace.matrixSize, encoding.encodingLimits, records["head"]
    slices = np.unique(heads["idx"]["slice"], return_inverse=True)[1]
    shape = (int(heads["active_channels"].max()), size.x, size.y, size.z, int(slices.max()) + 1)
    memory.require(32.0 * copies * np.prod(shape, dtype=float), f"k-space of {shape}")
    kspace, counts = np.zeros(shape, np.complex64), np.zeros(shape[1:], np.float32)
    steps = (limits.kspace_encoding_step_1, size.y), (limits.kspace_encoding_step_2, size.z)
    shift_y, shift_z = (n // 2 - limit.center if limit and limit.maximum else 0 for limit, n in steps)
    for record, head, backwards, layer in zip(records, heads, reverse, slices):
        line = _samples(record)[:, :: -1 if backwards else 1]
        first, last = int(head["discard_pre"]), line.shape[1] - int(head["discard_post"])
        start = 0 if last - first == size.x else size.x // 2 - int(head["center_sample"]) + first
        y, z = int(head["idx"]["kspace_encode_step_1"]) + shift_y, int(head["idx"]["kspace_encode_step_2"]) + shift_z
        if not (0 <= start <= size.x - (last - first) and 0 <= y < size.y and 0 <= z < size.z):
            raise InputError(f"acquisition {head['scan_counter']} lies outside the encoded matrix {shape[1:4]}")
        kspace[:, start : start + last - first, y, z, layer] += line[:, first:last]
        counts[start : start + last - first, y, z, layer] += 1
    kspace /= np.maximum(counts, 1)
    if 0 < (wanted := encoding.reconSpace.matrixSize.x) < size.x:  # readout oversampling: crop the image along x
        profiles = centred(np.moveaxis(kspace, 1, -1), 1, inverse=True)[..., size.x // 2 - wanted // 2 :][..., :wanted]
        nearest = size.x // 2 + (np.arange(wanted) - wanted // 2) * size.x // wanted
        kspace = np.moveaxis(centred(profiles, 1), -1, 1) * (counts[nearest] > 0)
    return kspace, float(np.median(counts[counts > 0]))
