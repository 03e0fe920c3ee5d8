"""Maps from one NIfTI grid on another."""

from pathlib import Path

import numpy as np
import scipy

from ...core import checks
from ...core.errors import InputError, warn
from ...core.types import Array
from ...pulse import Geometry
from ..dataset import Dataset
from ..formats import nifti


def is_placed(dataset: Dataset) -> bool:
    """Whether the file says where it lies. Programs that do not know write the identity."""
    return dataset.affine is not None and not np.allclose(dataset.affine[:3] * 1e3, np.eye(3, 4))


def placed(dataset: Dataset) -> Geometry:
    """Of the first three stored axes, in NIfTI's right, anterior and superior."""
    try:
        return Geometry(np.asarray(dataset.affine))
    except InputError as error:
        raise InputError(f"{dataset.path}: {error}") from None


def on_grid_of(
    name: str, array: Array, source: Dataset, maps: Dataset, shape: tuple[int, ...], smooth: bool
) -> tuple[Array, Array | None]:
    """`array` at the voxels of the maps' first three axes, which have that shape, and which voxels it covers.

    That is None if nothing was resampled. Beyond its edge, the array takes its nearest value.
    """
    if source is maps or source.kind != "NIfTI" or (maps.kind != "NIfTI" and maps.affine is None):
        return array, None
    source_shape = (*array.shape, 1, 1)[:3]
    if not (is_placed(source) and is_placed(maps)) and source_shape == shape:
        if is_placed(source) or is_placed(maps):
            unplaced = maps if is_placed(source) else source
            warn(f"{unplaced.path} has no orientation, so the {name} is laid over by index")
        return array, None
    if source.affine is None or maps.affine is None:
        return array, None
    to_source = np.linalg.solve(placed(source).affine, placed(maps).affine)
    indices = np.indices(shape).reshape(3, -1)
    voxels = to_source[:3, :3] @ indices + to_source[:3, 3:]
    are_in_place = np.abs(voxels - indices).max() < 1e-3
    if source_shape == shape and (are_in_place or _was_drawn_on(source.affine, maps)):
        return array, None
    nearest = np.rint(voxels)
    voxels = np.where(np.abs(voxels - nearest) < 1e-3, nearest, voxels)
    from_corner = voxels.T + 0.5
    inside = (from_corner >= 0) & (from_corner <= source_shape)
    covered = np.reshape(inside.all(axis=1), shape)
    if not covered.any():
        raise InputError(f"the {name} of {source.path} and the maps of {maps.path} do not overlap in space")
    volumes = np.moveaxis(checks.numeric(name, array).reshape(*source_shape, -1), -1, 0)
    resampled = [_interpolated(volume, voxels) if smooth else _nearest(volume, voxels) for volume in volumes]
    return np.stack(resampled, axis=-1).reshape(shape + array.shape[3:]), covered


def _was_drawn_on(affine: Array, maps: Dataset) -> bool:
    """Whether it is the maps' qform. Some viewers copy that, though it may be wrong, as for tfl_rfmap."""
    if maps.kind != "NIfTI":
        return False
    qform, code = nifti.header_of(Path(maps.path)).get_qform(coded=True)
    return bool(code) and np.allclose(1e3 * affine[:3], qform[:3], atol=1e-3)


def _nearest(volume: Array, voxels: Array) -> Array:
    indices = np.clip(np.floor(voxels + 0.5).astype(int), 0, np.array(volume.shape)[:, None] - 1)
    return volume[tuple(indices)]


def _interpolated(volume: Array, voxels: Array) -> Array:
    """Linearly, among the neighbours that are not NaN."""
    known = np.isfinite(volume)
    values, weights = (
        scipy.ndimage.map_coordinates(part.astype(checks.double_type(part)), voxels, order=1, mode="nearest")
        for part in (np.where(known, volume, 0), known)
    )
    return np.divide(values, weights, out=np.full_like(values, np.nan), where=weights > 0)
