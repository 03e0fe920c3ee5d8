"""The least-squares step of GIRAF, on uncentred k-space with a margin around the data."""

import math
from typing import Any

import numpy as np
import scipy.fft

from ...core import linalg
from ...core.fourier import centred, workers
from ...core.types import Array
from ..scan.encoding import Encoding
from ..solvers.pcg import conjugate_gradients

_STEPS = 40
_TOLERANCE = 0.2


class Annihilation:
    """k-space that descends on `Σ_r mask(r) |∇ image(r)|² + fidelity ‖A image − samples‖²`.

    The gradient is the exact one, `jω` in k-space. The margin keeps the circular convolution from joining opposite
    edges of the data. Steps are solved in the precision `work`, and added to k-space in double precision.
    """

    def __init__(self, encoding: Encoding, taps: tuple[int, ...], work: Any) -> None:
        self._encoding = encoding
        self._run = encoding.run
        self._work = np.dtype(work)
        real = np.finfo(work).dtype
        self.shape = tuple(scipy.fft.next_fast_len(n + 2 * tap) for n, tap in zip(encoding.shape, taps))
        indices = []
        omegas = []
        for n, size in zip(encoding.shape, self.shape):
            indices.append((np.arange(n) - n // 2) % size)
            omegas.append(2 * np.pi * scipy.fft.fftfreq(size) * size / n)
        self._inside = np.ix_(*indices)
        down = omegas[0].astype(real)
        across = _twice(omegas[1].astype(real))
        self._omega = (down, across)
        self._laplacian = np.add.outer(down**2, across**2)
        self._real = real
        seen = self._padded(scipy.fft.fftshift(encoding.spectrum).astype(real))
        self._seen = _twice(seen)
        back_projection = np.zeros(encoding.shape, complex)
        if encoding.diagonal:
            back_projection[encoding.scan.mask] = encoding.scan.samples[0]
        else:
            back_projection = centred(encoding.back_projection.astype(complex), 2)
        self._back_projection = self._padded(back_projection)
        self._free = linalg.reciprocal(self._laplacian * (self._seen == 0))
        self.kspace = self._back_projection * (seen > 0)
        self._slopes = linalg.aligned_zeros((2, *self.shape), work)
        self._workers = workers(self._slopes, self._run.threads)

    def image(self) -> Array:
        return centred(self.kspace[self._inside], 2, inverse=True)

    def energy(self) -> Array:
        """`|∇ image|²`, in the unit of a pixel of the data's grid. It must come before each `step`."""
        self._differentiate(self.kspace.astype(self._work))
        squares = np.square(self._slopes.view(self._real)).sum(axis=0)
        return (squares[:, ::2] + squares[:, 1::2]) * (self.kspace.size**2 / math.prod(self._encoding.shape))

    def step(self, mask: Array, fidelity: float | None) -> float:
        """Solve for the mask by PCG, and return the relative change. Without `fidelity` the samples stay."""
        weights = _twice(mask.astype(self._real))
        inverse = self._free
        residual = -self._divergence(weights)
        if fidelity:
            typical = math.exp(np.log(mask + 1e-9).mean())
            inverse = linalg.reciprocal(fidelity * self._seen + typical * self._laplacian)
            residual += fidelity * (self._back_projection - self._sampled(self.kspace))

        def normal(kspace: Array) -> Array:
            self._differentiate(kspace)
            product = self._divergence(weights)
            return np.add(product, fidelity * self._sampled(kspace), out=product) if fidelity else product

        change = np.zeros_like(residual)
        conjugate_gradients(normal, None, inverse[None], change, residual, _STEPS, _TOLERANCE, self._run)
        self.kspace += change
        return math.sqrt(linalg.energy(change) / linalg.energy(self.kspace))

    def _differentiate(self, kspace: Array) -> None:
        """Set the slopes to the gradient of the image of `kspace`."""
        self._run.kernels.spectral_gradient(*self._omega, kspace.view(self._real), self._slopes.view(self._real))
        self._slopes = scipy.fft.ifft2(self._slopes, overwrite_x=True, workers=self._workers)

    def _divergence(self, weights: Array) -> Array:
        """The adjoint of `_differentiate` on the weighted slopes, in their place."""
        self._slopes.view(self._real)[...] *= weights
        spectra = scipy.fft.fft2(self._slopes, overwrite_x=True, workers=self._workers)
        self._run.kernels.spectral_divergence(*self._omega, spectra.view(self._real))
        return spectra[0]

    def _sampled(self, kspace: Array) -> Array:
        """`AᴴA`, in k-space."""
        if self._encoding.diagonal:
            return self._seen[:, ::2] * kspace
        image = centred(kspace[self._inside], 2, inverse=True).astype(self._encoding.dtype)
        return self._padded(centred(self._encoding.normal(image), 2))

    def _padded(self, values: Array) -> Array:
        padded = np.zeros(self.shape, values.dtype)
        padded[self._inside] = values
        return padded


def _twice(factors: Array) -> Array:
    """Real factors for both parts of complex numbers."""
    return np.stack([factors, factors], axis=-1).reshape(*factors.shape[:-1], -1)
