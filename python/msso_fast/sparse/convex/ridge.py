"""The weighted ridge problem at the heart of IRLS and Newton's method.

For variances `v ≥ 0`, minimising `‖data − Σ A_g w_g‖² + Σ ‖w_g‖² / v_g` gives the residual `r = S⁻¹ data` with
`S = I + Σ v_g A_g A_gᴴ`, and `w_g = v_g A_gᴴ r`. S is the same for all outputs, and is factorised on its cheaper side.
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any, Self

import numpy as np

from ...core import linalg, memory
from ...core.arguments import spelt
from ...core.types import Array
from .working_set import WorkingSet

_SINGLE_FROM = 128  # rows for each output, from which single precision repays the refinement that it needs
_STEPS_FOR_A_GRAM = 6  # that share the cost of its new columns
_MOSTLY = 0.7  # share of active groups, above which leaving the others out saves less than the copy costs


class Ridge(ABC):
    """The solution for one set of variances. Its factor stays valid while idle groups come and go."""

    weights: Array
    correlations: Array
    energy: float

    def __init__(self, working: WorkingSet, variances: Array) -> None:
        self._working = working
        self._variances = np.zeros(working.groups.count)
        self._variances[working.members] = variances

    @property
    def variances(self) -> Array:
        return self._variances[self._working.members]

    def hessian(self, wanted: Array) -> Array:
        """`Re(c_gᴴ A_gᴴ S⁻¹ A_h c_h)` of the wanted groups, summed over outputs. The set must stand here."""
        working = self._working
        if len(working.weights) * len(working.members) < len(working.columns):  # sum over each group first
            return np.asarray(sum(self._of_one_output(output, wanted) for output in working.correlations))
        columns = working.each_column(wanted).nonzero()[0]
        correlations = working.correlations[:, columns]
        terms = (self._inverse_gram(columns) * (correlations.T @ correlations.conj())).real
        if working.singles:
            return terms
        starts = np.searchsorted(columns, working.starts[:-1][wanted])
        return np.add.reduceat(np.add.reduceat(terms, starts, 1), starts, 0)

    @abstractmethod
    def _of_one_output(self, correlations: Array, wanted: Array) -> Array:
        """Its share of the Hessian."""

    @abstractmethod
    def _inverse_gram(self, columns: Array) -> Array:
        """`a_kᴴ S⁻¹ a_j` at [j, k]."""


def factoring_work(working: WorkingSet, groups: int, columns: int) -> tuple[float, float]:
    """Multiply-adds to factorise for so many active groups: on the side of the data, and on that of the unknowns."""
    length = working.length
    data_side = length**2 * (working.covariance_terms(groups, columns) / 2 + length / 6)
    data_side /= 2 if _in_single_precision(working) else 1
    gram = working.missing_from_gram() * len(working.columns) * length / _STEPS_FOR_A_GRAM
    unknown_side = columns**2 * (columns / 6 + length / 8) + gram
    if 4 * columns <= length:
        data_side = math.inf
    if columns > length:
        unknown_side = math.inf
    return data_side, unknown_side


def solve_ridge(working: WorkingSet, variances: Array, accuracy: float = 1e-11, near: Ridge | None = None) -> Ridge:
    """To about that relative error of the residual. `near` has nearly these variances, so its factor is tried first."""
    if isinstance(near, _DataSide):
        point = _DataSide(working, variances, near.factor, accuracy, near)
        if point.accurate:
            return point
    active = variances > 0
    data_side, unknown_side = factoring_work(working, int(active.sum()), int(working.each_column(active).sum()))
    dtype = working.weights.dtype
    with working.run.threaded_blas(min(data_side, unknown_side)):
        if unknown_side <= data_side:
            return _UnknownSide(working, variances)
        if _in_single_precision(working):
            with suppress(np.linalg.LinAlgError):
                factor = _factorised(working, variances, np.complex64 if dtype.kind == "c" else np.float32)
                point = _DataSide(working, variances, factor, accuracy)
                if point.accurate:
                    return point
            working.needs_double = True
        return _DataSide(working, variances, _factorised(working, variances, dtype), accuracy)


def _in_single_precision(working: WorkingSet) -> bool:
    return working.length >= _SINGLE_FROM * len(working.weights) and not working.needs_double


def _factorised(working: WorkingSet, variances: Array, dtype: Any) -> linalg.Cholesky:
    memory.require(
        3 * working.length**2 * working.weights.itemsize, "a Newton or IRLS step", f"use {spelt('method', 'rbrs')}"
    )
    return linalg.Cholesky(linalg.add_to_diagonal(working.covariance(variances, dtype), 1))


def _real_gram(rows: Array) -> Array:
    parts = np.ascontiguousarray(rows).view(np.float64)
    return parts @ parts.T


class _DataSide(Ridge):
    """Solves with an approximate factor of S, and refines the solution in double precision."""

    def __init__(
        self, working: WorkingSet, variances: Array, factor: linalg.Cholesky, accuracy: float, near: Self | None = None
    ) -> None:
        super().__init__(working, variances)
        self.factor = factor
        self.accurate = False
        active = variances > 0
        if np.count_nonzero(active) > _MOSTLY * len(active):
            active[:] = True
        part = working if active.all() else working.part(active)
        columns = working.each_column(active)
        of_columns = working.each_column(variances)[columns]
        weights = np.zeros((len(working.weights), len(of_columns)), working.weights.dtype)
        error = residual = working.reduced.data
        solved = np.zeros_like(error)
        if near is not None:
            solved = near.residual.copy()
            weights = of_columns * working.correlations[:, columns]
            residual = part.residual(weights)
            error = residual - solved
        size = math.sqrt(linalg.energy(error))
        last = math.inf
        while 0 < size < last / 4 and not self.accurate:
            step = factor.solve_rows((error / size).astype(factor.lower.dtype)).astype(error.dtype) * size
            solved += step
            weights += of_columns * part.correlate(step)
            residual = part.residual(weights)
            error = residual - solved
            last = size
            size = math.sqrt(linalg.energy(error))
            self.accurate = size <= accuracy * math.sqrt(linalg.energy(solved))
        self.weights = np.zeros_like(working.weights)
        self.weights[:, columns] = weights
        self.residual: Array = residual
        self.correlations = working.correlate(residual)
        self.energy = linalg.energy(residual)

    def _of_one_output(self, correlations: Array, wanted: Array) -> Array:
        return _real_gram(self._whitened(self._working.images(correlations, wanted)))

    def _inverse_gram(self, columns: Array) -> Array:
        white = self._whitened(self._working.dense_rows()[columns])
        return white @ white.conj().T

    def _whitened(self, rows: Array) -> Array:
        unit = math.sqrt(linalg.energy(rows)) or 1.0  # keeps them within single precision
        rows *= 1 / unit
        return np.multiply(self.factor.whiten(rows.astype(self.factor.lower.dtype)), unit, dtype=rows.dtype)


class _UnknownSide(Ridge):
    """Factorises `I + √v Aᴴ A √v` on the active columns, and applies S⁻¹ by Woodbury's identity.

    The solution is found as a change of the present weights, so that rounding errors shrink with that change.
    """

    def __init__(self, working: WorkingSet, variances: Array) -> None:
        super().__init__(working, variances)
        gram = working.gram()
        of_columns = working.each_column(variances)
        active = of_columns.nonzero()[0]
        self._roots = roots = np.sqrt(of_columns[active])
        self.weights = working.weights * (of_columns > 0)
        self.correlations = working.correlations
        dropped = ((of_columns == 0) & working.weights.any(axis=0)).nonzero()[0]
        if len(dropped):
            self.correlations = self.correlations + working.weights[:, dropped] @ gram[dropped]
        if len(active):
            rows = gram.take(active, axis=0)
            inner = rows.take(active, axis=1)
            inner *= np.outer(roots, roots)
            self._factor = linalg.Cholesky(linalg.add_to_diagonal(inner, 1).T)
            excess = self.correlations[:, active] * roots - self.weights[:, active] / roots
            change = self._factor.solve_rows(excess) * roots
            self.weights[:, active] += change
            self.correlations = self.correlations - change @ rows
        self.energy = working.energy_at(self.weights, self.correlations)

    def _of_one_output(self, correlations: Array, wanted: Array) -> Array:
        working = self._working
        products = working.group_products(correlations, working.gram())[wanted]
        plain = working.sums((products * correlations.conj()).real)[:, wanted]
        return plain - _real_gram(self._whitened(products))

    def _inverse_gram(self, columns: Array) -> Array:
        rows = self._working.gram().take(columns, axis=0)
        white = self._whitened(rows)
        return rows.take(columns, axis=1) - white @ white.conj().T

    def _whitened(self, products: Array) -> Array:
        """From the inner products of some vectors with all columns."""
        scaled = products.compress(self._working.each_column(self.variances > 0), axis=1) * self._roots
        return self._factor.whiten(scaled) if len(self._roots) else scaled
