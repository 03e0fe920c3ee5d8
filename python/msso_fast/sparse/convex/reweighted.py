"""The weighted ridge problem at the heart of IRLS and Newton's method.

For weights `v ≥ 0`, minimising `‖data − Σ C_n h_n‖² + Σ ‖h_n‖² / v_n` gives the residual `r = A⁻¹ data` with
`A = I + Σ v_n C_n C_nᴴ`, and `h_n = v_n C_nᴴ r`. It is factorised on whichever side is cheaper.
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np

from ...core import linalg, memory
from ...core.types import Array
from .working_set import WorkingSet

_SINGLE_FROM = 128  # rows, from which a factorisation in single precision repays the refinement that it needs


def factoring_work(blocks: WorkingSet, active: int) -> tuple[float, float]:
    """Multiply-adds to factorise on the side of the data, and on the side of the unknowns."""
    length, columns = blocks.length, active * blocks.width
    data_side = length**2 * (active * blocks.covariance_width() / 2 + length / 6) / (2 if length >= _SINGLE_FROM else 1)
    return data_side if 4 * columns > length else math.inf, columns**2 * (columns / 6 + length / 8)


class Reweighted(ABC):
    """The solution for one set of weights on a working set."""

    weights: Array
    rows: Array
    residual: Array

    @abstractmethod
    def curvature(self, places: Array, correlations: Array) -> Array:
        """`Re(c_nᴴ C_nᴴ A⁻¹ C_m c_m)` for the blocks now in the given places of the set."""


def reweighted(
    blocks: WorkingSet, weights: Array, accuracy: float = 1e-11, near: Reweighted | None = None
) -> Reweighted:
    """Solve the ridge problem for `weights`, to about that relative error of the residual.

    `near` is a solution for nearly the same weights, whose factorisation is tried first.
    """
    if isinstance(near, _DataSide) and (point := _DataSide(blocks, weights, near.factor, accuracy)).accurate:
        return point
    data_side, unknown_side = factoring_work(blocks, int(np.count_nonzero(weights)))
    with blocks.problem.run.threaded_blas(min(data_side, unknown_side)):
        if unknown_side <= data_side:
            return _UnknownSide(blocks, weights)
        if blocks.length >= _SINGLE_FROM:
            with suppress(np.linalg.LinAlgError):
                single = np.complex64 if blocks.dtype.kind == "c" else np.float32
                if (point := _DataSide(blocks, weights, _factorised(blocks, weights, single), accuracy)).accurate:
                    return point
        return _DataSide(blocks, weights, _factorised(blocks, weights, blocks.dtype), accuracy)


def _factorised(blocks: WorkingSet, weights: Array, dtype: Any) -> linalg.Cholesky:
    memory.require(3 * blocks.length**2 * blocks.dtype.itemsize, "a Newton or IRLS step", "use method='rbrs'")
    return linalg.Cholesky(linalg.add_to_diagonal(blocks.covariance(weights, dtype), 1))


def _real_gram(rows: Array) -> Array:
    parts = np.ascontiguousarray(rows).view(np.float64)
    return parts @ parts.T


class _DataSide(Reweighted):
    """Solves with an approximate factorisation of the M × M matrix A, and refines the solution in double precision."""

    def __init__(self, blocks: WorkingSet, weights: Array, factor: linalg.Cholesky, accuracy: float) -> None:
        self._blocks, self.weights, self.factor = blocks, weights, factor
        error, solved = blocks.problem.data, np.zeros_like(blocks.problem.data)
        size, last = math.sqrt(linalg.energy(error)), math.inf
        self.rows, self.accurate = np.zeros((len(blocks), blocks.width), error.dtype), False
        while size < last / 4 and not self.accurate:
            step = factor.solve((error / size).astype(factor.lower.dtype)).astype(error.dtype) * size
            solved += step
            self.rows += weights[:, None] * blocks.correlate(step)
            self.residual = blocks.residual(self.rows)
            error = self.residual - solved
            size, last = math.sqrt(linalg.energy(error)), size
            self.accurate = size <= accuracy * math.sqrt(linalg.energy(solved))

    def curvature(self, places: Array, correlations: Array) -> Array:
        images = self._blocks.images(correlations, places)
        unit = math.sqrt(linalg.energy(images)) or 1.0
        images *= 1 / unit
        return unit**2 * _real_gram(self.factor.whiten(images.astype(self.factor.lower.dtype)).astype(images.dtype))


class _UnknownSide(Reweighted):
    """Factorises `I + √v Cᴴ C √v` on the active columns, and applies A⁻¹ by Woodbury's identity."""

    def __init__(self, blocks: WorkingSet, weights: Array) -> None:
        self._blocks, self.weights = blocks, weights
        self._active = blocks.indices[weights > 0]
        self.rows = np.zeros((len(blocks), blocks.width), blocks.dtype)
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
        products = (correlations.conj()[:, None] @ gram_rows)[places, 0]  # (C_n c_n)ᴴ times every column
        own = products.reshape(len(places), len(blocks), width)[:, places]
        curvature = np.einsum("nmp,mp->nm", own, correlations[places]).real
        if len(self._active):
            columns = np.repeat(np.isin(blocks.indices, self._active), width)
            curvature = curvature - _real_gram(self._factor.whiten(products[:, columns] * self._roots))
        return curvature
