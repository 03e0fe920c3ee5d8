"""Centred Fourier transforms on a grid."""

from typing import Any

import numpy as np
import scipy

from .types import Array

_WORTH_THREADS = 1 << 17  # elements


def workers(array: Array, threads: int) -> int:
    """The threads that a transform of this array can use."""
    return threads if array.size >= _WORTH_THREADS else 1


def centred(array: Array, ndim: int, threads: int = 1, inverse: bool = False) -> Array:
    """The unitary, centred transform over the last `ndim` axes."""
    return centred_along(array, tuple(range(-ndim, 0)), threads, inverse)


def centred_along(array: Array, axes: int | tuple[int, ...], threads: int = 1, inverse: bool = False) -> Array:
    """The same over any axes."""
    shifted, transform = scipy.fft.ifftshift(array, axes), scipy.fft.ifftn if inverse else scipy.fft.fftn
    return scipy.fft.fftshift(transform(shifted, None, axes, "ortho", True, workers(array, threads)), axes)


def resized(array: Array, shape: tuple[int, ...]) -> Array:
    """The last axes cropped, or padded with zeros, about their centres."""
    if array.shape[array.ndim - len(shape) :] == tuple(shape):
        return array
    sizes = list(zip(array.shape[-len(shape) :], shape))
    out = np.zeros((*array.shape[: -len(shape)], *shape), array.dtype)
    old: Any = (..., *(slice(n // 2 - min(n, m) // 2, n // 2 + (min(n, m) + 1) // 2) for n, m in sizes))
    new: Any = (..., *(slice(m // 2 - min(n, m) // 2, m // 2 + (min(n, m) + 1) // 2) for n, m in sizes))
    out[new] = array[old]
    return out
