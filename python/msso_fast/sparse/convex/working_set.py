"""The few groups that a method works on, with what has been computed about them."""

import copy
from typing import Any, Self

import numpy as np

from ...core import linalg, memory
from ...core.types import Array
from ...kernels import Run
from ..algebra.groups import Groups
from ..algebra.matrices import NarrowMatrix
from .reduced import Reduced

_IN_CACHE = 128  # rows that are scaled at a time


class WorkingSet:
    """`weights` and `correlations` are (outputs, columns). Group i has the columns from `starts[i]` to `starts[i + 1]`.

    The correlations are those with the residual, whose energy is `energy`. A method keeps both true. Whatever else is
    derived from the columns is computed on demand, and kept as the set changes.
    """

    def __init__(self, reduced: Reduced, groups: Groups, run: Run) -> None:
        self.reduced = reduced
        self.run = run
        self.groups = groups
        self.singles = groups.numbers is None
        self.length = reduced.matrix.shape[0]
        self.members = self.columns = np.zeros(0, np.int64)
        self.starts = np.zeros(1, np.int64)
        self.weights = self.correlations = np.zeros((len(reduced.data), 0), reduced.data.dtype)
        self.energy = reduced.energy
        self.ridge: Any = None  # the `Ridge` that the weights solve, if any
        self.needs_double = False  # for the factors of ridge problems
        self.sweeps_are_slow = False
        self.direct_sweeps = 0  # that did without the Gram matrix
        # Of each group's Gram matrix. Sweeps fill them in as they need them.
        self.eigenvalues = np.zeros(0)
        self.eigenvectors = np.zeros((0, 1 if self.singles else groups.sizes.max()), reduced.data.dtype)
        self._gram = self.weights[:0]
        self._store = reduced.data[:0]
        self._stored = 0
        self._is_whole = False  # all columns, in their order
        self._rows: Any = None
        self._transpose: Any = None
        self._dense_rows: Array | None = None

    def change(self, kept: Array | None, new: Array, correlations: Array) -> None:
        """Keep the groups where `kept` is true, and append others. `correlations` are those of all columns."""
        if kept is not None:
            self._keep(kept)
        self.members = np.concatenate([self.members, new])
        self.columns = self.groups.columns(self.members)
        count = len(self.columns)
        self.starts = np.arange(count + 1) if self.singles else np.append(0, self.groups.sizes[self.members].cumsum())
        self.weights = np.ascontiguousarray(linalg.padded(self.weights.T, count).T)
        self.correlations = correlations.take(self.columns, axis=1)
        self.eigenvalues = linalg.padded(self.eigenvalues, count)
        self.eigenvectors = linalg.padded(self.eigenvectors, count)
        self._rows = self._dense_rows = self._transpose = None
        self._is_whole = count == self.reduced.matrix.shape[1] and bool((self.columns[1:] > self.columns[:-1]).all())

    def _keep(self, kept: Array) -> None:
        if self.ridge and self.ridge.variances[~kept].any():
            self.ridge = None
        stay = self.each_column(kept).nonzero()[0]
        self.members = self.members[kept]
        self.weights = self.weights[:, stay]
        self.eigenvalues = self.eigenvalues[stay]
        self.eigenvectors = self.eigenvectors[stay]
        known = stay[stay < len(self._gram)]
        self._gram = self._gram.take(known, axis=0).take(known, axis=1)
        stored = stay[stay < self._stored]
        self._store[: len(stored)] = self._store[stored]
        self._stored = len(stored)

    def part(self, kept: Array) -> Self:
        """Some groups alone, for `residual` and `correlate`."""
        part = copy.copy(self)
        part._narrow(kept)
        return part

    def _narrow(self, kept: Array) -> None:
        stay = self.each_column(kept)
        self._rows = self.rows()[stay]
        self._transpose = None
        self.columns = self.columns[stay]

    def move(self, weights: Array, correlations: Array, energy: float | None = None) -> None:
        self.energy = self.energy_at(weights, correlations) if energy is None else energy
        self.weights = weights
        self.correlations = correlations
        self.ridge = None

    def move_with_residual(self, weights: Array, residual: Array) -> None:
        self.move(weights, self.correlate(residual), linalg.energy(residual))

    def energy_at(self, weights: Array, correlations: Array) -> float:
        """Of the residual at another point, from the change, which keeps its digits."""
        return self.energy - float(np.vdot(weights - self.weights, correlations + self.correlations).real)

    def gap(self, lam: float, elsewhere: float = 0.0) -> float:
        """The relative duality gap, given the longest correlation of any other group."""
        return self.run.kernels.duality_gap(self.starts, lam, self.weights, self.correlations, self.energy, elsewhere)

    def each_column(self, values: Array) -> Array:
        return values if self.singles else values.repeat(self.starts[1:] - self.starts[:-1])

    def sums(self, values: Array) -> Array:
        """Over the columns of each group, along the last axis."""
        return values if self.singles or not len(self.members) else np.add.reduceat(values, self.starts[:-1], -1)

    def norms(self, array: Array) -> Array:
        """The length of each group's part of weights or correlations."""
        return np.sqrt(self.sums(linalg.column_energies(array)))

    def group_products(self, factors: Array, rows: Array) -> Array:
        """`factors @ rows` within each group."""
        count = len(self.members)
        if count * self.eigenvectors.shape[1] == len(rows):  # all are equally wide
            return (factors.reshape(count, 1, -1) @ rows.reshape(count, -1, rows.shape[1]))[:, 0]
        return np.add.reduceat(rows * factors[:, None], self.starts[:-1])

    def rows(self) -> Any:
        """The columns, as the matrix gives them."""
        matrix = self.reduced.matrix
        count = len(self.columns)
        if self._rows is None and self._is_whole and not isinstance(matrix, NarrowMatrix):
            self._rows = matrix.all_columns()
        elif self._rows is None and matrix.sparse:
            self._rows = matrix.columns(self.columns)
        elif self._rows is None:
            if count > len(self._store):
                memory.require(count * self.length * matrix.dtype.itemsize, f"{count} active columns")
                room = np.empty((min(4 * count, matrix.shape[1]), self.length), matrix.dtype)  # untouched until used
                room[: self._stored] = self._store[: self._stored]
                self._store = room
            self._store[self._stored : count] = matrix.columns(self.columns[self._stored :])
            self._stored = count
            self._rows = self._store[:count]
        return self._rows

    def dense_rows(self) -> Array:
        """The columns of the problem without block weights."""
        if self._dense_rows is None:
            plain = self.reduced.plain and not self.reduced.matrix.sparse
            self._dense_rows = np.ascontiguousarray(self.rows() if plain else self.reduced.rows(self.columns))
        return self._dense_rows

    def missing_from_gram(self) -> int:
        """The columns whose inner products are still to be computed."""
        return len(self.columns) - len(self._gram) if self.reduced.whole_gram is None else 0

    def gram(self) -> Array:
        known = len(self._gram)
        count = len(self.columns)
        if known == count:
            return self._gram
        memory.require(3 * count**2 * self._gram.itemsize, f"the Gram matrix of {count} columns")
        if self._is_whole:
            self.reduced.use_whole_gram()
        if (whole := self.reduced.whole_gram) is not None:
            self._gram = whole if self._is_whole else whole.take(self.columns, axis=0).take(self.columns, axis=1)
            return self._gram
        rows = self.rows()
        gram = np.empty((count, count), self._gram.dtype)
        gram[:known, :known] = self._gram
        gram[known:] = self.reduced.gram(self.columns[known:], self.columns, (rows[known:] if known else rows, rows))
        gram[:known, known:] = gram[known:, :known].conj().T
        self._gram = gram
        return gram

    def residual(self, weights: Array) -> Array:
        scales = self.reduced.scales
        if self._transpose is None:  # which costs a small sparse matrix more than a product does
            self._transpose = self.rows().T
        fitted = (self._transpose @ (weights if scales is None else weights * scales[self.columns]).T).T
        return np.subtract(self.reduced.data, self.reduced.projected(fitted), order="C")

    def correlate(self, residual: Array) -> Array:
        scales = self.reduced.scales
        correlations = np.conjugate((self.rows() @ residual.conj().T).T, order="C")
        return correlations if scales is None else correlations * scales[self.columns]

    def images(self, factors: Array, wanted: Array) -> Array:
        """`A_g factors_g` for each wanted group."""
        return self.group_products(factors, self.dense_rows())[wanted]

    def covariance(self, variances: Array, dtype: Any) -> Array:
        """The lower triangle of `Σ variances[g] A_g A_gᴴ`."""
        return weighted_outer_sum(self.dense_rows(), self.each_column(variances), dtype)

    def covariance_terms(self, groups: int, columns: int) -> int:
        """The outer products that `covariance` sums for so many groups."""
        return columns


def weighted_outer_sum(rows: Array, variances: Array, dtype: Any) -> Array:
    active = variances.nonzero()[0]
    scaled = np.empty((len(active), rows.shape[1]), dtype)
    parts = scaled.view(np.finfo(dtype).dtype)
    for first in range(0, len(active), _IN_CACHE):
        some = active[first : first + _IN_CACHE]
        np.multiply(rows[some].view(float), np.sqrt(variances[some])[:, None], out=parts[first : first + _IN_CACHE])
    return linalg.outer_sum(scaled)
