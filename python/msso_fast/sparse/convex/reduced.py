"""The group lasso without its block weights."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from ...core import checks, linalg, memory
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ..algebra.matrix_problem import EXACT, MatrixProblem

_GEMM = 8  # how much faster than a product with one vector a product of two matrices runs
_LARGEST_GRAM = 4000  # columns
_LOST_DIGITS = 1e-5  # of the data's energy, below which a residual's is not found as a difference


class Reduced:
    """Each column over its group's weight, and projected off the span of what is not penalised.

    The matrix itself is never changed, so a sparse one stays sparse. `free` are further unpenalised columns, as rows.
    A Gram matrix has `a_kᴴ a_j` at [j, k].
    """

    def __init__(self, problem: MatrixProblem, block_weights: Any, free: Array | None) -> None:
        self._problem = problem
        self.matrix = problem.matrix
        self.data = problem.data
        self.scales: Array | None = None
        self._free = np.zeros(0, np.int64)
        self._extra = self.span = self.data[:0] if free is None else free
        if block_weights is not None:
            weights = problem.groups.spread(_checked_weights(block_weights, problem.count))
            self.scales = linalg.reciprocal(weights)
            self._free = np.flatnonzero(weights == 0)
        self.overlaps = np.zeros((self.matrix.shape[1], 0), self.matrix.dtype)
        if len(self._free) or free is not None:
            self._extra = np.vstack([self.matrix.dense_columns(self._free), self._extra])
            self.span = scipy.linalg.orth(self._extra.T * linalg.reciprocal(linalg.norms(self._extra))).T
            self.overlaps = np.ascontiguousarray(self.matrix.correlate(self.span).conj().T)
            self.data = self.projected(problem.data)
            if linalg.energy(self.data) <= EXACT**2 * linalg.energy(problem.data):  # the free columns fit everything
                self.data = np.zeros_like(self.data)
        self.energy = linalg.energy(self.data)
        self.plain = self.scales is None and not len(self.span)
        self.correlations = problem.correlations if self.plain else self._correlate(self.data)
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
            every = np.arange(self.matrix.shape[1])
            rows = self.matrix.all_columns()
            self.whole_gram = self.gram(every, every, (rows, rows))

    def consider_whole_gram(self, passes: int) -> None:
        """A tall matrix is replaced by its Gram matrix, once that would cost little more than all passes over it."""
        self._passes += passes
        count = self.matrix.shape[1]
        if self.whole_gram is None and count**2 <= self.matrix.entries and count <= _LARGEST_GRAM:
            work = self._passes * max(len(self.data), _GEMM) / (_GEMM if self.matrix.sparse else 1)
            if 2 * work > count:
                self.use_whole_gram()

    def look(self, chosen: Array, weights: Array, residual: Callable[[], Array]) -> tuple[Array, float]:
        """The correlations of all columns with the residual of weights on the chosen ones, and its energy."""
        self.consider_whole_gram(1)
        if self.whole_gram is not None:
            correlations = self.correlations - weights @ self.whole_gram.take(chosen, axis=0)
            fall = np.vdot(weights, (self.correlations + correlations).take(chosen, axis=1)).real
            energy = self.energy - float(fall)
            return correlations, energy if energy > _LOST_DIGITS * self.energy else linalg.energy(residual())
        misfit = residual()
        outputs, length = misfit.shape
        if outputs > 1 and not self.matrix.sparse:
            used = np.flatnonzero(weights.any(axis=0))
            if len(used) * (length + outputs) < length * outputs / 2:  # fewer columns than outputs to correlate
                fall = weights[:, used] @ self._correlate(self.rows(chosen[used]))
                return np.subtract(self.correlations, fall, out=fall), linalg.energy(misfit)
        return self._correlate(misfit), linalg.energy(misfit)

    def least_squares(self) -> tuple[Array, Array, float]:
        """All columns, their weights of least norm, and the residual's energy."""
        length, count = self.matrix.shape
        every = np.arange(count)
        lengths = np.sqrt(self.matrix.energies())  # before the projection, which may leave only rounding
        units = linalg.reciprocal(lengths if self.scales is None else lengths * self.scales)
        if not self.matrix.sparse:
            memory.require(4 * length * count * self.data.itemsize, "the least-squares fit for lam=0")
            rows = self.rows(every)
            weights = linalg.least_squares(rows, self.data, units)
            return every, weights, linalg.energy(self.data - weights @ rows)
        weights = np.zeros((len(self.data), count), self.matrix.dtype)
        residual = self.data.copy()
        for factors in (units > 0, units):  # as in `linalg.least_squares`
            operator = self._operator(factors)
            options = {"atol": 1e-14, "btol": 1e-14, "conlim": 1e14, "maxiter": 100 * min(length, count)}
            for output, rest in enumerate(residual):
                step = scipy.sparse.linalg.lsmr(operator, rest, **options)[0]
                weights[output] += factors * step
                rest -= operator @ step
        return every, weights, linalg.energy(residual)

    def _operator(self, factors: Array) -> Any:
        """The sparse matrix of this problem, with each column times its factor."""
        scales = factors if self.scales is None else factors * self.scales

        def forward(weights: Array) -> Array:
            return self.projected(self.matrix.array @ (scales * weights))

        def adjoint(residual: Array) -> Array:
            return scales * self.matrix.correlate(self.projected(residual[None]))[0]

        return scipy.sparse.linalg.LinearOperator(self.matrix.shape, forward, adjoint, dtype=self.matrix.dtype)

    def restored(self, chosen: Array, weights: Array) -> tuple[Array, Array]:
        """Columns and their weights in the problem with its block weights."""
        if self.scales is None:
            return chosen, weights
        penalised = self.scales[chosen] > 0
        chosen = chosen[penalised]
        weights = weights[:, penalised] * self.scales[chosen]
        if not len(self._free):
            return chosen, weights
        rest = self._problem.data - weights @ self.matrix.columns(chosen)
        more = linalg.least_squares(self._extra, rest)[:, : len(self._free)]
        return np.concatenate([chosen, self._free]), np.hstack([weights, more])

    def _correlate(self, vectors: Array) -> Array:
        correlations = self.matrix.correlate(vectors)
        return correlations if self.scales is None else correlations * self.scales


def _checked_weights(block_weights: ArrayLike, count: int) -> Array:
    weights = checks.real("block_weights", checks.numeric("block_weights", block_weights))
    if weights.shape != (count,):
        raise InputError(f"block_weights has shape {weights.shape}; it must be ({count},), one for each block or group")
    if not (weights >= 0).all():
        raise InputError("block_weights holds NaN or a negative value; use 0 for unpenalised and inf for excluded")
    return weights
