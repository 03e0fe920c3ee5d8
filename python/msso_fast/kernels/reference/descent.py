"""Twins of cpp/sparse/descent.hpp."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...core import linalg
from ...core.types import Array
from .sweeps import sweep_columns, sweep_rows

Descent: TypeAlias = tuple[int, float, float]

DEPTH = 5


def duality_gap(lam: float, rows: Array, residual: Array, correlations: Array, largest: float, /) -> float:
    penalty, along = lam * linalg.norms(rows).sum(), np.vdot(rows, correlations).real
    return linalg.relative_gap(lam, largest, linalg.energy(residual) / 2, penalty, along)


def descend_by_rows(
    blocks: Array,
    data: Array,
    lam: float,
    goal: float,
    steps: int,
    rows: Array,
    residual: Array,
    grams: Array,
    values: Array,
    vectors: Array,
    /,
) -> Descent:
    return descend(
        blocks,
        data,
        lam,
        goal,
        steps,
        rows,
        residual,
        lambda: sweep_rows(blocks, grams, values, vectors, lam, rows, residual),
    )


def descend_by_columns(
    blocks: Array, data: Array, lam: float, goal: float, steps: int, rows: Array, residual: Array, grams: Array, /
) -> Descent:
    return descend(
        blocks, data, lam, goal, steps, rows, residual, lambda: sweep_columns(blocks, grams, lam, rows, residual)
    )


def descend(
    blocks: Array,
    data: Array,
    lam: float,
    goal: float,
    steps: int,
    rows: Array,
    residual: Array,
    step: Callable[[], None],
) -> Descent:
    def cost_of(point: Array, misfit: Array) -> float:
        return linalg.energy(misfit) / 2 + lam * float(linalg.norms(point).sum())

    columns, iterates, taken = blocks.reshape(-1, len(data)), np.empty((DEPTH + 1, *rows.shape), rows.dtype), 0
    while True:
        iterates[0], depth = rows, min(DEPTH, steps - taken)
        for i in range(depth):
            step()
            iterates[i + 1] = rows
        taken += depth
        correlations = (columns @ residual.conj()).conj().reshape(rows.shape)
        gap = duality_gap(lam, rows, residual, correlations, float(linalg.norms(correlations).max(initial=0)))
        cost = cost_of(rows, residual)
        if gap > goal and depth == DEPTH:
            guess = _extrapolate(iterates)
            if cost_of(guess, rest := data - guess.ravel() @ columns) <= cost:
                rows[...], residual[...] = guess, rest
        if gap <= goal or taken == steps:
            return taken, gap, cost


def anderson_shares(iterates: Array) -> Array | None:
    """Of all iterates but the first, in the affine combination whose changes cancel best."""
    changes = np.diff(iterates, axis=0).view(np.float64)
    gram = changes @ changes.T
    if not (size := gram.trace()) > 0:
        return None
    shares = np.linalg.solve(linalg.add_to_diagonal(gram / size, 1e-13), np.ones(len(gram)))
    return shares / shares.sum()


def _extrapolate(iterates: Array) -> Array:
    if (shares := anderson_shares(iterates.reshape(len(iterates), -1))) is None:
        return iterates[-1]
    return np.tensordot(shares, iterates[1:], 1) * iterates[-1].any(axis=1, keepdims=True)
