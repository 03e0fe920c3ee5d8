"""Convolutions on the grid, and the Fourier transform off it."""

import functools
import math
from typing import Any

import numpy as np
import scipy.fft

from ...core.extras import optional
from ...core.fourier import workers
from ...core.types import Array


def mirrored(spectrum: Array) -> Array:
    """The value at −k, for an uncentred spectrum."""
    return np.roll(np.flip(spectrum), 1, tuple(range(spectrum.ndim)))


class Circulant:
    """Multiplication by a real, uncentred spectrum. For real images the spectrum must be even.

    No transform runs along an axis on which the spectrum has length 1.
    """

    def __init__(self, spectrum: Array, dtype: Any, threads: int) -> None:
        self._shape = spectrum.shape
        self._real = np.dtype(dtype).kind == "f"
        self._threads = threads
        self._axes = tuple(axis for axis in range(-spectrum.ndim, 0) if spectrum.shape[axis] > 1 or self._real)
        half = spectrum[..., : self._shape[-1] // 2 + 1] if self._real else spectrum
        # Once for each part of a complex number: a product of reals is the faster one.
        factors = (half / spectrum.size).astype(np.finfo(dtype).dtype)
        self._factors = np.repeat(factors, 2, axis=-1) if factors.shape[-1] > 1 else factors

    def __call__(self, image: Array, overwrite: bool = False) -> Array:
        if not self._axes:
            return image * self._factors
        count = workers(image, self._threads)
        forward = scipy.fft.rfftn if self._real else scipy.fft.fftn
        spectrum = forward(image, None, self._axes, None, overwrite, count)
        spectrum.view(self._factors.dtype)[...] *= self._factors
        if not self._real:
            return scipy.fft.ifftn(spectrum, None, self._axes, "forward", True, count)
        spectrum = scipy.fft.ifftn(spectrum, None, self._axes[:-1], "forward", True, count)  # in place, unlike irfftn
        return scipy.fft.irfft(spectrum, self._shape[-1], -1, "forward", True, count)

    def padded(self, images: Array) -> Array:
        """The same on complex images of half the size on each axis, padded with zeros. Rows of zeros are skipped."""
        count = workers(images, self._threads)
        for axis in self._axes:
            images = scipy.fft.fft(images, self._shape[axis], axis, None, False, count)
        images.view(self._factors.dtype)[...] *= self._factors
        for axis in reversed(self._axes):
            images = scipy.fft.ifft(images, None, axis, "forward", True, count)
            images = np.split(images, 2, axis)[0]
        return np.ascontiguousarray(images)


class Nufft:
    """The unitary transform at (samples, ndim) positions in grid units, through FINUFFT, in double precision."""

    def __init__(self, coords: Array, shape: tuple[int, ...], accuracy: float) -> None:
        self._finufft = optional("finufft", "nufft")
        self.shape = shape
        self._accuracy = accuracy
        self._angles = list(np.ascontiguousarray((2 * np.pi * coords / shape).T))
        self._scale = 1 / math.sqrt(math.prod(shape))

    def forward(self, image: Array) -> Array:
        return self._run(2, image, isign=-1) * self._scale

    def adjoint(self, samples: Array) -> Array:
        return self._run(1, samples, isign=1, n_modes=self.shape) * self._scale

    def point_spread(self, weights: Array) -> Array:
        """The entries of the Toeplitz matrix `Aᴴ weights A`, centred on a grid of twice the size."""
        return self._run(1, weights, isign=1, n_modes=tuple(2 * n for n in self.shape)) * self._scale**2

    def inverse_density(self) -> Array:
        """A weight for each sample, 1 on a full grid: Pipe and Menon's iteration, with Fejér's kernel."""
        window = functools.reduce(np.multiply.outer, [1 - np.abs(np.arange(-n, n)) / n for n in self.shape])
        weights = np.ones(len(self._angles[0]))
        for _ in range(4):
            weights /= np.maximum(self._run(2, window * self.point_spread(weights), isign=-1).real, weights)
        return weights

    def _run(self, kind: int, values: Array, **options: Any) -> Array:
        transform = getattr(self._finufft, f"nufft{len(self.shape)}d{kind}")
        # One thread: FINUFFT's threads add up in no fixed order, and it runs only a few times for each image.
        return transform(
            *self._angles, np.ascontiguousarray(values, complex), eps=self._accuracy, nthreads=1, **options
        )
