"""Keeping to the limits by an augmented Lagrangian with the penalty parameter rho, and advice where none can."""

import math
from collections.abc import Callable

import numpy as np

from ...core.types import Array

LEAST_GAIN = 0.9  # share of its flip angle that a pulse must keep under the limits
_ROUNDS = 40
_CLOSE = 1.05  # ratio of what is known to fail to what is known to pass


def forces(loads: Array, multipliers: Array | float, rho: float) -> Array:
    """The slope along each load of `Σ max(0, multiplier + rho (load − 1))² / (2 rho)`."""
    return np.maximum(multipliers + rho * (loads - 1), 0)


def settle_multipliers(
    descend: Callable[[Array, float], tuple[Array, bool]], count: int, rho: float, tolerance: float
) -> bool:
    """Raise the multipliers of the loads that exceed 1 until none does. Returns whether that came about.

    `descend(multipliers, rho)` lowers the cost plus that penalty, and returns the loads and whether it came to rest.
    """
    multipliers = np.zeros(count)
    last = math.inf
    for _ in range(_ROUNDS):
        loads, rested = descend(multipliers, rho)
        raised = forces(loads, multipliers, rho)
        miss = np.abs(raised - multipliers).max(initial=0) / rho
        if rested and miss < tolerance:
            return True
        multipliers = raised
        if miss > max(last / 2, tolerance):
            rho *= 3
        last = miss
    return False


def largest_passing(passes: Callable[[float], bool], likely: float, failing: float, least: float = 0) -> float | None:
    """A value of three digits that passes, within 5% of one that fails. `likely` is thought to pass."""
    passing = None
    guess = min(max(1.25 * likely, least), failing / _CLOSE)
    for _ in range(24):
        guess = float(f"{guess:.3g}")
        if passes(guess):
            passing = guess
        else:
            failing = guess
        if passing is None:
            if guess <= least * _CLOSE:
                return None
            guess = max(min(likely, failing / 1.25), least)
        elif failing <= passing * _CLOSE * 1.01:
            break
        else:
            guess = min(math.sqrt(passing * failing), 1.3 * passing)
    return passing
