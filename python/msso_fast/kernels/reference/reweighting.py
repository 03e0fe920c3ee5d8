"""Twins of cpp/sparse/reweighting.hpp."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...core import linalg
from ...core.types import Array
from .columns import Columns
from .gap import group_norms

RidgeSolver: TypeAlias = Callable[[Array], Array | None]

_LONGEST_STEP = 2.0


def plain_ridge(rows: Array, data: Array, starts: Array) -> RidgeSolver:
    def solve(variances: Array) -> Array | None:
        roots = np.sqrt(variances).repeat(np.diff(starts))
        active = roots > 0
        scaled = rows[active] * roots[active, None]
        try:
            if len(scaled) > len(data):
                factor = linalg.Cholesky(linalg.add_to_diagonal(scaled.T @ scaled.conj(), 1))
                solution = scaled.conj() @ factor.solve(data)
            elif len(scaled):
                factor = linalg.Cholesky(linalg.add_to_diagonal(scaled.conj() @ scaled.T, 1))
                solution = factor.solve(scaled.conj() @ data)
            else:
                solution = np.zeros(0)
        except np.linalg.LinAlgError:
            return None
        weights = np.zeros((1, len(rows)), rows.dtype)
        weights[0, active] = roots[active] * solution
        return weights

    return solve


def reweight(columns: Columns, starts: Array, lam: float, weights: Array, solve: RidgeSolver) -> None:
    norms = group_norms(weights, starts)
    if (solution := solve(norms / lam)) is None:
        return
    every = slice(0, weights.shape[1])
    direction = solution - weights
    linear = np.add.reduceat((weights.conj() * direction).real.sum(axis=0), starts[:-1])
    quadratic = group_norms(direction, starts) ** 2
    slope_before = -np.vdot(direction, columns.correlate(every)).real
    columns.add(every, -direction)
    curvature = -np.vdot(direction, columns.correlate(every)).real - slope_before

    def slope(t: float) -> float:
        lengths = np.sqrt(np.maximum(norms**2 + t * (2 * linear + t * quadratic), 1e-300))
        return float(slope_before + t * curvature + lam * ((linear + t * quadratic) / lengths).sum())

    length = _line_search(slope)
    columns.add(every, (1 - length) * direction)
    weights += length * direction


def _line_search(slope: Callable[[float], float]) -> float:
    low = 0.0
    high = _LONGEST_STEP
    below = slope(0.0)
    above = slope(_LONGEST_STEP)
    if not below < 0:
        return 1.0
    if above <= 0:
        return high
    for _ in range(6):
        middle = (low + high) / 2
        value = slope(middle)
        if value < 0:
            low = middle
            below = value
        else:
            high = middle
            above = value
    return low + (high - low) * below / (below - above)
