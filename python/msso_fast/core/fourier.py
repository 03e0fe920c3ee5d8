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
    transform = scipy.fft.ifftn if inverse else scipy.fft.fftn
    shifted = scipy.fft.ifftshift(array, axes)
    transformed = transform(shifted, axes=axes, norm="ortho", overwrite_x=True, workers=workers(array, threads))
    return scipy.fft.fftshift(transformed, axes)


def resized(array: Array, shape: tuple[int, ...]) -> Array:
    """The last axes cropped, or padded with zeros, about their centres."""
    first = array.ndim - len(shape)
    if array.shape[first:] == tuple(shape):
        return array
    shared = np.minimum(array.shape[first:], shape)
    out = np.zeros((*array.shape[:first], *shape), array.dtype)
    out[_middle(shape, shared)] = array[_middle(array.shape[first:], shared)]
    return out


def _middle(shape: tuple[int, ...], sizes: Array) -> Any:
    """The index of that many entries about the centre of the last axes."""
    starts = np.array(shape) // 2 - sizes // 2
    return ..., *map(slice, starts, starts + sizes)
