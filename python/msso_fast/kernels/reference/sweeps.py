"""Twin of cpp/sparse/sweeps.hpp."""

import functools
import itertools
import math

import numpy as np

from ...core import linalg
from ...core.types import Array
from .columns import Columns
from .gap import group_norms
from .shrinkage import best_entry, best_length


class Sweeps:
    def __init__(
        self, columns: Columns, starts: Array, lam: float, weights: Array, values: Array, vectors: Array
    ) -> None:
        self._columns = columns
        self._spans = list(map(slice, starts[:-1].tolist(), starts[1:].tolist()))
        self._lam = lam
        self._weights = weights
        self._values = values
        self._vectors = vectors
        self._diagonal = functools.cache(lambda j: columns.gram(slice(j, j + 1)).item().real)
        self._starts = starts
        self._awake = np.ones(len(self._spans), bool)

    def rest_zero_groups(self) -> None:
        self._awake = group_norms(self._weights, self._starts) > 0

    def wake(self, correlations: Array) -> None:
        self.rest_zero_groups()
        self._awake |= group_norms(correlations, self._starts) > self._lam

    def zero_resting_groups(self) -> None:
        for span in itertools.compress(self._spans, ~self._awake & (group_norms(self._weights, self._starts) > 0)):
            self._columns.add(span, self._weights[:, span])
            self._weights[:, span] = 0

    def visit_groups(self, moves_all: bool) -> None:
        lam = self._lam
        singles = moves_all and self._vectors.shape[1] == 1
        for span in itertools.compress(self._spans, self._awake):
            old = self._weights[:, span]
            correlation = self._columns.correlate(span)
            length = math.sqrt(linalg.energy(old))
            if length == 0 and linalg.energy(correlation) <= lam**2 and (self._values[span.start] or not singles):
                continue
            values, vectors = self._spectrum(span)
            adjoint = vectors.conj().T
            parts = correlation @ adjoint + values * (old @ adjoint)
            active = linalg.energy(parts) > lam**2 and values[-1] > 0
            if active and length > 0 and not moves_all:
                continue
            new = np.zeros_like(old)
            if active:
                length = best_length(values, linalg.column_energies(parts), lam, length)
                new = (parts * (length / (values * length + lam))) @ vectors
            self._columns.add(span, old - new)
            old[...] = new

    def shrink_entries(self) -> None:
        for i in range(self._vectors.shape[1]):
            for span in self._spans:
                j = span.start + i
                if j >= span.stop or not (total := linalg.energy(self._weights[:, span])):
                    continue
                column = slice(j, j + 1)
                diagonal = self._diagonal(j)
                before = self._weights[:, column].copy()
                correlations = self._columns.correlate(column)
                for p, (old, correlation) in enumerate(zip(before.ravel().tolist(), correlations.ravel().tolist())):
                    rest = max(total - abs(old) ** 2, 0.0)
                    self._weights[p, j] = new = best_entry(correlation + diagonal * old, diagonal, rest, self._lam, old)
                    total = rest + abs(new) ** 2
                self._columns.add(column, before - self._weights[:, column])

    def _spectrum(self, span: slice) -> tuple[Array, Array]:
        values = self._values[span]
        vectors = self._vectors[span, : len(values)]
        if values[-1] == 0:
            found, directions = np.linalg.eigh(self._columns.gram(span))
            values[...] = np.maximum(found, 0)
            vectors[...] = directions.T
        return values, vectors
