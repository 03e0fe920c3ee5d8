"""The operator A from an image to its samples: coil maps, then a Fourier transform, then sampling."""

import copy
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.fft

from ...core import linalg
from ...core.fourier import centred, workers
from ...core.types import Array
from ...kernels import Run
from .fourier import Circulant, Nufft, mirrored
from .normal import CoilNormal
from .samples import Scan, sensitivity

_UNEXPLAINED = 0.1  # a misfit is large above this share of the samples,
_BEYOND_NOISE = 3.0  # and above this many times the noise


class Encoding:
    """A, on images of `dtype`. For a real dtype, the adjoint is the real part of the complex one.

    The images of several sets of maps follow one another along the first axis, so a solver sees one image.
    """

    def __init__(self, scan: Scan, dtype: Any, run: Run) -> None:
        self.scan = scan
        self.dtype = np.dtype(dtype)
        self.run = run
        self.shape = (scan.sets * scan.shape[0], *scan.shape[1:])
        self._complex = np.result_type(dtype, np.complex64)
        self._maps = None if scan.maps is None else scan.maps.astype(self._complex, copy=False)
        accuracy = 1e-6 if self._complex == np.complex64 else 1e-12
        self._nufft = None if scan.coords is None else Nufft(scan.coords, scan.shape, accuracy)
        self.diagonal = scan.diagonal  # AᴴA is then `spectrum` exactly

    @classmethod
    def normalised(cls, scan: Scan, real: bool, run: Run) -> Self:
        """Of the scan in a unit that gives its zero-filled image a peak of 1. Every default is relative to that."""
        encoding = cls(scan, scan.image_type(real), run)
        peak = float(np.abs(encoding.zero_filled).max()) or 1.0
        return encoding.in_unit(scan.unit * peak)

    def in_unit(self, unit: float) -> Self:
        """The same operator, with the samples and their images in another unit."""
        factor = self.scan.unit / unit
        other = copy.copy(self)
        other.back_projection = self.back_projection * factor
        other.zero_filled = self.zero_filled * factor
        noise = self.scan.noise and self.scan.noise * factor
        other.scan = replace(self.scan, samples=self.scan.samples * factor, unit=unit, noise=noise)
        return other

    def of(self, scan: Scan) -> "Encoding":
        """That of another scan."""
        return Encoding(scan, self.dtype, self.run)

    def with_bits(self, bits: int) -> "Encoding":
        """The same operator in 32- or 64-bit arithmetic."""
        dtype = np.dtype(f"complex{2 * bits}" if self.dtype.kind == "c" else f"float{bits}")
        return self if dtype == self.dtype else Encoding(self.scan, dtype, self.run)

    def coil_image(self, image: Array, coil: int) -> Array:
        return image if self._maps is None else (self._maps[:, coil] * image.reshape(-1, *self.scan.shape)).sum(axis=0)

    def forward(self, image: Array) -> Array:
        """(coils, count)."""

        def transform(coil: int) -> Array:
            seen = self.coil_image(image, coil)
            return self._nufft.forward(seen) if self._nufft else centred(seen, seen.ndim)[self.scan.mask]

        return np.array(list(self.run.map(transform, range(len(self.scan.samples)))))

    def adjoint(self, samples: Array) -> Array:
        image = np.zeros((self.scan.sets, *self.scan.shape), self._complex)
        for coil, coil_samples in enumerate(samples):
            seen = self.back(coil_samples)
            image += seen if self._maps is None else self._maps[:, coil].conj() * seen
        return self._as_image(image)

    def back(self, samples: Array) -> Array:
        """The adjoint of the transform and the sampling alone, for one coil."""
        if self._nufft:
            return self._nufft.adjoint(samples).astype(self._complex)
        grid = np.zeros(self.scan.shape, self._complex)
        grid[self.scan.mask] = samples
        return centred(grid, grid.ndim, self.run.threads, inverse=True)

    def normal(self, image: Array) -> Array:
        """`AᴴA image`."""
        if self.diagonal:
            return self._normal(image)
        return self._as_image(self._normal(np.ascontiguousarray(image, self._complex)))

    @functools.cached_property
    def back_projection(self) -> Array:
        """`Aᴴ samples`."""
        return self.adjoint(self.scan.samples)

    @functools.cached_property
    def areas(self) -> Array:
        """The area of k-space that each sample stands for, in cells of the grid."""
        return (self._nufft.inverse_density() if self._nufft else np.ones(1)).astype(self.scan.samples.real.dtype)

    @functools.cached_property
    def zero_filled(self) -> Array:
        """`Aᴴ` of the samples, each times its area, over the coils' total sensitivity."""
        image = self.adjoint(self.scan.samples * self.areas) if self._nufft else self.back_projection
        if self.diagonal and self.dtype.kind == "f":  # a sample also gives its mirror image
            return self.filter(1 / np.maximum(self.spectrum, 0.5))(image)
        return image if self._maps is None else image / np.maximum(sensitivity(self._maps), 1e-6).reshape(self.shape)

    def toeplitz(self, weights: Array, threads: int) -> Callable[[Array], Array]:
        """`Aᴴ weights A` for one coil, which is circulant on a grid of twice the size."""
        return Circulant(scipy.fft.fftn(self._point_spread(weights)).real, self._complex, threads).padded

    @property
    def energy(self) -> float:
        """Of the samples."""
        return sum(map(linalg.energy, self.scan.samples)) or 1.0

    def misfit(self, image: Array) -> float:
        """`‖A image − samples‖²`, by the normal operator, which is quick. It is right to a millionth of the energy."""
        slope = self.normal(image.astype(self.dtype, copy=False)) - 2 * self.back_projection
        return max(self.energy + float((image.conj() * slope).real.sum(dtype=float)), 0.0)

    def is_large(self, share: float, noise: float) -> bool:
        """Whether a misfit of that share of the samples is large, and far more than the noise accounts for."""
        noise_share = noise * math.sqrt(self.scan.samples.size / self.energy)
        return share > max(_UNEXPLAINED, _BEYOND_NOISE * noise_share)

    def leaves_unexplained(self, image: Array, noise: float) -> bool:
        return self.is_large(math.sqrt(self.misfit(image) / self.energy), noise)

    def filter(self, spectrum: Array) -> Circulant:
        """The operator on images with this uncentred spectrum."""
        return Circulant(spectrum, self.dtype, self.run.threads)

    @functools.cached_property
    def spectrum(self) -> Array:
        """The diagonal of AᴴA in the Fourier basis, uncentred: its best circulant approximation.

        With several sets, it is that of the first set, stretched over them all.
        """
        if self.diagonal:
            spectrum = scipy.fft.ifftshift(self.scan.mask)
        else:  # the transform of the point spread function times the autocorrelation of the maps
            spread = self._point_spread(np.ones(1)) if self._nufft else scipy.fft.ifftn(self._uncentred_mask())
            coils = np.ones((1, *self.shape), self._complex) if self._maps is None else self._maps[0]
            count = workers(spread, self.run.threads)
            power = sum(np.square(np.abs(scipy.fft.fftn(coil, spread.shape, workers=count))) for coil in coils)
            spread *= scipy.fft.ifftn(power / coils[0].size, workers=count).conj()
            spectrum = scipy.fft.fftn(spread, overwrite_x=True, workers=count).real
            if self._nufft:  # whose grid is twice as large
                spectrum = spectrum[(slice(None, None, 2),) * spectrum.ndim]
        spectrum = np.repeat(np.maximum(spectrum, 0).astype(np.finfo(self.dtype).dtype), self.scan.sets, axis=0)
        return (spectrum + mirrored(spectrum)) / 2 if self.dtype.kind == "f" else spectrum

    def _uncentred_mask(self) -> Array:
        return scipy.fft.ifftshift(self.scan.mask).astype(np.finfo(self.dtype).dtype)

    def _point_spread(self, weights: Array) -> Array:
        assert self._nufft
        return scipy.fft.ifftshift(self._nufft.point_spread(np.broadcast_to(weights, self.scan.samples.shape[1])))

    @functools.cached_property
    def _normal(self) -> Callable[[Array], Array]:
        if self.diagonal:
            return self.filter(self.spectrum)
        if self._nufft and self._maps is None:
            return self.toeplitz(np.ones(1), self.run.threads)
        if self._nufft:
            return CoilNormal(np.asarray(self._maps), self.toeplitz(np.ones(1), 1), False, self.run)
        full = self.scan.full_axes  # along these the transform cancels
        pattern = self._uncentred_mask().max(axis=full, keepdims=True)
        convolve = functools.partial(Circulant(pattern, self._complex, 1), overwrite=True)
        return CoilNormal(np.asarray(self._maps), convolve, 0 in full, self.run)

    def _as_image(self, image: Array) -> Array:
        return np.ascontiguousarray(image.real if self.dtype.kind == "f" else image).reshape(self.shape)
