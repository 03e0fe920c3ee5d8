"""NIfTI. Axes stay as they are stored, and the affine says where they point."""

import gzip
import math
from collections.abc import Iterator
from contextlib import contextmanager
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
_SECOND_HEADER = 540  # bytes, in NIfTI-2
_MARK = b"msso-fast"


def read(path: Path, lazy: bool = False) -> Dataset:
    with _opened(path) as image:
        claimed = math.prod(image.shape) * image.get_data_dtype().itemsize + image.dataobj.offset
        if claimed > path.stat().st_size * (_BEST_COMPRESSION if _is_zipped(path) else 1):
            raise InputError(f"it is truncated: its header claims {image.shape}, or {claimed} bytes")
        memory.require(claimed + 8 * math.prod(image.shape), "its data")
        array = np.asarray(image.dataobj).copy()
    header = image.header
    metres = _METRES[header.get_xyzt_units()[0]]
    lengths = np.multiply(header.get_zooms()[:3], image.shape[:3]) * metres
    affine = None
    if header["sform_code"] or header["qform_code"]:
        affine = image.affine
        is_singular = np.linalg.matrix_rank(np.nan_to_num(affine)) < 4
        if header["qform_code"] and is_singular:  # as dcm2niix writes tfl_rfmap
            affine = _with_third_axis(image)
        affine = np.diag([metres, metres, metres, 1]) @ affine
    channels = next((axis for axis in range(3, array.ndim) if array.shape[axis] > 1), None)
    return Dataset("NIfTI", {"data": array, "fov": lengths}, main="data", channel_axis=channels, affine=affine)


def header_of(path: Path) -> Any:
    with _opened(path) as image:
        return image.header


def has_mark(header: Any) -> bool:
    return bool(header["descrip"].item() == _MARK)


def has_only_our_fields(header: Any) -> bool:
    """Whether it is one that `write` gives for an image, but for the mark."""
    is_bare = not (header["descrip"].item() or header.extensions) and header.get_data_dtype().kind in "fc"
    codes = int(header["qform_code"]), int(header["sform_code"])
    if header.get_xyzt_units() == ("mm", "unknown"):
        return is_bare and codes in ((0, 0), (1, 1))
    return is_bare and codes == (0, 2) and np.array_equal(header.get_sform(), np.eye(4))


def _is_zipped(path: Path) -> bool:
    return path.suffix.lower() == ".gz"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    nibabel = optional("nibabel", "io")
    with gzip.open(path) if _is_zipped(path) else path.open("rb") as file:
        length = file.read(4)
        file.seek(0)
        is_second = _SECOND_HEADER in (int.from_bytes(length, "little"), int.from_bytes(length, "big"))
        kind = nibabel.Nifti2Image if is_second else nibabel.Nifti1Image
        yield kind.from_stream(file)


def _with_third_axis(image: Any) -> Array:
    """For an sform that lacks it. The qform beside that is turned, unless the slices are transversal."""
    affine = image.get_sform()
    qform = image.get_qform()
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
    nibabel = optional("nibabel", "io")
    if array.dtype == bool:
        array = array.astype(np.uint8)
    kind = nibabel.Nifti1Image if max(array.shape) < 2**15 else nibabel.Nifti2Image
    image = kind(array, np.eye(4) if affine is None and voxel is None else None, dtype=array.dtype)
    if affine is not None:
        for place in (image.set_qform, image.set_sform):
            place(np.diag([1e3, 1e3, 1e3, 1]) @ affine, "scanner")
    elif voxel is not None:
        image.header.set_zooms((*(1e3 * voxel), 1, 1, 1, 1)[: array.ndim])
    if affine is not None or voxel is not None:
        image.header.set_xyzt_units("mm")
    image.header["descrip"] = _MARK
    content = image.to_bytes()
    with atomic_path(path) as temporary:
        temporary.write_bytes(gzip.compress(content, 6, mtime=0) if _is_zipped(path) else content)
