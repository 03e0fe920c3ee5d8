"""The fully sampled centre of k-space, and its patches."""

import math

from numpy.lib.stride_tricks import sliding_window_view

from ...core import memory
from ...core.errors import InputError
from ...core.types import Array

LEAST_CALIBRATION = 6


class NoCalibration(InputError):
    """Too little of the centre of k-space is sampled."""


def full_centre(mask: Array, most: int) -> tuple[slice, ...]:
    """The largest fully sampled box about the centre, grown a side at a time."""

    def box(sizes: list[int]) -> tuple[slice, ...]:
        return tuple(slice(n // 2 - size // 2, n // 2 - size // 2 + size) for n, size in zip(mask.shape, sizes))

    sizes, growing = [1] * mask.ndim, list(range(mask.ndim))
    for _ in range(most - 1):
        for axis in list(growing):
            sizes[axis] += 1
            if sizes[axis] > mask.shape[axis] or not mask[box(sizes)].all():
                sizes[axis] -= 1
                growing.remove(axis)
    if any(size < min(LEAST_CALIBRATION, n) for size, n in zip(sizes, mask.shape)):
        raise NoCalibration(
            f"kspace is fully sampled only on {' x '.join(map(str, sizes))} points about its centre; coil maps need "
            f"{LEAST_CALIBRATION} on each axis. Is it centred, with the coils first?"
        )
    return box(sizes)


def patches(centre: Array, patch: tuple[int, ...]) -> Array:
    """One row for each place of a patch in (coils, ...) k-space, with the entries (coils, *patch)."""
    size = len(centre) * math.prod(patch)
    memory.require(centre.itemsize * size * (4 * size + centre[0].size), "the calibration", "are the coils first?")
    windows = sliding_window_view(centre, (len(centre), *patch))
    return windows.copy().reshape(-1, size)


def covariance(rows: Array) -> Array:
    """The mean of `row rowᴴ`."""
    return rows.T @ rows.conj() / len(rows)
