"""Twins of cpp/sparse/sweeps.hpp."""

import math
from collections.abc import Callable

import numpy as np

from ...core.types import Array


def sweep_rows(
    blocks: Array, grams: Array, values: Array, vectors: Array, lam: float, rows: Array, residual: Array, /
) -> None:
    def minimise(n: int, pull: Array, norm: float) -> Array:
        if values[n, -1] == 0:
            found, columns = np.linalg.eigh(grams[n])
            values[n], vectors[n] = np.maximum(found, 0), columns.T
        parts, value = vectors[n].conj() @ pull, values[n]
        t = best_length(value, np.abs(parts) ** 2, lam, _norm(rows[n]))
        return (parts * (t / (value * t + lam))) @ vectors[n]

    _visit_rows(blocks, grams, lam, rows, residual, minimise)


def gate_rows(blocks: Array, grams: Array, lam: float, rows: Array, residual: Array, /) -> None:
    def release(n: int, pull: Array, norm: float) -> Array | None:
        return None if rows[n].any() else pull * (norm * (norm - lam) / np.vdot(pull, grams[n] @ pull).real)

    _visit_rows(blocks, grams, lam, rows, residual, release)


def sweep_columns(blocks: Array, grams: Array, lam: float, rows: Array, residual: Array, /) -> None:
    gate_rows(blocks, grams, lam, rows, residual)
    for p in range(rows.shape[1]):
        rests = (np.abs(np.delete(rows, p, axis=1)) ** 2).sum(axis=1).tolist()
        for n in np.flatnonzero(rows.any(axis=1)).tolist():
            old, g, rest = rows.item(n, p), grams.item(n, p, p).real, rests[n]
            new = best_entry(np.vdot(blocks[n, p], residual).item() + g * old, g, rest, lam, old)
            residual += (old - new) * blocks[n, p]
            rows[n, p] = new


def best_length(values: Array, squares: Array, lam: float, guess: float) -> float:
    def newton_step(length: float) -> float:
        inverse = 1 / (values * length + lam)
        terms = squares * inverse * inverse
        total = float(terms.sum())
        return total * (math.sqrt(total) - 1) / float(terms @ (values * inverse))

    return _concave_root(guess, (math.sqrt(squares.sum()) - lam) / values[-1], newton_step)


def best_entry(v: complex, g: float, rest: float, lam: float, old: complex) -> complex:
    def newton_step(x: float) -> float:
        inverse = 1 / (x * x + rest)
        shrink = lam * math.sqrt(inverse)
        return (size - (g + shrink) * x) / (g + shrink * rest * inverse)

    if not ((size := abs(v)) > 0 and g > 0):
        return 0.0
    t = max(size - lam, 0.0) / g
    if rest > 0:
        t = _concave_root(abs(old), max(t, size / (g + lam / math.sqrt(rest))), newton_step)
    return v * (t / size)


def _visit_rows(
    blocks: Array,
    grams: Array,
    lam: float,
    rows: Array,
    residual: Array,
    rule: Callable[[int, Array, float], Array | None],
) -> None:
    for n, (block, row) in enumerate(zip(blocks, rows)):
        pull = (block @ residual.conj()).conj() + grams[n] @ row
        if (norm := _norm(pull)) > lam:
            new = rule(n, pull, norm)
        elif row.any():
            new = np.zeros_like(row)
        else:
            continue
        if new is not None:
            residual += (row - new) @ block
            row[:] = new


def _concave_root(guess: float, floor: float, newton_step: Callable[[float], float]) -> float:
    t = max(guess, floor)
    for _ in range(100):
        t, last = max(t + newton_step(t), floor), t
        if not abs(t - last) > 1e-8 * t:
            break
    return t


def _norm(vector: Array) -> float:
    return math.sqrt(np.vdot(vector, vector).real)
