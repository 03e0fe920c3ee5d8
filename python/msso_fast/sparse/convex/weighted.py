"""Reduces a problem with block weights to one without."""

import numpy as np
import scipy.linalg

from ...core import checks, linalg
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ...kernels import Run
from ..problem import Problem
from ..systems import Systems


class WeightedSystems(Systems):
    """Each block divided by its weight, and projected off the span of the unpenalised blocks.

    Unpenalised and excluded blocks become zero, so no solver takes them.
    """

    def __init__(self, problem: Problem, block_weights: ArrayLike) -> None:
        self._whole, self.shape, self.dtype = problem, problem.systems.shape, problem.systems.dtype
        weights = checked_weights(block_weights, self.shape[2])
        self._free = np.flatnonzero(weights == 0)
        self._factors = 1 / np.where(weights > 0, weights, np.inf)
        self._free_columns = problem.systems.blocks(self._free, problem.run).reshape(-1, self.shape[1]).T
        self._span = scipy.linalg.orth(self._free_columns) if len(self._free) else self._free_columns

    def reduced(self) -> Problem:
        """The problem without weights."""
        data = self._project(self._whole.data)
        if linalg.energy(data) <= 1e-26 * linalg.energy(self._whole.data):  # the free blocks fit everything
            data = np.zeros_like(data)
        return Problem(self, data, self._whole.run)

    def restore(self, indices: Array, rows: Array) -> tuple[Array, Array]:
        """The indices and rows of the whole problem, from those of the reduced one."""
        penalised = self._factors[indices] > 0
        indices, rows = indices[penalised], (rows * self._factors[indices, None])[penalised]
        rest = self._whole.data - np.tensordot(rows, self._whole.systems.blocks(indices, self._whole.run), 2)
        free_rows = np.linalg.lstsq(self._free_columns, rest, rcond=None)[0].reshape(-1, self.shape[0])
        return np.concatenate([indices, self._free]), np.concatenate([rows, free_rows])

    def multiply(self, vectors: Array, run: Run) -> Array:
        return self._whole.systems.multiply(self._project(vectors.conj()).conj(), run) * self._factors

    def fill(self, indices: Array, blocks: Array, run: Run) -> None:
        self._whole.systems.fill(indices, blocks, run)
        blocks[...] = self._project(blocks) * self._factors[indices, None, None]

    def _project(self, rows: Array) -> Array:
        return rows - (rows @ self._span.conj()) @ self._span.T if len(self._free) else rows


def checked_weights(block_weights: ArrayLike, count: int) -> Array:
    weights = checks.real("block_weights", checks.numeric("block_weights", block_weights))
    if weights.shape != (count,):
        raise InputError(f"block_weights has shape {weights.shape}; it must be ({count},), one for each block or group")
    if not (weights >= 0).all():
        raise InputError("block_weights holds NaN or a negative value; use 0 for unpenalised and inf for excluded")
    return weights
