"""The transforms T in which an image is sparse, each holding the state of ADMM for `z = T image`.

The state is `v = z + u`, with u the scaled multiplier, and z is `keep · v`.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ...core import linalg
from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ...kernels import Run
from .pcg import field_like, flat, parts_of


def laplacian(image: Array) -> Array:
    """The uncentred spectrum of `DᵀD`."""
    sides = [(4 * np.sin(np.pi * np.arange(n) / n) ** 2).astype(image.real.dtype) for n in image.shape]
    return functools.reduce(np.add.outer, sides)


class Transform(ABC):
    """`TᵀT` is `Dᵀ D` if `axes` is not zero, and the identity otherwise."""

    axes = 0
    keep: Array

    @abstractmethod
    def spectrum(self) -> Array | float:
        """That of `TᵀT`."""

    @abstractmethod
    def shrink(self, image: Array, threshold: Callable[[Array], Array | float], relax: float) -> tuple[Array, float]:
        """Update v from the image, and shrink it by `threshold(|v|)`. Returns `Tᵀ (z − u)` and `‖T image − z‖²`."""

    def _kept(self, sizes: Array, threshold: Callable[[Array], Array | float]) -> Array:
        sizes += 1e-30
        np.divide(threshold(sizes), sizes, out=sizes)
        return np.maximum(np.subtract(1, sizes, out=sizes), 0, out=sizes)


class Gradient(Transform):
    """Periodic forward differences, shrunk together at each pixel."""

    def __init__(self, image: Array, run: Run) -> None:
        self.axes = image.ndim
        self._run = run
        self._out = np.empty_like(image)
        self._state = field_like(image, image.ndim)
        self._state[...] = 0
        self.keep = np.zeros_like(flat(image))
        self._spare = np.empty_like(self.keep)

    def spectrum(self) -> Array:
        return laplacian(self._out)

    def shrink(self, image: Array, threshold: Callable[[Array], Array | float], relax: float) -> tuple[Array, float]:
        kernels = self._run.kernels
        threads = self._run.threads
        parts = parts_of(image)
        squares = self._spare
        miss = kernels.split_gradient(flat(image), parts, self.keep, relax, self._state, squares, threads)
        if parts == 1:
            self.keep, self._spare = self._kept(np.sqrt(squares, out=squares), threshold), self.keep
        else:
            kept = self._kept(np.sqrt(squares[..., ::2] + squares[..., 1::2]), threshold)
            self.keep[..., ::2] = self.keep[..., 1::2] = kept
        kernels.merge_gradient(self._state, self.keep, parts, flat(self._out), threads)
        return self._out, miss


class Wavelet(Transform):
    """An orthogonal wavelet transform of the image, padded with zeros. The coarsest band is not shrunk."""

    def __init__(self, image: Array, name: str) -> None:
        self._pywt = pywt = optional("pywt", "wavelet")
        if name not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(name).orthogonal:
            raise InputError(
                f"transform must be 'gradient' or an orthogonal wavelet such as 'db4' or 'haar', not {name!r}"
            )
        self._axes = [axis for axis, n in enumerate(image.shape) if n > 1]
        self._level = min(4, max(1, pywt.dwtn_max_level(image.shape, name, self._axes)))
        self._options = {"wavelet": name, "mode": "periodization", "axes": self._axes}
        self._padding = [(0, -n % 2**self._level if n > 1 else 0) for n in image.shape]
        self._inside = tuple(map(slice, image.shape))
        self._state = np.zeros_like(self.forward(image))
        self.keep = np.zeros(self._state.shape, image.real.dtype)

    def spectrum(self) -> float:
        return 1.0

    def forward(self, image: Array) -> Array:
        bands = self._pywt.wavedecn(np.pad(image, self._padding), level=self._level, **self._options)
        coefficients, self._bands = self._pywt.coeffs_to_array(bands, axes=self._axes)
        return coefficients

    def adjoint(self, coefficients: Array) -> Array:
        bands = self._pywt.array_to_coeffs(coefficients, self._bands)
        return np.ascontiguousarray(self._pywt.waverecn(bands, **self._options)[self._inside])

    def shrink(self, image: Array, threshold: Callable[[Array], Array | float], relax: float) -> tuple[Array, float]:
        miss = self.forward(image) - self.keep * self._state
        self._state += relax * miss
        self.keep = self._kept(np.abs(self._state), threshold)
        self.keep[self._bands[0]] = 1
        return self.adjoint((2 * self.keep - 1) * self._state), linalg.energy(miss)


def transform_of(name: str, image: Array, run: Run) -> Transform:
    return Gradient(image, run) if name == "gradient" else Wavelet(image, name)
