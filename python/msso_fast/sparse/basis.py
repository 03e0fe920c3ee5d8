"""An orthonormal basis of the chosen blocks, and the least-squares fit on them."""

import copy
import math
from typing import Self

import numpy as np
import scipy.linalg

from ..core import linalg, memory
from ..core.types import Array, ArrayLike
from .fit import Fit
from .problem import Problem

_EXACT = 1e-13  # a residual this small, relative to the data, is rounding


class Basis:
    """The QR factorisation of a growing list of blocks.

    A ridge lengthens every column: the block in place i has `√ridge · I` in rows of its own, after the M of the
    data. A candidate is zero in the rows of all chosen blocks, so its overlaps need only the first M.
    """

    def __init__(self, problem: Problem, capacity: int) -> None:
        width, length, _ = problem.systems.shape
        length += capacity * width if problem.ridge else 0
        most, dtype = min(length, capacity * width), problem.data.dtype
        memory.require(2 * most * (length + capacity * width) * dtype.itemsize, f"a basis of {capacity} blocks")
        self.problem = problem
        self.support: list[int] = []
        self._ranks = [0]  # before each block, and after the last
        self._vectors = np.empty((most, length), dtype)
        self._coordinates = np.empty((capacity * width, most), dtype)  # of each chosen column
        self._sources = np.empty(most, np.int64)  # the chosen column behind each vector
        self._coefficients = np.empty(most, dtype)  # of the data
        self.residual = np.zeros(length, dtype)
        self.residual[: len(problem.data)] = problem.data
        self.rounding = _EXACT * self.residual_norm

    @property
    def rank(self) -> int:
        return self._ranks[-1]

    @property
    def residual_norm(self) -> float:
        """The root of the cost, ridge included."""
        return math.sqrt(linalg.energy(self.residual))

    def copy(self) -> Self:
        twin = copy.copy(self)
        for name in ("support", "_ranks", "_vectors", "_coordinates", "_sources", "_coefficients", "residual"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def add(self, block: int) -> tuple[Array, Array]:
        """Append a block. Returns the new vectors and the data's coefficients along them."""
        problem, rank = self.problem, self.rank
        columns = problem.systems.blocks(np.array([block]), problem.run)[0]
        width, length = columns.shape
        first = len(self.support) * width
        if problem.ridge:
            own_rows = math.sqrt(problem.ridge) * np.eye(width, len(self.residual) - length, first)
            columns = np.hstack([columns, own_rows])
        pivots = np.empty(width, np.int64)
        added = problem.run.kernels.extend_basis(
            self._vectors, rank, columns, self._coordinates[first : first + width], pivots
        )
        new = slice(rank, rank + added)
        self._sources[new] = first + pivots[:added]
        self._coefficients[new] = self._vectors[new].conj() @ self.residual
        self.residual -= self._coefficients[new] @ self._vectors[new]
        self.support.append(block)
        self._ranks.append(rank + added)
        return self._vectors[new], self._coefficients[new]

    def remove(self, place: int) -> None:
        """Take out the block in the given place."""
        later, dropped = self.support[place + 1 :], slice(self._ranks[place], self.rank)
        self.residual += self._coefficients[dropped] @ self._vectors[dropped]
        del self.support[place:], self._ranks[place + 1 :]
        for block in later:
            self.add(block)

    def span(self) -> tuple[Array, Array]:
        """All the vectors, and the data's coefficients along them."""
        return self._vectors[: self.rank], self._coefficients[: self.rank]

    def own_span(self, place: int) -> tuple[Array, Array]:
        """As `span`, for the part that is orthogonal to the independent columns of all other blocks."""
        first, last = self._ranks[place : place + 2]
        triangle = self._coordinates[self._sources[first : self.rank], first : self.rank]
        if first == last:
            return self._vectors[:0], self._coefficients[:0]
        units = np.eye(len(triangle), last - first, dtype=triangle.dtype)
        directions = np.linalg.qr(scipy.linalg.solve_triangular(triangle, units, lower=True, check_finite=False))[0].T
        return directions.conj() @ self._vectors[first : self.rank], directions @ self._coefficients[first : self.rank]

    def fit(self, method: str, history: ArrayLike) -> Fit:
        """The least-squares fit on the chosen blocks."""
        problem, support, rows = self.problem, np.array(self.support, np.int64), self.rows()
        residual = self.residual[: len(problem.data)]
        if linalg.energy(rows) * linalg.energy(self._coordinates[: rows.size]) > 1e12 * linalg.energy(problem.data):
            # The weights are so large that their rounding shows in the fit.
            residual = problem.data - np.tensordot(rows, problem.systems.blocks(support, problem.run), 2)
        weights, norm = problem.weights(support, rows), math.sqrt(linalg.energy(residual))
        return Fit(weights, np.flatnonzero(weights.any(axis=0)), norm, method, np.array(history, float))

    def rows(self) -> Array:
        """The least-squares weights of the chosen blocks, (blocks, P); of least norm where there is a choice."""
        width, rank = self.problem.systems.shape[0], self.rank
        coordinates = self._coordinates[: len(self.support) * width, :rank]
        flat = np.zeros(len(coordinates), coordinates.dtype)
        if rank == 0:
            return flat.reshape(-1, width)
        solve = linalg.routine("trtrs", flat.dtype)
        used = np.flatnonzero(coordinates.any(axis=1))
        if rank == len(used):
            flat[self._sources[:rank]] = solve(coordinates[self._sources[:rank]].T, self._coefficients[:rank])[0]
        else:
            q, r = np.linalg.qr(coordinates[used].conj())
            flat[used] = q @ solve(r, self._coefficients[:rank], trans=2)[0]
        return flat.reshape(-1, width)
