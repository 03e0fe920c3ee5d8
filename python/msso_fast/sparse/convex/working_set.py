"""The few blocks that a solver works on, with what has been computed about them."""

import functools
from typing import Any

import numpy as np

from ...core import linalg, memory
from ...core.types import Array
from ..modulated import ModulatedSystems
from ..problem import Problem


class WorkingSet:
    """Copies of the chosen blocks. What is derived from them is computed on demand, and kept as the set changes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.width, self.length, _ = problem.systems.shape
        self.dtype = dtype = problem.data.dtype
        self._filled = 0
        self.indices: Array = np.empty(0, np.int64)
        self._store = np.empty((0, self.width, self.length), dtype)
        self._gram = np.empty((0, 0), dtype)
        self._grams = self._vectors = np.empty((0, self.width, self.width), dtype)
        self._values = np.empty((0, self.width))

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def blocks(self) -> Array:
        """(blocks, P, M)."""
        systems, old, total = self.problem.systems, self._filled, len(self)
        if total > len(self._store):
            memory.require(total * self.width * self.length * self.dtype.itemsize, f"{total} active blocks")
            room = min(4 * total, systems.shape[2])  # pages are not touched until they are used
            store, self._store = self._store, np.empty((room, self.width, self.length), self.dtype)
            self._store[:old] = store[:old]
        if old < total:
            systems.fill(self.indices[old:], self._store[old:total], self.problem.run)
            self._filled = total
        return self._store[:total]

    @property
    def columns(self) -> Array:
        """(blocks · P, M)."""
        return self.blocks.reshape(-1, self.length)

    def keep(self, wanted: Array) -> Array:
        """Drop the blocks where `wanted` is false. Returns the old place of each block that is left."""
        order = wanted.nonzero()[0]
        self.indices, held = self.indices[order], order[order < self._filled].tolist()
        for place, source in enumerate(held):
            if place != source:
                self._store[place] = self._store[source]
        self._filled = len(held)
        self._grams = self._grams[wanted[: len(self._grams)]]
        self._values, self._vectors = (part[wanted[: len(part)]] for part in (self._values, self._vectors))
        # A Gram matrix that lags behind the set is no longer in use.
        known = np.repeat(wanted & (len(self._gram) == len(wanted) * self.width), self.width).nonzero()[0]
        self._gram = self._gram[known].take(known, axis=1)
        return order

    def extend(self, indices: Array) -> None:
        """Append blocks."""
        self.indices = np.concatenate([self.indices, indices])

    def residual(self, rows: Array) -> Array:
        """`data − Σ C_n rows[n]`."""
        return self.problem.data - rows.ravel() @ self.columns

    def correlate(self, vector: Array) -> Array:
        """`C_nᴴ vector`, as (blocks, P)."""
        return (self.columns @ vector.conj()).conj().reshape(-1, self.width)

    def images(self, rows: Array, places: Array) -> Array:
        """`C_n rows[n]` for the blocks in the given places, as (len(places), M)."""
        return (rows[:, None, :] @ self.blocks)[places, 0]

    def covariance(self, weights: Array, dtype: Any) -> Array:
        """The lower triangle of `Σ weights[n] C_n C_nᴴ`."""
        return _outer_sum(self.blocks, weights, dtype)

    def covariance_width(self) -> int:
        """The columns that each block costs `covariance`."""
        return self.width

    def grams(self) -> Array:
        """`C_nᴴ C_n` of each block."""
        if (known := len(self._grams)) < len(self):
            self._grams = linalg.padded(self._grams, len(self))
            self.problem.run.kernels.block_grams(self.blocks[known:], self._grams[known:])
        return self._grams

    def spectra(self) -> tuple[Array, Array]:
        """Room for the eigenvalues and eigenvectors of each of `grams`, which RBRS fills in as it needs them."""
        if len(self._values) < len(self):
            self._values, self._vectors = (
                linalg.padded(self._values, len(self)),
                linalg.padded(self._vectors, len(self)),
            )
        return self._values, self._vectors

    def gram(self) -> Array:
        """The inner products of all columns."""
        known, size = len(self._gram), len(self) * self.width
        if known < size:
            memory.require(3 * size**2 * self._gram.itemsize, f"the Gram matrix of {len(self)} active blocks")
            gram = np.empty((size, size), self._gram.dtype)
            gram[:known, :known] = self._gram
            with self.problem.run.threaded_blas(size * (size - known) * self.length):
                gram[:, known:] = linalg.inner_products(self.columns, self.columns[known:])
            gram[known:, :known] = gram[:known, known:].conj().T
            self._gram = gram
        return self._gram


class ModulatedSet(WorkingSet):
    """The same through carriers and envelopes, for a P-th of the work."""

    def __init__(self, problem: Problem, systems: ModulatedSystems) -> None:
        super().__init__(problem)
        self._systems, self._envelopes = systems, systems.envelopes
        self._carriers = systems.carriers(self.indices)
        self._unit = unit = float(np.abs(self._envelopes).max()) or 1.0  # keeps both factors within single precision
        self._envelope_sum = functools.cache(lambda dtype: linalg.outer_sum((systems.envelopes / unit).astype(dtype)))

    def keep(self, wanted: Array) -> Array:
        self._carriers, self._filled = self._carriers[wanted], 0
        return super().keep(wanted)

    def extend(self, indices: Array) -> None:
        super().extend(indices)
        self._carriers = np.concatenate([self._carriers, self._systems.carriers(indices)])

    def residual(self, rows: Array) -> Array:
        return self.problem.data - ((rows.T @ self._carriers) * self._envelopes).sum(axis=0)

    def correlate(self, vector: Array) -> Array:
        return (self._carriers @ (self._envelopes * vector.conj()).T).conj()

    def images(self, rows: Array, places: Array) -> Array:
        return (rows[places] @ self._envelopes) * self._carriers[places]

    def covariance(self, weights: Array, dtype: Any) -> Array:
        covariance = _outer_sum(self._carriers[:, None], weights * self._unit**2, dtype)
        covariance *= self._envelope_sum(dtype)
        return covariance

    def covariance_width(self) -> int:
        return 1


def working_set(problem: Problem) -> WorkingSet:
    """An empty set, of the kind that suits the systems."""
    return (
        ModulatedSet(problem, problem.systems) if isinstance(problem.systems, ModulatedSystems) else WorkingSet(problem)
    )


def _outer_sum(blocks: Array, weights: Array, dtype: Any) -> Array:
    active, real = weights.nonzero()[0], np.finfo(dtype).dtype
    scaled = np.empty((len(active), *blocks.shape[1:]), dtype)
    for first in range(0, len(active), 16):  # a few at a time stay in cache
        part = active[first : first + 16]
        np.multiply(
            blocks[part].view(float), np.sqrt(weights[part])[:, None, None], out=scaled[first : first + 16].view(real)
        )
    return linalg.outer_sum(scaled.reshape(-1, blocks.shape[2]))
