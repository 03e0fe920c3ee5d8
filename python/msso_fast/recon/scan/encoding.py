"""The operator A from an image to its samples: coil maps, then a Fourier transform, then sampling."""

import functools
import math
import operator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.fft

from ...core.types import Array
from ...kernels import Run
from .fourier import Circulant, Nufft, centred, mirrored
from .samples import Scan

_BATCH = 1 << 16  # elements of coil images that go through AᴴA together: in the cache, and on one thread


class Encoding:
    """A, on images of `dtype`. For a real dtype, the adjoint is the real part of the complex one."""

    def __init__(self, scan: Scan, dtype: Any, run: Run) -> None:
        self.scan, self.dtype, self.run, self.shape = scan, np.dtype(dtype), run, scan.shape
        self._complex = np.result_type(dtype, np.complex64)
        self._maps = None if scan.maps is None else scan.maps.astype(self._complex, copy=False)
        accuracy = 1e-7 if self._complex == np.complex64 else 1e-12
        self._nufft = None if scan.coords is None else Nufft(scan.coords, scan.shape, accuracy)
        self.diagonal = scan.diagonal  # AᴴA is then `spectrum` exactly
        step = max(1, _BATCH // (math.prod(self.shape) * (2 ** len(self.shape) if self._nufft else 1)))
        self._batches = [slice(first, first + step) for first in range(0, len(scan.samples), step)]

    @classmethod
    def normalised(cls, scan: Scan, real: bool, run: Run) -> Self:
        """Of the scan in a unit that gives its zero-filled image a peak of 1. Every default is relative to that."""
        encoding = cls(scan, scan.image_type(real), run)
        peak = float(np.abs(encoding.zero_filled()).max()) or 1.0
        encoding.scan = replace(scan, samples=scan.samples / peak, unit=scan.unit * peak)
        return encoding

    def part(self, chosen: Array) -> "Encoding":
        """The rows of A where `chosen` is true."""
        return Encoding(self.scan.part(chosen), self.dtype, self.run)

    def with_bits(self, bits: int) -> "Encoding":
        """The same operator in 32- or 64-bit arithmetic."""
        dtype = np.dtype(f"complex{2 * bits}" if self.dtype.kind == "c" else f"float{bits}")
        return self if dtype == self.dtype else Encoding(self.scan, dtype, self.run)

    def coil_images(self, image: Array) -> Array:
        return image[None] if self._maps is None else self._maps * image

    def forward(self, image: Array) -> Array:
        """(coils, count)."""
        if self._nufft:
            return np.array([self._nufft.forward(coil) for coil in self.coil_images(image)])
        return centred(self.coil_images(image), len(self.shape), self.run.threads)[:, self.scan.mask]

    def adjoint(self, samples: Array) -> Array:
        if self._nufft:
            return self._combine(np.array([self._nufft.adjoint(coil) for coil in samples], self._complex))
        grids = np.zeros((len(samples), *self.shape), self._complex)
        grids[:, self.scan.mask] = samples
        return self._combine(centred(grids, len(self.shape), self.run.threads, inverse=True))

    def normal(self, image: Array) -> Array:
        """`AᴴA image`."""
        if self.diagonal:
            return self._convolve(image)
        if self._maps is None:
            return self._combine(self._blur(image[None].astype(self._complex)))
        maps = self._maps
        parts = self.run.map(lambda coils: self._combine(self._blur(maps[coils] * image), coils), self._batches)
        return functools.reduce(operator.iadd, parts)

    def zero_filled(self) -> Array:
        """`Aᴴ` of the samples, each divided by the density of samples around it, over the coils' total sensitivity."""
        weights = self._nufft.inverse_density() if self._nufft else np.ones(1)
        image = self.adjoint(self.scan.samples * weights.astype(self.scan.samples.real.dtype))
        if self.diagonal and self.dtype.kind == "f":  # a sample also gives its mirror image
            return self.filter(1 / np.maximum(self.spectrum, 0.5))(image)
        if self._maps is not None:
            image /= np.maximum(np.linalg.norm(self._maps, axis=0) ** 2, 1e-6)
        return image

    def filter(self, spectrum: Array) -> Circulant:
        """The operator on images with this uncentred spectrum."""
        return Circulant(spectrum, self.dtype, self.run.threads)

    @functools.cached_property
    def spectrum(self) -> Array:
        """The diagonal of AᴴA in the Fourier basis, uncentred: its best circulant approximation."""
        if self.diagonal:
            spectrum = scipy.fft.ifftshift(self.scan.mask)
        else:  # the transform of the point spread function times the autocorrelation of the maps
            spread = (
                scipy.fft.ifftshift(self._point_spread)
                if self._nufft
                else scipy.fft.ifftn(scipy.fft.ifftshift(self.scan.mask))
            )
            coils = self.coil_images(np.ones(self.shape, self._complex))
            power = sum(np.abs(scipy.fft.fftn(coil, spread.shape)) ** 2 for coil in coils) / coils[0].size
            spectrum = scipy.fft.fftn(spread * scipy.fft.ifftn(power).conj()).real
            spectrum = spectrum[(slice(None, None, 2 if self._nufft else 1),) * len(self.shape)]
        spectrum = np.maximum(spectrum, 0).astype(np.finfo(self.dtype).dtype)
        return (spectrum + mirrored(spectrum)) / 2 if self.dtype.kind == "f" else spectrum

    @functools.cached_property
    def _point_spread(self) -> Array:
        assert self._nufft
        return self._nufft.point_spread(np.ones(self.scan.samples.shape[1]))

    @functools.cached_property
    def _convolve(self) -> Circulant:
        if self.diagonal:
            return self.filter(self.spectrum)
        if self._nufft:
            spectrum = scipy.fft.fftn(scipy.fft.ifftshift(self._point_spread)).real
        else:
            spectrum = scipy.fft.ifftshift(self.scan.mask)
        return Circulant(spectrum, self._complex, max(1, self.run.threads // len(self._batches)))

    def _blur(self, images: Array) -> Array:
        """The normal operator of each coil. Off the grid it is Toeplitz: circulant on a grid of twice the size."""
        if not self._nufft:
            return self._convolve(images, overwrite=True)
        inside = (slice(None), *map(slice, self.shape))
        padded = np.zeros((len(images), *self._point_spread.shape), images.dtype)
        padded[inside] = images
        return self._convolve(padded, overwrite=True)[inside]

    @functools.cached_property
    def _conjugates(self) -> Array:
        return np.conjugate(np.asarray(self._maps))

    def _combine(self, images: Array, coils: slice = slice(None)) -> Array:
        if self._maps is not None:
            images *= self._conjugates[coils]
        image = images.sum(axis=0) if len(images) > 1 else images[0]
        return np.ascontiguousarray(image.real if self.dtype.kind == "f" else image)
