"""The group lasso of one matrix, without its block weights."""

from typing import Any

import numpy as np
import scipy.linalg

from ...core import linalg, memory
from ...core.types import Array
from ..convex.path import least_norm
from ..convex.weighted import checked_weights
from .problem import MatrixProblem

_GEMM = 8  # how much faster than a product with one vector a product of two matrices runs
_LARGEST_GRAM = 4000


class Reduced:
    """Each column over its group's weight, and projected off the span of what is not penalised.

    The matrix itself is never changed, so a sparse one stays sparse. `free` are further unpenalised columns, as rows.
    A Gram matrix has `a_kᴴ a_j` at [j, k].
    """

    def __init__(self, problem: MatrixProblem, block_weights: Any, free: Array | None) -> None:
        self.matrix, self.data, self._problem = problem.matrix, problem.data, problem
        self.scales: Array | None = None
        self._free = np.zeros(0, np.int64)
        self._extra = self.span = self.data[:0] if free is None else free
        if block_weights is not None:
            weights = problem.groups.spread(checked_weights(block_weights, problem.count))
            self.scales, self._free = 1 / np.where(weights > 0, weights, np.inf), np.flatnonzero(weights == 0)
        self.overlaps = np.zeros((self.matrix.shape[1], 0), self.matrix.dtype)
        if len(self._free) or free is not None:
            self._extra = np.vstack([self.matrix.dense_columns(self._free), self._extra])
            self.span = scipy.linalg.orth(self._extra.T * linalg.reciprocal(linalg.norms(self._extra))).T
            self.overlaps = np.ascontiguousarray(self.matrix.correlate(self.span).conj().T)
            self.data = self.projected(problem.data)
            if linalg.energy(self.data) <= 1e-26 * linalg.energy(problem.data):  # the free columns fit everything
                self.data = np.zeros_like(self.data)
        self.energy = linalg.energy(self.data)
        self.pulls = problem.pulls if self.scales is None and not len(self.span) else self._correlate(self.data)
        self.whole_gram: Array | None = None
        self._passes = 0

    def projected(self, vectors: Array) -> Array:
        return vectors - (vectors @ self.span.conj().T) @ self.span if len(self.span) else vectors

    def rows(self, chosen: Array) -> Array:
        """Some columns, dense."""
        rows = self.projected(self.matrix.dense_columns(chosen))
        return rows if self.scales is None else rows * self.scales[chosen, None]

    def gram(self, left: Array, right: Array, rows: tuple[Any, Any]) -> Array:
        """Of two sets of columns, which `rows` holds as `matrix.columns` gave them."""
        gram = self.matrix.products(*rows)
        if len(self.span):
            gram -= self.overlaps[left] @ self.overlaps[right].conj().T
        return gram if self.scales is None else gram * self.scales[left, None] * self.scales[right]

    def use_whole_gram(self) -> None:
        if self.whole_gram is None:
            self.whole_gram = self.gram(
                every := np.arange(self.matrix.shape[1]), every, (self.matrix.all_columns(),) * 2
            )

    def consider_whole_gram(self, passes: int, chosen: int) -> None:
        """A tall matrix is replaced by its Gram matrix, once that would cost little more than all passes over it."""
        self._passes += passes
        count = self.matrix.shape[1]
        if self.whole_gram is None and count**2 < self.matrix.entries and count <= _LARGEST_GRAM:
            work = self._passes * max(len(self.data), _GEMM) / (_GEMM if self.matrix.sparse else 1)
            if 3 * work + 2 * chosen > count:
                self.use_whole_gram()

    def residual(self, chosen: Array, weights: Array, rows: Any) -> Array:
        scaled = weights if self.scales is None else weights * self.scales[chosen]
        return self.data - self.projected(scaled @ rows)

    def look(self, chosen: Array, weights: Array, rows: Any) -> tuple[Array, float]:
        """The correlations of all columns with the residual, and its energy. `rows()` gives the chosen columns."""
        length, outputs = self.matrix.shape[0], len(weights)
        self.consider_whole_gram(1, len(chosen))
        if self.whole_gram is not None:
            pulls = self.pulls - weights @ self.whole_gram.take(chosen, axis=0)
            energy = self.energy - float(np.vdot(weights, (self.pulls + pulls).take(chosen, axis=1)).real)
            if energy > 1e-5 * self.energy:  # else the difference has lost its digits
                return pulls, energy
            return pulls, linalg.energy(self.residual(chosen, weights, rows()))
        residual, used = self.residual(chosen, weights, rows()), np.flatnonzero(weights.any(axis=0))
        if len(used) * (length + outputs) < length * outputs / 2 and not self.matrix.sparse:
            pulls = weights[:, used] @ self._correlate(self.rows(chosen[used]))
            return np.subtract(self.pulls, pulls, out=pulls), linalg.energy(residual)
        return self._correlate(residual), linalg.energy(residual)

    def least_squares(self) -> tuple[Array, Array, float]:
        """All columns, their weights of least norm, and the residual's energy."""
        every, (length, count) = np.arange(self.matrix.shape[1]), self.matrix.shape
        if self.matrix.sparse:
            scales = 1.0 if self.scales is None else self.scales

            def forward(x: Array) -> Array:
                return self.projected((self.matrix.array @ (scales * x))[None])[0]

            operator = scipy.sparse.linalg.LinearOperator(
                (length, count), forward, lambda r: self._correlate(self.projected(r[None]))[0], dtype=self.matrix.dtype
            )
            options = {"atol": 1e-14, "btol": 1e-14, "conlim": 1e14, "maxiter": 100 * min(length, count)}
            weights = np.array([scipy.sparse.linalg.lsmr(operator, output, **options)[0] for output in self.data])
        else:
            memory.require(3 * length * count * self.data.itemsize, "the least-squares fit for lam=0")
            weights = least_norm(self.rows(every), self.data)
        return every, weights, linalg.energy(self.residual(every, weights, self.matrix.all_columns()))

    def restored(self, chosen: Array, weights: Array) -> tuple[Array, Array]:
        """Columns and their weights in the problem with its block weights."""
        if self.scales is None:
            return chosen, weights
        penalised = self.scales[chosen] > 0
        chosen, weights = chosen[penalised], (weights * self.scales[chosen])[:, penalised]
        if not len(self._free):
            return chosen, weights
        rest = self._problem.data - weights @ self.matrix.columns(chosen)
        more = np.linalg.lstsq(self._extra.T, rest.T, rcond=None)[0][: len(self._free)].T
        return np.concatenate([chosen, self._free]), np.hstack([weights, more])

    def _correlate(self, vectors: Array) -> Array:
        pulls = self.matrix.correlate(vectors)
        return pulls if self.scales is None else pulls * self.scales
