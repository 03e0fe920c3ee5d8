"""NIfTI. Axes stay as they are stored, and the affine says where they point."""

import gzip
import math
from pathlib import Path
from typing import Any

import numpy as np

from ...core import memory
from ...core.atomic import atomic_path
from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ..dataset import Dataset

_METRES = {"meter": 1.0, "mm": 1e-3, "micron": 1e-6, "unknown": 1e-3}
_BEST_COMPRESSION = 1032  # of gzip


def read(path: Path, lazy: bool = False) -> Dataset:
    nibabel, zipped = optional("nibabel", "io"), path.suffix.lower() == ".gz"
    with gzip.open(path) if zipped else path.open("rb") as file:
        second = 540 in (int.from_bytes(head := file.read(4), "little"), int.from_bytes(head, "big"))
        file.seek(0)
        image = (nibabel.Nifti2Image if second else nibabel.Nifti1Image).from_stream(file)
        claimed = math.prod(image.shape) * image.get_data_dtype().itemsize + image.dataobj.offset
        if claimed > path.stat().st_size * (_BEST_COMPRESSION if zipped else 1):
            raise InputError(f"it is truncated: its header claims {image.shape}, or {claimed} bytes")
        memory.require(claimed + 8 * math.prod(image.shape), "its data")
        array = np.asarray(image.dataobj).copy()
    metres = _METRES[image.header.get_xyzt_units()[0]]
    lengths = np.multiply(image.header.get_zooms()[:3], image.shape[:3]) * metres
    oriented = image.header["sform_code"] or image.header["qform_code"]
    affine = image.affine
    if image.header["qform_code"] and np.linalg.matrix_rank(np.nan_to_num(affine)) < 4:  # as dcm2niix writes tfl_rfmap
        affine = _with_third_axis(image)
    affine = np.diag([metres] * 3 + [1]) @ affine if oriented else None
    channels = next((axis for axis in range(3, array.ndim) if array.shape[axis] > 1), None)
    return Dataset("NIfTI", {"data": array, "fov": lengths}, main="data", channel_axis=channels, affine=affine)


def _with_third_axis(image: Any) -> Array:
    """For an sform that lacks it. The qform beside that is turned, unless the slices are transversal."""
    affine, qform = image.get_sform(), image.get_qform()
    normal = np.cross(affine[:3, 0], affine[:3, 1])
    if not np.linalg.norm(normal) > 0:
        return np.asarray(qform)
    step = np.linalg.norm(qform[:3, 2]) * np.sign(np.linalg.det(qform))
    affine[:3, 2] = step * normal / np.linalg.norm(normal)
    return np.asarray(affine)


def write(path: Path, array: Array, affine: Array | None = None, voxel: Array | None = None) -> None:
    """`affine` and `voxel` are in metres. A voxel alone gives sizes, and no orientation."""
    if array.dtype.kind not in "biufc" or not 0 < array.ndim < 8:
        raise InputError(f"cannot write {path}: NIfTI holds one array of numbers, with 1 to 7 axes")
    nibabel, array = optional("nibabel", "io"), array.astype(np.uint8) if array.dtype == bool else array
    kind = nibabel.Nifti1Image if max(array.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(array, np.eye(4) if affine is None and voxel is None else None, dtype=array.dtype)
    if affine is not None:
        for place in (image.set_qform, image.set_sform):
            place(np.diag([1e3, 1e3, 1e3, 1]) @ affine, "scanner")
    elif voxel is not None:
        image.header.set_zooms((*(1e3 * voxel), 1, 1, 1, 1)[: array.ndim])
    if affine is not None or voxel is not None:
        image.header.set_xyzt_units("mm")
    content = image.to_bytes()
    with atomic_path(path) as temporary:
        temporary.write_bytes(gzip.compress(content, 6, mtime=0) if path.suffix.lower() == ".gz" else content)
