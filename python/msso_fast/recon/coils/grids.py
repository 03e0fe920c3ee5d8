"""Smooth functions on centred, periodic grids."""

import functools
from collections.abc import Sequence

import numpy as np

from ...core.types import Array

_COARSE = {2: 64, 3: 36}  # points on each axis that resolve a coil's sensitivity


def coarse_grid(centre: Array, shape: tuple[int, ...] | None = None) -> tuple[int, ...]:
    """A grid that resolves the images of (coils, ...) central k-space, and is no finer than `shape`."""
    least = _COARSE[centre.ndim - 1]
    sides = []
    for side in centre.shape[1:]:
        sides.append(max(least, 3 * side // 2) if side > 1 else 1)
    return tuple(map(min, sides, shape or sides))


def blurred(centre: Array, grid: tuple[int, ...]) -> Array:
    """The coils' images from the centre of k-space, without ringing."""
    window = functools.reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] for n in centre.shape[1:]])
    return along_axes(centre * window.astype(centre.real.dtype), waves(centre, grid))


def along_axes(array: Array, matrices: Sequence[Array]) -> Array:
    """Each of the last axes, multiplied by its matrix."""
    for axis, matrix in enumerate(matrices, start=array.ndim - len(matrices)):
        before = array.shape[:axis]
        after = array.shape[axis + 1 :]
        if after:
            array = matrix @ array.reshape(*before, matrix.shape[1], -1)
        else:
            array = array.reshape(-1, matrix.shape[1]) @ matrix.T
        array = array.reshape(*before, len(matrix), *after)
    return array


def waves(coefficients: Array, grid: tuple[int, ...]) -> list[Array]:
    """The matrices that evaluate a Fourier series with centred coefficients on the last axes."""
    matrices = []
    for size, count in zip(grid, coefficients.shape[-len(grid) :]):
        angles = 2 * np.pi / size * np.outer(_about_centre(size), _about_centre(count))
        matrices.append(np.exp(1j * angles).astype(coefficients.dtype))
    return matrices


def _about_centre(count: int) -> Array:
    return np.arange(count) - count // 2


def interpolation(values: Array, shape: tuple[int, ...], linear: bool = False) -> list[Array]:
    """The matrices that take the last axes to a grid of `shape`: by Lanczos' weights, or by linear ones."""
    matrices = []
    for old, new in zip(values.shape[-len(shape) :], shape):
        distances = np.subtract.outer(_about_centre(new) * old / new, _about_centre(old))
        distances = np.abs((distances + old / 2) % old - old / 2)  # the grid is periodic
        if linear:
            weights = np.maximum(1 - distances, 0)
        else:
            weights = np.sinc(distances) * np.sinc(distances / 4) * (distances < 4)
        matrices.append((weights / weights.sum(axis=1, keepdims=True)).astype(values.real.dtype))
    return matrices


def interpolated(values: Array, shape: tuple[int, ...], linear: bool = False) -> Array:
    return along_axes(values, interpolation(values, shape, linear))
