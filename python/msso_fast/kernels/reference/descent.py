"""Twins of cpp/sparse/descent.hpp."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...core import linalg
from ...core.types import Array
from .sweeps import sweep_columns, sweep_rows

Descent: TypeAlias = tuple[int, float, float]

_DEPTH = 5


def duality_gap(lam: float, rows: Array, residual: Array, correlations: Array, largest: float, /) -> float:
    shrink = lam / max(largest, lam)
    misfit, penalty = linalg.energy(residual) / 2, lam * float(linalg.norms(rows).sum())
    gap = (1 - shrink) ** 2 * misfit + penalty - shrink * float(np.vdot(rows, correlations).real)
    return max(gap, 0.0) / (misfit + penalty) if misfit + penalty > 0 else 0.0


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

    columns, iterates, taken = blocks.reshape(-1, len(data)), np.empty((_DEPTH + 1, *rows.shape), rows.dtype), 0
    while True:
        iterates[0], depth = rows, min(_DEPTH, steps - taken)
        for i in range(depth):
            step()
            iterates[i + 1] = rows
        taken += depth
        correlations = (columns @ residual.conj()).conj().reshape(rows.shape)
        gap = duality_gap(lam, rows, residual, correlations, float(linalg.norms(correlations).max(initial=0)))
        cost = cost_of(rows, residual)
        if gap > goal and depth == _DEPTH:
            guess = _extrapolate(iterates)
            if cost_of(guess, rest := data - guess.ravel() @ columns) <= cost:
                rows[...], residual[...] = guess, rest
        if gap <= goal or taken == steps:
            return taken, gap, cost


def _extrapolate(iterates: Array) -> Array:
    flat = iterates.reshape(len(iterates), -1)
    changes = (flat[1:] - flat[:-1]).view(np.float64)
    gram = changes @ changes.T
    if not (size := gram.trace()) > 0:
        return iterates[-1]
    shares = np.linalg.solve(linalg.add_to_diagonal(gram / size, 1e-13), np.ones(len(gram)))
    return ((shares / shares.sum()) @ flat[1:]).reshape(iterates.shape[1:]) * iterates[-1].any(axis=1, keepdims=True)
