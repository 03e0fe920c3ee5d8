"""Twin of cpp/sparse/reweighting.hpp."""

from collections.abc import Callable

import numpy as np

from ...core import linalg
from ...core.types import Array
from .descent import Descent, descend
from .sweeps import gate_rows

_LONGEST_STEP = 2.0


def descend_by_reweighting(
    blocks: Array,
    data: Array,
    lam: float,
    goal: float,
    steps: int,
    rows: Array,
    residual: Array,
    grams: Array,
    solve: Callable[[Array], Array | None] | None,
    /,
) -> Descent:
    def step() -> None:
        gate_rows(blocks, grams, lam, rows, residual)
        sizes = linalg.norms(rows)
        if (solution := solve(sizes / lam) if solve else _plain_ridge(blocks, data, sizes / lam)) is None:
            return
        direction = solution - rows
        change = direction.ravel() @ blocks.reshape(-1, len(data))
        lean, bend = np.einsum("np,np->n", rows.conj(), direction).real, linalg.norms(direction) ** 2
        pull, stiffness = np.vdot(change, residual).real, linalg.energy(change)

        def slope(t: float) -> float:
            norms = np.sqrt(np.maximum(sizes**2 + t * (2 * lean + t * bend), 1e-300))
            return t * stiffness - pull + lam * float(((lean + t * bend) / norms).sum())

        length = _best_length(slope)
        rows[...] += length * direction
        residual[...] -= length * change

    return descend(blocks, data, lam, goal, steps, rows, residual, step)


def _plain_ridge(blocks: Array, data: Array, weights: Array) -> Array | None:
    active, solution = weights > 0, np.zeros(blocks.shape[:2], blocks.dtype)
    roots = np.sqrt(weights[active])[:, None]
    columns = (blocks[active] * roots[:, None]).reshape(-1, len(data))
    try:
        if len(columns) > len(data):
            pull = columns.conj() @ linalg.Cholesky(linalg.add_to_diagonal(columns.T @ columns.conj(), 1)).solve(data)
        elif len(pull := columns.conj() @ data):
            pull = linalg.Cholesky(linalg.add_to_diagonal(columns.conj() @ columns.T, 1)).solve(pull)
    except np.linalg.LinAlgError:
        return None
    solution[active] = roots * pull.reshape(-1, blocks.shape[1])
    return solution


def _best_length(slope: Callable[[float], float]) -> float:
    low, high, below, above = 0.0, _LONGEST_STEP, slope(0.0), slope(_LONGEST_STEP)
    if not below < 0:
        return 1.0
    if above <= 0:
        return high
    for _ in range(6):
        if (value := slope(middle := (low + high) / 2)) < 0:
            low, below = middle, value
        else:
            high, above = middle, value
    return low + (high - low) * below / (below - above)
