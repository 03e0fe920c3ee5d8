"""Maps that are saved as a list of voxels with their places."""

from dataclasses import replace

import numpy as np

from ...core import checks, memory
from ...core.errors import InputError
from ...core.types import Array
from ...pulse.maps.geometry import LARGEST_FOV, SCANNER_FRAME, directions_of
from .. import roles
from ..dataset import Dataset
from .siemens import PlacedMaps

_PLACES = roles.Role("places of the voxels", "", "dist|pos|xyz|r", "pos|place|coord|loc|vox|xyz")
_OFF_GRID = 0.02  # of a step


def gridded(dataset: Dataset, variable: str | None, say: roles.Say) -> PlacedMaps | None:
    """With every listed variable on the grid that the places fill. None if the maps are no such list."""
    arrays = [array for name, array in dataset.variables.items() if variable in (None, name)]
    counts = {max(array.shape) for array in arrays if roles.is_complex(array) and array.ndim == 2}

    def fits(array: Array) -> bool:
        is_table = array.ndim == 2 and array.dtype.kind in "if"
        return is_table and min(array.shape) in (2, 3) and max(array.shape) in counts

    if (places_name := _PLACES.find(dataset, fits)) is None:
        return None
    if variable is None and roles.B1.find(dataset, lambda array: array.squeeze().ndim > 2):
        return None
    count = max(dataset.variables[places_name].shape)
    variables = {name: _by_voxel(array, count) for name, array in dataset.variables.items()}
    places = variables.pop(places_name).astype(float)
    checks.finite(places_name, places)
    unit = "mm" if np.ptp(places, axis=0).max() > LARGEST_FOV else "m"
    places = np.pad(places, [(0, 0), (0, 3 - places.shape[1])]) * {"mm": 1e-3, "m": 1.0}[unit]
    voxels, steps = _indices(places, f"{dataset.path}:{places_name}")
    shape = voxels.max(axis=0) + 1

    on_grid: dict[str, Array] = {}
    others: dict[str, Array] = {}
    for name, array in variables.items():
        if array.ndim == 2 and len(array) == count:
            memory.require(array[0].nbytes * shape.prod(dtype=float), f"the grid of {places_name}")
            volume = np.zeros((*shape, array.shape[1]), array.dtype)
            volume[tuple(voxels.T)] = array
            on_grid[name] = volume
        elif not roles.is_binary(array):  # the list is the mask
            others[name] = array
    affine = np.eye(4)
    affine[:3] = directions_of(SCANNER_FRAME).T @ np.column_stack([np.diag(steps), places.min(axis=0)])
    plain = replace(dataset, variables=on_grid, channel_axis=3, affine=affine)
    b1 = variable or roles.B1.find(plain, roles.is_complex, roles.is_complex)
    assert b1 is not None
    say(f"places: {dataset.path}:{places_name}, taken as {unit} from the isocentre along the gradient axes x, y, z")
    return PlacedMaps(replace(plain, variables=others | on_grid | {"fov": steps * shape}), b1, None, SCANNER_FRAME)


def _by_voxel(array: Array, count: int) -> Array:
    """With a row for each voxel, if it is a list of that many."""
    if array.shape == (count,):
        return array[:, None]
    return array.T if array.ndim == 2 and array.shape[1] == count else array


def _indices(places: Array, source: str) -> tuple[Array, Array]:
    """The (count, 3) indices of the places on their grid, and its steps."""
    offsets = places - places.min(axis=0)
    rounding = 1e-5 * offsets.max()
    steps = np.full(3, offsets.max() or 1.0)
    for axis, along in enumerate(offsets.T):
        gaps = np.diff(np.sort(along))
        if (gaps > rounding).any():
            steps[axis] = along.max() / round(along.max() / gaps[gaps > rounding].min())
    steps = np.where(offsets.max(axis=0) > rounding, steps, steps.min())
    voxels = np.rint(offsets / steps).astype(int)
    if np.abs(offsets / steps - voxels).max() > _OFF_GRID or len(np.unique(voxels, axis=0)) < len(voxels):
        raise InputError(f"{source} does not list each voxel of a regular grid once; resample the maps onto one")
    return voxels, steps
