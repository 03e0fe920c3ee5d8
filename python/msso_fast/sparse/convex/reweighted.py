"""The weighted ridge problem at the heart of IRLS and Newton's method.

For weights `v ≥ 0`, minimising `‖data − Σ C_n h_n‖² + Σ ‖h_n‖² / v_n` gives the residual `r = A⁻¹ data` with
`A = I + Σ v_n C_n C_nᴴ`, and `h_n = v_n C_nᴴ r`. It is factorised on whichever side is cheaper.
"""

from abc import ABC, abstractmethod

import numpy as np

from ...core import linalg, memory
from ...core.types import Array
from .working_set import WorkingSet


def work(length: int, columns: int) -> tuple[float, float]:
    """Multiply-adds to factorise on the side of the data, and on the side of the unknowns."""
    return length**2 * (columns / 2 + length / 6), columns**2 * (columns / 6 + length / 8)


class Reweighted(ABC):
    """The solution for one set of weights on a working set."""

    weights: Array
    rows: Array
    residual: Array

    @abstractmethod
    def curvature(self, places: Array, correlations: Array) -> Array:
        """`Re(c_nᴴ C_nᴴ A⁻¹ C_m c_m)` for the blocks now in the given places of the set."""


def reweighted(blocks: WorkingSet, weights: Array) -> Reweighted:
    """Solve the ridge problem for `weights`."""
    data_side, unknown_side = work(blocks.length, blocks.width * int(np.count_nonzero(weights)))
    with blocks.problem.run.threaded_blas(min(data_side, unknown_side)):
        return _DataSide(blocks, weights) if data_side < unknown_side else _UnknownSide(blocks, weights)


def _images(blocks: Array, correlations: Array) -> Array:
    return (correlations[:, None, :] @ blocks)[:, 0]


def _real_gram(rows: Array) -> Array:
    parts = np.ascontiguousarray(rows).view(np.float64)
    return parts @ parts.T


class _DataSide(Reweighted):
    """Factorises the M × M matrix A itself."""

    def __init__(self, blocks: WorkingSet, weights: Array) -> None:
        memory.require(2 * blocks.length**2 * blocks.blocks.itemsize, "a Newton or IRLS step", "use method='rbrs'")
        active = weights.nonzero()[0]
        scaled = blocks.blocks[active]
        scaled.view(np.float64)[...] *= np.sqrt(weights[active])[:, None, None]
        self._blocks, self.weights = blocks, weights
        self._factor = linalg.Cholesky(linalg.add_to_diagonal(linalg.outer_sum(scaled.reshape(-1, blocks.length)), 1))
        solved = self._factor.solve(blocks.problem.data)
        self.rows = weights[:, None] * blocks.correlate(solved)
        self.residual = blocks.residual(self.rows)
        if linalg.energy(error := self.residual - solved) > 1e-22 * linalg.energy(solved):
            self.rows += weights[:, None] * blocks.correlate(self._factor.solve(error))
            self.residual = blocks.residual(self.rows)

    def curvature(self, places: Array, correlations: Array) -> Array:
        return _real_gram(self._factor.whiten(_images(self._blocks.blocks, correlations)[places]))


class _UnknownSide(Reweighted):
    """Factorises `I + √v Cᴴ C √v` on the active columns, and applies A⁻¹ by Woodbury's identity."""

    def __init__(self, blocks: WorkingSet, weights: Array) -> None:
        self._blocks, self.weights = blocks, weights
        self._active = blocks.indices[weights > 0]
        self.rows = np.zeros((len(blocks), blocks.width), blocks.blocks.dtype)
        self.residual = blocks.problem.data
        if not len(self._active):
            return
        columns = np.repeat(weights > 0, blocks.width).nonzero()[0]
        self._roots = np.repeat(np.sqrt(weights[weights > 0]), blocks.width)
        matrix = blocks.gram()[columns].take(columns, axis=1)
        matrix *= np.outer(self._roots, self._roots)
        self._factor = linalg.Cholesky(linalg.add_to_diagonal(matrix, 1).T)  # the transpose is the conjugate
        pull = blocks.correlate(self.residual).ravel()[columns]
        self.rows.ravel()[columns] = self._roots * self._factor.solve((self._roots * pull).conj()).conj()
        self.residual = blocks.residual(self.rows)

    def curvature(self, places: Array, correlations: Array) -> Array:
        blocks, width = self._blocks, self._blocks.width
        gram_rows = blocks.gram().reshape(len(blocks), width, -1)
        products = _images(gram_rows, correlations.conj())[places]  # (C_n c_n)ᴴ times every column
        own = products.reshape(len(places), len(blocks), width)[:, places]
        curvature = np.einsum("nmp,mp->nm", own, correlations[places]).real
        if len(self._active):
            columns = np.repeat(np.isin(blocks.indices, self._active), width)
            curvature = curvature - _real_gram(self._factor.whiten(products[:, columns] * self._roots))
        return curvature
