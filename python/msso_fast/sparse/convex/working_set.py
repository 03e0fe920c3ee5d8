"""The few blocks that a solver works on, with what has been computed about them."""

import numpy as np

from ...core import linalg, memory
from ...core.types import Array
from ..problem import Problem


class WorkingSet:
    """Copies of the chosen blocks. What is derived from them is computed on demand, and kept as the set changes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.width, self.length, _ = problem.systems.shape
        dtype = problem.data.dtype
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
        return self._store[: len(self)]

    @property
    def columns(self) -> Array:
        """(blocks · P, M)."""
        return self.blocks.reshape(-1, self.length)

    def keep(self, wanted: Array) -> Array:
        """Drop the blocks where `wanted` is false. Returns the old place of each block that is left."""
        order = wanted.nonzero()[0]
        self.indices, self._store[: len(order)] = self.indices[order], self._store[order]
        self._grams = self._grams[wanted[: len(self._grams)]]
        self._values, self._vectors = (part[wanted[: len(part)]] for part in (self._values, self._vectors))
        known = np.repeat(wanted, self.width)[: len(self._gram)]
        self._gram = self._gram[known][:, known]
        return order

    def extend(self, indices: Array) -> None:
        """Append blocks."""
        systems, old, total = self.problem.systems, len(self), len(self) + len(indices)
        if total > len(self._store):
            room = min(4 * total, systems.shape[2])  # pages are not touched until they are used
            memory.require(total * self.width * self.length * self._store.itemsize, f"{total} active blocks")
            store, self._store = self._store, np.empty((room, self.width, self.length), self._store.dtype)
            self._store[:old] = store[:old]
        systems.fill(indices, self._store[old:total], self.problem.run)
        self.indices = np.concatenate([self.indices, indices])

    def residual(self, rows: Array) -> Array:
        """`data − Σ C_n rows[n]`."""
        return self.problem.data - rows.ravel() @ self.columns

    def correlate(self, vector: Array) -> Array:
        """`C_nᴴ vector`, as (blocks, P)."""
        return (self.columns @ vector.conj()).conj().reshape(-1, self.width)

    def grams(self) -> Array:
        """`C_nᴴ C_n` of each block."""
        if (known := len(self._grams)) < len(self):
            fresh = np.empty((len(self) - known, self.width, self.width), self._grams.dtype)
            self.problem.run.kernels.block_grams(self.blocks[known:], fresh)
            self._grams = np.concatenate([self._grams, fresh])
        return self._grams

    def spectra(self) -> tuple[Array, Array]:
        """The eigenvalues of each of `grams`, ascending, and its eigenvectors as rows."""
        if (known := len(self._values)) < len(self):
            values, vectors = np.linalg.eigh(self.grams()[known:])
            self._values = np.concatenate([self._values, np.maximum(values, 0)])
            self._vectors = np.ascontiguousarray(np.concatenate([self._vectors, vectors.transpose(0, 2, 1)]))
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
