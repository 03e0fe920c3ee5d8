"""Twins of cpp/sparse/shrinkage.hpp."""

import math
from collections.abc import Callable

from ...core.types import Array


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

    size = abs(v)
    if not (size > 0 and g > 0):
        return 0.0
    t = max(size - lam, 0.0) / g
    if rest > 0:
        t = _concave_root(abs(old), max(t, size / (g + lam / math.sqrt(rest))), newton_step)
    return v * (t / size)


def _concave_root(guess: float, floor: float, newton_step: Callable[[float], float]) -> float:
    t = max(guess, floor)
    for _ in range(100):
        last = t
        t = max(t + newton_step(t), floor)
        if not abs(t - last) > 1e-8 * t:
            break
    return t
