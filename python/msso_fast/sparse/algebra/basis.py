"""The span of the groups that a pursuit has chosen. No array is changed in place, so a copy is cheap."""

import copy
import math
from typing import Any, Self

import numpy as np
import scipy.linalg

from ...core import linalg
from ...core.types import Array
from .groups import Groups
from .matrices import DenseMatrix


class MatrixBasis:
    """Orthonormal vectors that span the chosen groups. All outputs share them."""

    _DEPENDENT = 1e-24  # share of a column's energy that projection leaves, below which that is rounding

    def __init__(self, matrix: DenseMatrix, data: Array, groups: Groups) -> None:
        self.matrix = matrix
        self.data = data
        self.groups = groups
        self.residual = data
        self.support: list[int] = []
        self._columns = np.zeros(0, np.int64)
        self._stored = np.zeros((0, matrix.shape[0]), matrix.dtype)  # a row for each vector
        self._coordinates = np.zeros((0, 0), matrix.dtype)  # (rank, columns), of the chosen columns

    @property
    def rank(self) -> int:
        return len(self._stored)

    @property
    def residual_norm(self) -> float:
        return math.sqrt(linalg.energy(self.residual))

    def copy(self) -> Self:
        return copy.copy(self)

    def vectors_from(self, first: int) -> Array:
        return self._vectors(self._stored[first:])

    def add(self, group: int) -> None:
        self.support = [*self.support, group]
        for column in self._take(self.groups.columns(np.array([group]))):
            rest, along = self._orthogonalised(column)
            length = math.sqrt(linalg.energy(rest))
            if length**2 > self._DEPENDENT * linalg.energy(column):
                vector = rest / length
                self._stored = np.vstack([self._stored, self._to_store(rest, along) / length])
                self.residual = self.residual - np.outer(self.residual @ vector.conj(), vector)
                along = np.append(along, length)
            self._coordinates = np.column_stack([linalg.padded(self._coordinates, self.rank), along])

    def remove(self, place: int) -> None:
        others, turn, rank = self._split(place)
        lost = self._vectors(turn[:, rank:].T @ self._stored)
        self.residual = self.residual + (self.data @ lost.conj().T) @ lost
        self.support = self.support[:place] + self.support[place + 1 :]
        self._stored = turn[:, :rank].T @ self._stored
        self._coordinates = turn[:, :rank].conj().T @ self._coordinates[:, others]
        self._columns = self._columns[others]

    def own_span(self, place: int) -> Array:
        """Orthonormal vectors for what the group in this place adds to the span of the others."""
        _, turn, rank = self._split(place)
        return self._vectors(turn[:, rank:].T @ self._stored)

    def fit(self) -> tuple[Array, Array, float]:
        """The chosen columns, their (outputs, columns) weights of least norm, and the residual's norm."""
        if not self.rank:
            weights = np.zeros((len(self.data), len(self._columns)), self.data.dtype)
            return self._columns, weights, math.sqrt(linalg.energy(self.data))
        along = self._along(self.data.T)
        if self.rank == len(self._columns):
            weights = np.linalg.solve(self._coordinates, along).T
        else:
            weights = linalg.least_squares(self._coordinates.T, along.T)
        residual = self.data - weights @ self.matrix.columns(self._columns)
        return self._columns, weights, math.sqrt(linalg.energy(residual))

    def _orthogonalised(self, column: Array) -> tuple[Array, Array]:
        """What is left of it, and its coordinates. A pass leaves rounding errors as large as what it took away."""
        along = self._along(column)
        rest = column - self._vectors(along @ self._stored)
        if linalg.energy(along) <= linalg.energy(rest):
            return rest, along
        more = self._along(rest)
        return rest - self._vectors(more @ self._stored), along + more

    def _split(self, place: int) -> tuple[Array, Array, int]:
        """The other groups' columns, and a unitary matrix whose first columns, so many, span their coordinates."""
        others = np.repeat(np.arange(len(self.support)) != place, self.groups.sizes[self.support])
        if not (others.any() and self.rank):
            return others, np.eye(self.rank), 0
        coordinates = self._coordinates[:, others]
        coordinates = coordinates * linalg.reciprocal(linalg.norms(coordinates.T))
        turn, triangle, _ = scipy.linalg.qr(coordinates, pivoting=True, check_finite=False)
        return others, turn, int(np.count_nonzero(np.abs(triangle.diagonal()) > 1e-12))

    def _take(self, columns: Array) -> Array:
        self._columns = np.append(self._columns, columns)
        return self.matrix.dense_columns(columns)

    def _vectors(self, stored: Array) -> Array:
        return stored

    def _along(self, vectors: Array) -> Array:
        """The coordinates of a vector, or of each column."""
        return np.asarray((self._stored @ vectors.conj()).conj())

    def _to_store(self, rest: Array, along: Array) -> Array:
        return rest


class SparseBasis(MatrixBasis):
    """Each vector is stored as a combination of the sparse columns that were ever chosen, so nothing fills in."""

    _DEPENDENT = 1e-18

    def __init__(self, matrix: DenseMatrix, data: Array, groups: Groups) -> None:
        super().__init__(matrix, data, groups)
        self._stored = np.zeros((0, 0), matrix.dtype)
        self._sources = self._columns
        self._rows: Any = None

    def _take(self, columns: Array) -> Array:
        self._sources = np.append(self._sources, columns)
        self._rows = self.matrix.columns(self._sources)
        self._transposed = self._rows.T
        self._stored = np.hstack([self._stored, np.zeros((self.rank, len(columns)))])
        return super()._take(columns)

    def _vectors(self, stored: Array) -> Array:
        if self._rows is None:
            return np.zeros((0, self.matrix.shape[0]), self.matrix.dtype)
        return np.ascontiguousarray((self._transposed @ stored.T).T)

    def _along(self, vectors: Array) -> Array:
        return np.asarray((self._stored @ (self._rows @ vectors.conj())).conj())

    def _to_store(self, rest: Array, along: Array) -> Array:
        combination = -along @ self._stored
        still_to_come = len(self._columns) - self._coordinates.shape[1]
        combination[-still_to_come] += 1
        return np.asarray(combination)
