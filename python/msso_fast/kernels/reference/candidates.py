"""Twin of cpp/sparse/candidates.hpp."""

import copy
from typing import Self

import numpy as np

from ...core import linalg
from ...core.types import Array
from .basis import Basis

_DEPENDENT_PIVOT = 1e-13


class Candidates:
    def __init__(self, basis: Basis, /) -> None:
        self._systems = basis.systems
        self._ridge = basis.ridge
        self.rank = 0
        self._grams = np.array(self._systems.grams())
        diagonals = np.einsum("npp->np", self._grams)
        diagonals += basis.ridge
        self._inverses = linalg.reciprocal(diagonals.real)
        self._correlations = self._correlated(basis.data)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._grams = self._grams.copy()
        twin._correlations = self._correlations.copy()
        return twin

    def best(self, excluded: list[int], /) -> tuple[int, float]:
        grams = self._grams.copy()
        correlations = self._correlations.copy()
        inverses = self._inverses.copy()
        block = np.arange(len(grams))
        gains = np.zeros(len(grams))
        for _ in range(grams.shape[1]):
            shares = np.einsum("npp->np", grams).real * inverses
            pivot = shares.argmax(axis=1)
            row = grams[block, pivot]
            value = correlations[block, pivot]
            reciprocal = linalg.reciprocal(row[block, pivot].real * (shares[block, pivot] > _DEPENDENT_PIVOT))
            gains += np.abs(value) ** 2 * reciprocal
            factor = row.conj() * reciprocal[:, None]
            grams -= factor[:, :, None] * row[:, None, :]
            correlations -= factor * value[:, None]
            inverses[block, pivot] = 0
        gains[excluded] = 0
        best = int((gains >= gains.max() * (1 - 1e-11)).argmax())
        return best, float(gains[best])

    def project(self, basis: Basis, /) -> None:
        fresh = slice(self.rank, basis.rank)
        self._update(basis.vectors[fresh], basis.coefficients[fresh], -1)

    def release(self, basis: Basis, place: int, /) -> float:
        vectors, coefficients = basis.own_span(place)
        self._update(vectors, coefficients, 1)
        return linalg.energy(coefficients)

    def correlate(self, basis: Basis, /) -> None:
        self._correlations = self._correlated(basis.residual[: len(basis.data)])

    def subtract(self, block: int, /) -> None:
        unit = np.sqrt(self._inverses[block])
        gram = unit[:, None] * self._grams[block] * unit
        correlation = unit * self._correlations[block]
        step = unit * np.linalg.lstsq(gram, correlation, rcond=_DEPENDENT_PIVOT)[0]
        self._correlations -= self._correlated(step @ self._systems.gather(np.array([block]))[0])
        self._correlations[block] -= self._ridge * step

    def _correlated(self, vector: Array) -> Array:
        return np.conjugate(self._systems.multiply(vector.conj()[None])[:, 0].T, order="C")

    def _update(self, vectors: Array, coefficients: Array, sign: int) -> None:
        width, length, _ = self._systems.shape
        for first in range(0, len(vectors), step := max(width, 32)):
            part = slice(first, first + step)
            overlaps = np.ascontiguousarray(self._systems.multiply(vectors[part, :length].conj()).transpose(2, 0, 1))
            signed = sign * overlaps.conj()
            self._grams += signed @ overlaps.transpose(0, 2, 1)
            self._correlations += signed @ coefficients[part]
        self.rank -= sign * len(vectors)
