"""The least-squares step of GIRAF, on uncentred k-space with a margin around the data."""

import functools
from typing import Any

import numpy as np
import scipy.fft

from ..core.types import Array
from .encoding import Encoding
from .fourier import centred, workers
from .pcg import conjugate_gradients

_STEPS, _TOLERANCE = 40, 0.1


class Annihilation:
    """k-space that descends on `Σ_r mask(r) |∇ image(r)|² + fidelity ‖A image − samples‖²`.

    The gradient is the exact one, `jω` in k-space. The margin keeps the circular convolution from joining opposite
    edges of the data. Steps are solved in the precision `work`, and added to k-space in double precision.
    """

    def __init__(self, encoding: Encoding, taps: tuple[int, ...], work: Any) -> None:
        self._encoding, self._run, self._work = encoding, encoding.run, np.dtype(work)
        self.shape = tuple(scipy.fft.next_fast_len(n + 2 * tap, real=True) for n, tap in zip(encoding.shape, taps))
        self._inside = np.ix_(*[(np.arange(n) - n // 2) % size for n, size in zip(encoding.shape, self.shape)])
        axes = [2 * np.pi * scipy.fft.fftfreq(size) * size / n for n, size in zip(encoding.shape, self.shape)]
        self._omega = np.array(np.meshgrid(*axes, indexing="ij"))
        self._stiffness = (self._omega**2).sum(axis=0)
        self._seen = self._padded(scipy.fft.fftshift(encoding.spectrum))
        self._pull = self._padded(centred(encoding.adjoint(encoding.scan.samples).astype(complex), 2))
        self.kspace = self._pull * (self._seen > 0)

    def image(self) -> Array:
        return centred(self.kspace[self._inside], 2, inverse=True)

    def energy(self) -> Array:
        """`|∇ image|²`, in the unit of a pixel of the data's grid."""
        slopes = scipy.fft.ifft2(self._omega * self.kspace, norm="forward", overwrite_x=True)
        return (slopes.real**2 + slopes.imag**2).sum(axis=0) / np.prod(self._encoding.shape)

    def step(self, mask: Array, fidelity: float | None) -> float:
        """Solve for the mask by PCG, and return the relative change. Without `fidelity` the samples stay."""
        typical = np.exp(np.log(mask + 1e-9).mean()) * self._stiffness
        total = np.where(self._seen > 0, 0, typical) if fidelity is None else fidelity * self._seen + typical
        inverse = np.divide(1, total, out=np.zeros_like(total), where=total > 0)
        residual = (fidelity or 0) * self._pull - self._normal(
            _twice(self._omega, float), _twice(mask, float), fidelity, self.kspace
        )
        if not (size := np.abs(residual[inverse > 0]).max(initial=0)):
            return 0.0
        real = np.finfo(self._work).dtype
        normal = functools.partial(self._normal, _twice(self._omega, real), _twice(mask, real), fidelity)
        residual, change = (residual * (inverse > 0) / size).astype(self._work), np.zeros(self.shape, self._work)
        conjugate_gradients(normal, None, _twice(inverse, real)[None], change, residual, _STEPS, _TOLERANCE, self._run)
        self.kspace += size * change
        return float(size * np.linalg.norm(change[self._inside]) / np.linalg.norm(self.kspace[self._inside]))

    def _normal(self, omega: Array, mask: Array, fidelity: float | None, kspace: Array) -> Array:
        slopes = (omega * kspace.view(mask.dtype)).view(kspace.dtype)
        count = workers(slopes, self._run.threads)
        slopes = scipy.fft.ifft2(slopes, overwrite_x=True, workers=count)
        slopes.view(mask.dtype)[...] *= mask
        parts = scipy.fft.fft2(slopes, overwrite_x=True, workers=count).view(mask.dtype)
        parts *= omega
        total = np.add(parts[0], parts[1], out=parts[0]).view(kspace.dtype)
        if fidelity and self._encoding.diagonal:
            total += (fidelity * self._seen) * kspace
        elif fidelity:
            image = centred(kspace[self._inside], 2, inverse=True).astype(self._encoding.dtype)
            total[self._inside] += fidelity * centred(self._encoding.normal(image), 2)
        return total

    def _padded(self, values: Array) -> Array:
        padded = np.zeros(self.shape, values.dtype)
        padded[self._inside] = values
        return padded


def _twice(factors: Array, dtype: Any) -> Array:
    """Real factors for both parts of complex numbers."""
    return np.repeat(factors.astype(dtype), 2, axis=-1)
