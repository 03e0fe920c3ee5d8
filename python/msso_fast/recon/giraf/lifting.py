"""From the gradient's energy to the annihilating mask, without the lifted matrix.

With circular convolution, the lifted matrix's Gram matrix is `G = mean_r energy(r) f(r) f(r)ᴴ`, where f holds the
filter's Fourier modes at r. The mask is `f(r)ᴴ φ(G) f(r) / taps`. G is centro-Hermitian, so with `cos + sin` in
place of `exp` it has the same eigenvalues, gives the same mask, and is real.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from ...core import linalg
from ...core.types import Array
from ...kernels import Run


class Lifting:
    """The Gram matrix of one energy image, held as its table of lags."""

    def __init__(self, energy: Array, taps: tuple[int, ...], run: Run) -> None:
        self._taps = taps
        self._run = run
        self._down, self._across = (_waves(n, size) for n, size in zip(taps, energy.shape))
        self._lags = (self._down.T @ (energy @ self._across.view(float)).view(complex)).conj() / energy.size

    def peak(self) -> float:
        """Nearly the largest eigenvalue of G: the largest `f(r)ᴴ G f(r) / taps`."""
        counts = np.multiply.outer(*[n - np.abs(np.arange(1 - n, n)) for n in self._taps])
        return float(self._series(self._lags * counts).max())

    def gram(self, dtype: Any) -> Array:
        """G, of which the lower triangle is set. A real dtype gives it in the Hartley basis."""
        size = math.prod(self._taps)
        if np.dtype(dtype).kind == "c":
            return sliding_window_view(self._lags, self._taps)[::-1, ::-1].copy().reshape(size, size).T
        gram = np.empty((size, size), dtype)
        self._run.kernels.lifted_gram(self._lags.real.copy(), -self._lags.imag, gram, self._run.threads)
        return gram.T

    def mask(self, epsilon: float, weigh: Callable[[Array], Array] | None, dtype: Any) -> Array:
        """The mask for `φ = weigh(eigenvalues / ε)`; None stands for `1 / (1 + that)`, which needs only an inverse."""
        gram = self.gram(dtype)
        with self._run.threaded_blas(len(gram) ** 3 / 2):
            if weigh is None:
                return epsilon * self._polynomial(linalg.Cholesky(linalg.add_to_diagonal(gram, epsilon)).invert())
            values, vectors = scipy.linalg.eigh(gram, overwrite_a=True, check_finite=False, driver="evd")
            vectors *= np.sqrt(weigh(np.maximum(values, 0) / epsilon))
            return self._polynomial(linalg.outer_sum(vectors.T))

    def _polynomial(self, lower: Array) -> Array:
        """`f(r)ᴴ W f(r) / taps`, from the lower triangle of W: twice the real part, with half of the diagonal."""
        upper = linalg.add_to_diagonal(lower, -lower.diagonal() / 2).T
        differences, totals = self._sums(upper.real)
        imaginary = self._sums(upper.imag)[0] if upper.dtype.kind == "c" else -totals
        table = differences + 1j * imaginary
        return np.maximum(2 * self._series(table), 0)

    def _sums(self, matrix: Array) -> Array:
        """Of its entries: by the difference of their two taps, and by the total."""
        sums = np.zeros((2, *self._lags.shape))
        self._run.kernels.lifted_sums(np.ascontiguousarray(matrix), *sums)
        return sums

    def _series(self, table: Array) -> Array:
        """The real part of the Fourier series with these lags, over the taps."""
        return (self._down @ (table / math.prod(self._taps))).conj().view(float) @ self._across.view(float).T


@functools.lru_cache(4)
def _waves(taps: int, size: int) -> Array:
    """`exp(2πj r lag / size)`. There are so few lags that a product with this beats an FFT."""
    return np.exp(2j * np.pi / size * np.outer(np.arange(size), np.arange(1 - taps, taps)))
