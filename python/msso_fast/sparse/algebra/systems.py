"""The system matrices, seen as N blocks `C_n` of P columns each."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...core import checks
from ...core.types import Array
from ...kernels import Operators, Run


class Systems(ABC):
    """P matrices of M rows and N columns. A subclass may hold them in any form; solvers use only these methods."""

    shape: tuple[int, int, int]
    dtype: Any

    @abstractmethod
    def multiply(self, vectors: Array, run: Run) -> Array:
        """`vectors @ systems[p]` for every p, as (P, len(vectors), N)."""

    @abstractmethod
    def fill(self, indices: Array, blocks: Array, run: Run) -> None:
        """Write the columns `systems[p, :, n]` of the given blocks into `blocks`, (len(indices), P, M)."""

    def blocks(self, indices: Array, run: Run) -> Array:
        """What `fill` writes, in a new array."""
        blocks = np.empty((len(indices), *self.shape[:2]), self.dtype)
        self.fill(indices, blocks, run)
        return blocks

    def grams(self, run: Run) -> Array:
        """`C_nᴴ C_n` for every n, as (N, P, P)."""
        width, length, count = self.shape
        grams = np.empty((count, width, width), self.dtype)
        step = max(8, (1 << 15) // (width * length))
        for first in range(0, count, step):
            blocks = self.blocks(np.arange(first, min(first + step, count)), run)
            run.kernels.block_grams(blocks, grams[first : first + step])
        return grams

    def operand(self, run: Run) -> Array | Operators:
        """The form in which kernels take these systems."""
        return Operators(
            self.shape,
            lambda vectors: self.multiply(vectors, run),
            lambda indices: self.blocks(indices, run),
            lambda: self.grams(run),
        )


class DenseSystems(Systems):
    """Systems given as one (P, M, N) array."""

    def __init__(self, array: Array) -> None:
        self.array = array
        self.shape = array.shape
        self.dtype = array.dtype

    def multiply(self, vectors: Array, run: Run) -> Array:
        products = np.empty((self.shape[0], len(vectors), self.shape[2]), self.dtype)
        run.kernels.multiply_systems(self.array, checks.packed(vectors, self.dtype), products, run.threads)
        return products

    def fill(self, indices: Array, blocks: Array, run: Run) -> None:
        run.kernels.gather_blocks(self.array, checks.packed(indices, np.int64), blocks, run.threads)

    def operand(self, run: Run) -> Array:
        return self.array
