"""Twins of cpp/sparse/matrix/."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ...core import linalg
from ...core.types import Array
from .descent import DEPTH, Descent, anderson_shares
from .sweeps import best_entry, best_length

WHOLE_GROUPS, ENTRIES, GATE = range(3)


@dataclass(frozen=True)
class _Columns:
    """Pulls and rises are (outputs, columns of a span)."""

    state: Array
    gram: Callable[[slice], Array]
    pull: Callable[[slice], Array]
    push: Callable[[slice, Array], None]
    misfit: Callable[[Array, Array], float]


def project_outputs(coefficients: Array, overlaps: Array, pulls: Array, energies: Array, /) -> None:
    pulls += coefficients @ overlaps
    energies[...] = linalg.column_energies(pulls)


def descend_on_gram(gram: Array, pulls: Array, energy: float, /, *rest: Any) -> Descent:
    weights = rest[5]
    first_weights, first_pulls = weights.copy(), pulls.copy()

    def push(span: slice, rise: Array) -> None:
        pulls[...] -= rise @ gram[span]

    def misfit(point: Array, state: Array) -> float:
        return energy - float(np.vdot(point - first_weights, state + first_pulls).real)

    columns = _Columns(pulls, lambda span: gram[span, span].T, lambda span: pulls[:, span], push, misfit)
    return _descend(columns, *rest)


def descend_on_dense(rows: Array, residuals: Array, /, *rest: Any) -> Descent:
    def push(span: slice, rise: Array) -> None:
        residuals[...] -= rise @ rows[span]

    def pull(span: slice) -> Array:
        return residuals @ rows[span].conj().T

    columns = _Columns(
        residuals, lambda span: rows[span].conj() @ rows[span].T, pull, push, lambda _, own: linalg.energy(own)
    )
    return _descend(columns, *rest)


def descend_on_sparse(
    begins: Array,
    ends: Array,
    rows: Array,
    entries: Array,
    scales: Array,
    overlaps: Array,
    residual: Array,
    /,
    *rest: Any,
) -> Descent:
    length, below = len(residual) - overlaps.shape[1], np.arange(len(residual) - overlaps.shape[1], len(residual))
    places = [np.append(rows[begin:end], below) for begin, end in zip(begins, ends)]
    own = [
        np.append(entries[begin:end], more) * scale for begin, end, more, scale in zip(begins, ends, overlaps, scales)
    ]
    pointers = np.cumsum([0, *map(len, own)])
    stacked = scipy.sparse.csr_array((np.concatenate(own), np.concatenate(places), pointers), (len(own), len(residual)))
    adjoint = (stacked.conj() * np.where(np.arange(len(residual)) < length, 1, -1)).tocsr()
    signed = [np.where(where < length, 1, -1) * column.conj() for where, column in zip(places, own)]

    def pull(span: slice) -> Array:
        if span.stop - span.start > 16:
            return (adjoint[span] @ residual).T
        return np.array([column @ residual[where] for column, where in zip(signed[span], places[span])]).T

    def push(span: slice, rise: Array) -> None:
        for column, where, change in zip(own[span], places[span], rise.T):
            residual[where] -= column[:, None] * change

    def misfit(_: Array, state: Array) -> float:
        return linalg.energy(state[:length]) - linalg.energy(state[length:])

    columns = _Columns(residual, lambda span: (adjoint[span] @ stacked[span].T).toarray(), pull, push, misfit)
    return _descend(columns, *rest)


def _descend(
    columns: _Columns,
    starts: Array,
    lam: float,
    goal: float,
    steps: int,
    rule: int,
    weights: Array,
    values: Array,
    vectors: Array,
) -> Descent:
    def sizes(array: Array) -> Array:
        return np.sqrt(np.add.reduceat(linalg.column_energies(array), starts[:-1]))

    spans, taken = list(map(slice, starts[:-1].tolist(), starts[1:].tolist())), 0
    while True:
        iterates = [np.append(weights, columns.state)]
        for _ in range(min(DEPTH, steps - taken)):
            for span in spans:
                _visit(
                    columns, span, lam, rule, weights[:, span], values[span], vectors[span, : span.stop - span.start]
                )
            iterates.append(np.append(weights, columns.state))
        taken += len(iterates) - 1
        pulls = columns.pull(slice(0, weights.shape[1]))
        misfit, penalty = max(columns.misfit(weights, columns.state), 0) / 2, lam * sizes(weights).sum()
        gap = linalg.relative_gap(lam, sizes(pulls).max(), misfit, penalty, np.vdot(weights, pulls).real)
        if gap <= goal or taken == steps:
            return taken, gap, misfit + penalty
        if (shares := anderson_shares(np.array(iterates)[:, : weights.size])) is not None:
            guess = shares @ np.array(iterates[1:])
            point, state = (
                guess[: weights.size].reshape(weights.shape),
                guess[weights.size :].reshape(columns.state.shape),
            )
            if columns.misfit(point, state) / 2 + lam * sizes(point).sum() < misfit + penalty:
                weights[...], columns.state[...] = point, state


def _visit(columns: _Columns, span: slice, lam: float, rule: int, old: Array, values: Array, vectors: Array) -> None:
    pull, zero = columns.pull(span), not old.any()
    if zero and linalg.energy(pull) <= lam**2:
        return
    if values[-1] == 0:
        found, directions = np.linalg.eigh(columns.gram(span))
        values[...], vectors[...] = np.maximum(found, 0), directions.T if len(found) > 1 else 0
    turn = vectors if len(values) > 1 else np.ones((1, 1))
    parts = pull @ turn.conj().T + values * (old @ turn.conj().T)
    squares, new = linalg.column_energies(parts), np.zeros_like(old)
    if squares.sum() > lam**2 and values[-1] > 0:
        length = best_length(values, squares, lam, linalg.energy(old) ** 0.5)
        new = (parts * (length / (values * length + lam))) @ turn
    if rule != WHOLE_GROUPS and not zero and new.any():
        if rule == GATE:
            return
        gram, new, pull, total = columns.gram(span), old.copy(), pull.copy(), linalg.energy(old)
        for i, diagonal in enumerate(gram.diagonal().real):
            for p, entry in enumerate(old[:, i]):
                rest = max(total - abs(entry) ** 2, 0.0)
                new[p, i] = best_entry(pull[p, i] + diagonal * entry, diagonal, rest, lam, entry)
                total = rest + abs(new[p, i]) ** 2
            pull -= np.outer(new[:, i] - old[:, i], gram[:, i])
    columns.push(span, new - old)
    old[...] = new
