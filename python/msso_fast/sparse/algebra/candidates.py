"""How much each group of one matrix would lower the residual."""

import copy
from typing import Self

import numpy as np

from ...core import linalg
from ...core.types import Array
from ...kernels import Run
from .basis import MatrixBasis

_DEPENDENT = 1e-13  # share of a column's energy that projection leaves, below which that is rounding
_TOGETHER = 256  # columns whose Gram matrix is formed at once


class MatrixCandidates:
    """For every group, its Gram matrix and its correlation with each output, both projected off a basis.

    Columns are taken at unit length. Groups of one size are kept together.
    """

    def __init__(self, basis: MatrixBasis, correlations: Array, run: Run) -> None:
        self._matrix = basis.matrix
        self._groups = basis.groups
        self._run = run
        self.rank = 0
        self._units = linalg.reciprocal(np.sqrt(basis.matrix.energies()))
        self._members = [np.flatnonzero(basis.groups.sizes == size) for size in np.unique(basis.groups.sizes)]
        self._columns = [basis.groups.columns(members).reshape(len(members), -1) for members in self._members]
        self._grams = [self._grams_of(columns) for columns in self._columns]
        self._inverses: Array | None = None
        self._correlations = correlations.copy()
        self._energies = linalg.column_energies(correlations)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._correlations = self._correlations.copy()
        twin._energies = self._energies.copy()
        return twin

    def best(self, excluded: list[int]) -> tuple[int, float]:
        """The group that would lower the squared residual most, and by how much."""
        singles = self._groups.numbers is None
        gains = self._energies * self._of_singles() if singles else self._gains_of_groups()
        gains[excluded] = 0
        best = int((gains >= gains.max() * (1 - 1e-11)).argmax())
        return best, float(gains[best])

    def _of_singles(self) -> Array:
        """One over each column's projected energy."""
        if self._inverses is None:
            self._inverses = np.square(self._units) * linalg.reciprocal(self._grams[0][:, 0, 0].real, _DEPENDENT)
        return self._inverses

    def _gains_of_groups(self) -> Array:
        gains = np.zeros(self._groups.count)
        for members, columns, grams in zip(self._members, self._columns, self._grams):
            values, vectors = np.linalg.eigh(grams)
            correlations = self._correlations[:, columns] * self._units[columns]
            along_vectors = correlations.transpose(1, 0, 2) @ vectors.conj()
            energies = np.square(np.abs(along_vectors)).sum(axis=1)
            gains[members] = (energies * linalg.reciprocal(values, _DEPENDENT)).sum(axis=1)
        return gains

    def project(self, basis: MatrixBasis) -> None:
        """Off the vectors that the basis has gained."""
        self._update(basis.vectors_from(self.rank), basis.data, -1)

    def release(self, basis: MatrixBasis, place: int) -> float:
        """Undo the projection off one group. Returns what the squared residual gains without it."""
        return self._update(basis.own_span(place), basis.data, 1)

    def correlate(self, basis: MatrixBasis) -> None:
        """Follow the residual of the basis, and leave the Gram matrices as they are."""
        self._update(basis.vectors_from(self.rank), basis.data, -1, grams=False)

    def subtract(self, group: int) -> None:
        """Take a group's own fit out of the residual."""
        columns = self._groups.columns(np.array([group]))
        units = self._units[columns]
        overlaps = self._matrix.correlate(self._matrix.dense_columns(columns) * units[:, None])
        gram = overlaps[:, columns] * units
        correlations = self._correlations[:, columns] * units
        steps = np.linalg.lstsq(gram.T, correlations.T, _DEPENDENT)[0]
        self._run.kernels.project_outputs(np.ascontiguousarray(-steps.T), overlaps, self._correlations, self._energies)

    def _grams_of(self, columns: Array) -> Array:
        count, size = columns.shape
        if size == 1:
            return (self._units[columns] > 0).astype(self._matrix.dtype)[:, :, None]
        grams = np.empty((count, size, size), self._matrix.dtype)
        step = max(1, _TOGETHER // size)
        for first in range(0, count, step):
            some = columns[first : first + step]
            rows = self._matrix.columns(some.ravel())
            products = self._matrix.products(rows, rows).reshape(*some.shape, *some.shape)
            grams[first : first + step] = np.einsum("gjgi->gij", products)
        units = self._units[columns]
        return grams * units[:, :, None] * units[:, None, :]

    def _update(self, vectors: Array, data: Array, sign: int, grams: bool = True) -> float:
        overlaps = self._matrix.correlate(vectors)
        coefficients = data @ vectors.conj().T
        self._run.kernels.project_outputs(sign * coefficients, overlaps, self._correlations, self._energies)
        self.rank -= sign * len(vectors)
        if grams:
            self._inverses = None
            parts = [(overlaps * self._units)[:, columns] for columns in self._columns]
            self._grams = [
                old + sign * np.einsum("rgi,rgj->gij", part, part.conj()) for old, part in zip(self._grams, parts)
            ]
        return linalg.energy(coefficients)
