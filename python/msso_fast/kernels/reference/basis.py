"""Twin of cpp/sparse/basis.hpp."""

import copy
import math
from typing import Self

import numpy as np
import scipy.linalg

from ...core import linalg
from ...core.types import Array
from .blocks import Operators, dense_operators

_DEPENDENT_COLUMN = 1e-22


class Basis:
    def __init__(self, systems: Array | Operators, data: Array, ridge: float, capacity: int, threads: int, /) -> None:
        self.systems = systems if isinstance(systems, Operators) else dense_operators(systems)
        self.data = data
        self.ridge = ridge
        width, length, _ = self.systems.shape
        length += capacity * width if ridge else 0
        most = min(length, capacity * width)
        self.support: list[int] = []
        self._ranks = [0]
        self.vectors = np.empty((most, length), data.dtype)
        self.coefficients = np.empty(most, data.dtype)
        self._coordinates = np.zeros((capacity * width, most), data.dtype)
        self._sources = np.empty(most, np.int64)
        self.residual = np.zeros(length, data.dtype)
        self.residual[: len(data)] = data

    @property
    def rank(self) -> int:
        return self._ranks[-1]

    @property
    def residual_norm(self) -> float:
        return math.sqrt(linalg.energy(self.residual))

    def copy(self) -> Self:
        twin = copy.copy(self)
        for name in ("support", "_ranks", "vectors", "coefficients", "_coordinates", "_sources", "residual"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def add(self, block: int, /) -> None:
        columns = self.systems.gather(np.array([block]))[0]
        width, length = columns.shape
        first = len(self.support) * width
        if self.ridge:
            columns = np.hstack([columns, math.sqrt(self.ridge) * np.eye(width, len(self.residual) - length, first)])
        new = slice(self.rank, self._extend(columns, first))
        self.coefficients[new] = self.vectors[new].conj() @ self.residual
        self.residual -= self.coefficients[new] @ self.vectors[new]
        self.support.append(block)
        self._ranks.append(new.stop)

    def remove(self, place: int, /) -> None:
        later = self.support[place + 1 :]
        dropped = slice(self._ranks[place], self.rank)
        self.residual += self.coefficients[dropped] @ self.vectors[dropped]
        del self.support[place:], self._ranks[place + 1 :]
        for block in later:
            self.add(block)

    def own_span(self, place: int, /) -> tuple[Array, Array]:
        first, last = self._ranks[place : place + 2]
        if first == last:
            return self.vectors[:0], self.coefficients[:0]
        tail = slice(first, self.rank)
        triangle = self._coordinates[self._sources[tail], tail]
        units = np.eye(len(triangle), last - first, dtype=triangle.dtype)
        directions = np.linalg.qr(scipy.linalg.solve_triangular(triangle, units, lower=True, check_finite=False))[0].T
        return directions.conj() @ self.vectors[tail], directions @ self.coefficients[tail]

    def fit(self, weights: Array, /) -> float:
        rows = self._solution().reshape(-1, len(weights))
        residual = self.residual[: len(self.data)]
        weights[:, self.support] = rows.T
        if linalg.energy(rows) * linalg.energy(self._coordinates[: rows.size]) > 1e12 * linalg.energy(self.data):
            residual = self.data - np.tensordot(rows, self.systems.gather(np.array(self.support)), 2)
        return math.sqrt(linalg.energy(residual))

    def _extend(self, columns: Array, first: int) -> int:
        old = self.vectors[: self.rank]
        rank = self.rank
        coordinates = self._coordinates[first : first + len(columns)]
        coordinates[:, rank:] = 0
        coordinates[:, :rank] = (columns.conj() @ old.T).conj()
        rest = columns - coordinates[:, :rank] @ old
        inverse = linalg.reciprocal(linalg.norms(columns) ** 2)
        while rank < min(len(old) + len(columns), len(self.vectors)):
            shares = linalg.norms(rest) ** 2 * inverse
            pivot = int(np.argmax(shares * (1 + 1e-9) >= shares.max()))
            if shares[pivot] <= _DEPENDENT_COLUMN:
                break
            unit = self.vectors[rank] = rest[pivot] / np.linalg.norm(rest[pivot])
            along = coordinates[:, rank] = (rest @ unit.conj()) * (inverse > 0)
            rest -= along[:, None] * unit
            self._sources[rank] = first + pivot
            inverse[pivot] = 0
            rank += 1
        fresh = self.vectors[len(old) : rank]
        fresh -= (fresh.conj() @ old.T).conj() @ old
        fresh[...] = np.linalg.inv(np.linalg.cholesky(fresh @ fresh.conj().T)) @ fresh
        return rank

    def _solution(self) -> Array:
        rank = self.rank
        coordinates = self._coordinates[: len(self.support) * self.systems.shape[0], :rank]
        flat = np.zeros(len(coordinates), coordinates.dtype)
        if rank == 0:
            return flat
        solve = linalg.routine("trtrs", flat.dtype)
        used = np.flatnonzero(coordinates.any(axis=1))
        if rank == len(used):
            flat[self._sources[:rank]] = solve(coordinates[self._sources[:rank]].T, self.coefficients[:rank])[0]
        else:
            q, r = np.linalg.qr(coordinates[used].conj())
            flat[used] = q @ solve(r, self.coefficients[:rank], trans=2)[0]
        return flat
