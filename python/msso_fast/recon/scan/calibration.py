"""The fully sampled centre of k-space, and its patches."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core import memory
from ...core.errors import InputError
from ...core.types import Array

LEAST_CALIBRATION = 6


class NoCalibration(InputError):
    """Too little of the centre of k-space is sampled."""


def full_centre(mask: Array, most: int) -> tuple[slice, ...]:
    """The largest fully sampled box about the centre."""
    sizes = _central_sizes(mask, most)
    if any(size < min(LEAST_CALIBRATION, n) for size, n in zip(sizes, mask.shape)):
        raise NoCalibration(
            f"kspace is fully sampled only on {' x '.join(map(str, sizes))} points about its centre; coil maps need "
            f"{LEAST_CALIBRATION} on each axis. Is it centred, with the coils first?"
        )
    return _box(mask.shape, sizes)


def central_side(mask: Array, most: int = 24) -> int:
    """The shortest side of that box, on the axes that it does not fill."""
    return min((size for size, n in zip(_central_sizes(mask, most), mask.shape) if size < n), default=most)


def _central_sizes(mask: Array, most: int) -> list[int]:
    """The box grows a side at a time."""
    sizes = [1] * mask.ndim
    growing = list(range(mask.ndim))
    for _ in range(most - 1):
        for axis in list(growing):
            sizes[axis] += 1
            if sizes[axis] > mask.shape[axis] or not mask[_box(mask.shape, sizes)].all():
                sizes[axis] -= 1
                growing.remove(axis)
    return sizes


def _box(shape: tuple[int, ...], sizes: list[int]) -> tuple[slice, ...]:
    firsts = [n // 2 - size // 2 for n, size in zip(shape, sizes)]
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes))


def patch_shape(centre: Array, side: int) -> tuple[int, ...]:
    """Of that side, but no more than a third of (coils, ...) k-space along any axis."""
    return tuple(min(side, math.ceil(n / 3)) for n in centre.shape[1:])


def patches(centre: Array, patch: tuple[int, ...]) -> Array:
    """One row for each place of a patch in (coils, ...) k-space, with the entries (coils, *patch)."""
    size = len(centre) * math.prod(patch)
    memory.require(centre.itemsize * size * (4 * size + centre[0].size), "the calibration", "are the coils first?")
    windows = sliding_window_view(centre, (len(centre), *patch))
    return windows.copy().reshape(-1, size)


def covariance(rows: Array) -> Array:
    """The mean of `row rowᴴ`."""
    return rows.T @ rows.conj() / len(rows)


def lagged_sums(matrix: Array, patch: tuple[int, ...]) -> Array:
    """(coils, coils, lags...): the Fourier coefficients of what a matrix on patches does to the coils at each pixel."""
    coils = len(matrix) // math.prod(patch)
    entries = matrix.reshape(coils, *patch, coils, *patch) / math.prod(patch)
    sums = np.zeros((coils, *(2 * p - 1 for p in patch), coils), matrix.dtype)
    for offset in np.ndindex(patch):
        lags = tuple(slice(p - 1 - i, 2 * p - 1 - i) for p, i in zip(patch, offset))
        sums[(slice(None), *lags)] += entries[(..., *offset)]
    return np.moveaxis(sums, -1, 1)
