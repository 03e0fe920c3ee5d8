"""The few groups that a solver works on, with what has been computed about them."""

from typing import Any

import numpy as np

from ...core import linalg, memory
from ...core.types import Array
from ...kernels import Descent, Run
from .groups import Groups
from .matrices import SparseMatrix
from .reduced import Reduced


class Chosen:
    """`weights` and `pulls` are (outputs, columns), and group i has the columns from `starts[i]` to `starts[i + 1]`.

    `pulls` are the columns' correlations with the residual, whose energy is `energy`. A solver keeps both true.
    """

    def __init__(self, reduced: Reduced, groups: Groups, run: Run) -> None:
        self.reduced, self.run, self._groups = reduced, run, groups
        self.members: Array = np.zeros(0, np.int64)
        self.columns, self.starts = self.members, np.zeros(1, np.int64)
        self.weights = self.pulls = np.zeros((len(reduced.data), 0), reduced.data.dtype)
        self.energy, self.singles = reduced.energy, groups.numbers is None
        self._gram, self._values = self.weights[:0], np.zeros(0)
        self._vectors = np.zeros((0, 1 if self.singles else groups.sizes.max()), reduced.data.dtype)
        self._rows: Any = None
        self._dense_rows: Array | None = None
        self._direct_sweeps = 0

    def change(self, kept: Array | None, new: Array) -> None:
        """Keep the groups where `kept` is true, and append others."""
        if kept is not None:
            stay = self.each_column(kept).nonzero()[0]
            known = stay[stay < len(self._gram)]
            self._gram = self._gram.take(known, axis=0).take(known, axis=1)
            self.members, self.weights = self.members[kept], self.weights[:, stay]
            self._values, self._vectors = self._values[stay], self._vectors[stay]
        self.members = np.concatenate([self.members, new])
        self.columns, self._rows = self._groups.columns(self.members), None
        count, self._dense_rows = len(self.columns), None
        self.starts = np.arange(count + 1) if self.singles else np.append(0, self._groups.sizes[self.members].cumsum())
        weights, self.weights = self.weights, np.zeros((len(self.weights), count), self.weights.dtype)
        self.weights[:, : weights.shape[1]] = weights
        self._values, self._vectors = linalg.padded(self._values, count), linalg.padded(self._vectors, count)

    def each_column(self, values: Array) -> Array:
        return values if self.singles else np.repeat(values, np.diff(self.starts))

    def sums(self, values: Array) -> Array:
        """Over the columns of each group."""
        return values if self.singles or not len(self.members) else np.add.reduceat(values, self.starts[:-1], -1)

    def sizes(self, array: Array) -> Array:
        """The length of each group's part of weights or pulls."""
        return np.sqrt(self.sums(linalg.column_energies(array)))

    def gap(self, lam: float, largest: float | None = None) -> float:
        """The relative duality gap: on these groups alone, or given the longest pull of any group."""
        largest = self.sizes(self.pulls).max(initial=0) if largest is None else largest
        if self.singles and len(self.weights) == 1:  # small paths spend most of their time here
            length = np.array([max(self.energy, 0) ** 0.5], self.weights.dtype)
            return self.run.kernels.duality_gap(lam, self.weights.T, length, self.pulls.T, largest)
        along = np.vdot(self.weights, self.pulls).real
        return linalg.relative_gap(lam, largest, max(self.energy, 0) / 2, lam * self.sizes(self.weights).sum(), along)

    def rows(self) -> Any:
        """The columns, as the matrix gives them."""
        if self._rows is None:
            self._rows = self.reduced.matrix.columns(self.columns)
        return self._rows

    def gram(self) -> Array:
        known, count, whole = len(self._gram), len(self.columns), self.reduced.whole_gram
        if known < count:
            memory.require(3 * count**2 * self._gram.itemsize, f"the Gram matrix of {count} columns")
            if whole is not None:
                self._gram = whole.take(self.columns, axis=0).take(self.columns, axis=1)
                return self._gram
            gram, rows = np.empty((count, count), self._gram.dtype), self.rows()
            gram[:known, :known] = self._gram
            gram[known:] = self.reduced.gram(
                self.columns[known:], self.columns, (rows[known:] if known else rows, rows)
            )
            gram[:known, known:] = gram[known:, :known].conj().T
            self._gram = gram
        return self._gram

    def move(self, weights: Array, pulls: Array) -> None:
        self.energy -= float(np.vdot(weights - self.weights, pulls + self.pulls).real)
        self.weights, self.pulls = weights, pulls

    def sweeps_are_direct(self) -> bool:
        """Whether sweeps over the matrix's own entries are likely to cost less than those over the Gram matrix."""
        count, matrix = len(self.columns), self.reduced.matrix
        if (missing := count - len(self._gram)) == 0 or self.reduced.whole_gram is not None:
            return False
        if matrix.sparse:
            return bool(6 * self.rows().nnz < count**2)
        return count > 1.5 * matrix.shape[0] or self._direct_sweeps * len(self.weights) + 20 < missing / 16

    def dense_rows(self) -> Array:
        """The columns of the problem without block weights."""
        if self._dense_rows is None:
            plain = self.reduced.scales is None and not len(self.reduced.span) and not self.reduced.matrix.sparse
            self._dense_rows = np.ascontiguousarray(self.rows() if plain else self.reduced.rows(self.columns))
        return self._dense_rows

    def sweep(self, lam: float, goal: float, steps: int, rule: int) -> Descent:
        """Up to `steps` sweeps, until the gap on these groups is at most `goal`."""
        weights, kernels, reduced = self.weights.copy(), self.run.kernels, self.reduced
        rest = self.starts, lam, goal, steps, rule, weights, self._values, self._vectors
        if not self.sweeps_are_direct():
            descent = kernels.descend_on_gram(self.gram(), pulls := self.pulls.copy(), self.energy, *rest)
            self.move(weights, pulls)
            return descent
        if not isinstance(matrix := reduced.matrix, SparseMatrix):
            rows = self.dense_rows()
            descent = kernels.descend_on_dense(rows, residual := reduced.data - weights @ rows, *rest)
            self.weights, self.pulls, self.energy = weights, (residual.conj() @ rows.T).conj(), linalg.energy(residual)
            self._direct_sweeps += descent[0]
            return descent
        columns, length = self.columns, matrix.shape[0]
        scales = np.ones(len(columns)) if reduced.scales is None else reduced.scales[columns]
        state = linalg.padded(reduced.residual(columns, weights, self.rows()).T, length + len(reduced.span))
        stored = matrix.pointers[columns], matrix.pointers[columns + 1], matrix.indices, matrix.array.data
        descent = kernels.descend_on_sparse(*stored, scales, reduced.overlaps[columns], state, *rest)
        residual = reduced.projected(state[:length].T)
        self.weights, self.energy = weights, linalg.energy(residual)
        self.pulls = np.ascontiguousarray((self.rows() @ residual.conj().T).conj().T) * scales
        return descent
