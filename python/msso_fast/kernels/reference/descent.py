"""Twins of cpp/sparse/descent.hpp."""

import enum
from typing import Any, TypeAlias

import numpy as np

from ...core import linalg
from ...core.types import Array
from .columns import Columns, dense_columns, gram_columns, sparse_columns
from .gap import duality_gap, group_norms
from .reweighting import RidgeSolver, plain_ridge, reweight
from .sweeps import Sweeps

Descent: TypeAlias = tuple[int, float, float]

_DEPTH = 5


class Step(enum.IntEnum):
    RBRS = 0
    CBCS = 1
    IRLS = 2


def descend_on_gram(
    ridge: RidgeSolver | None, gram: Array, correlations: Array, energy: float, /, *rest: Any
) -> Descent:
    *_, weights, _, _ = rest
    return _descend(gram_columns(gram, weights, correlations, energy), ridge, *rest)


def descend_on_dense(ridge: RidgeSolver | None, rows: Array, residuals: Array, /, *rest: Any) -> Descent:
    starts, *_, step, weights, _, _ = rest
    if step == Step.IRLS and ridge is None:
        ridge = plain_ridge(rows, (residuals + weights @ rows)[0], starts)
    return _descend(dense_columns(rows, residuals), ridge, *rest)


def descend_on_sparse(ridge: RidgeSolver | None, /, *arguments: Any) -> Descent:
    return _descend(sparse_columns(*arguments[:7]), ridge, *arguments[7:])


def _descend(
    columns: Columns,
    ridge: RidgeSolver | None,
    starts: Array,
    lam: float,
    goal: float,
    steps: int,
    step: int,
    weights: Array,
    values: Array,
    vectors: Array,
) -> Descent:
    def present_cost() -> float:
        return columns.misfit(weights, columns.state) / 2 + lam * float(group_norms(weights, starts).sum())

    def go_to(iterate: Array) -> None:
        weights[...] = iterate[: weights.size].reshape(weights.shape)
        columns.state[...] = iterate[weights.size :].reshape(columns.state.shape)

    sweeps = Sweeps(columns, starts, lam, weights, values, vectors)
    taken = 0
    while True:
        iterates = [np.append(weights, columns.state)]
        for _ in range(min(_DEPTH, steps - taken)):
            sweeps.visit_groups(moves_all=step == Step.RBRS)
            if step == Step.CBCS:
                sweeps.shrink_entries()
            if step == Step.IRLS and ridge:
                reweight(columns, starts, lam, weights, ridge)
            if taken == 0:
                sweeps.rest_zero_groups()
            iterates.append(np.append(weights, columns.state))
            taken += 1
        correlations = columns.correlate(slice(0, weights.shape[1]))
        gap = duality_gap(starts, lam, weights, correlations, columns.misfit(weights, columns.state), 0.0)
        cost = present_cost()
        if gap <= goal or taken == steps:
            return taken, gap, cost
        sweeps.wake(correlations)
        if (shares := _anderson_shares(np.array(iterates)[:, : weights.size])) is not None:
            go_to(shares @ np.array(iterates[1:]))
            sweeps.zero_resting_groups()
            if not present_cost() <= cost:
                go_to(iterates[-1])


def _anderson_shares(iterates: Array) -> Array | None:
    changes = np.diff(iterates, axis=0).view(np.float64)
    gram = changes @ changes.T
    if not (size := gram.trace()) > 0:
        return None
    shares = np.linalg.solve(linalg.add_to_diagonal(gram / size, 1e-13), np.ones(len(gram)))
    return shares / shares.sum()
