"""Smooth waveforms within the limits on peak RF, power and SAR."""

import math
from collections.abc import Callable

import numpy as np

from ...core import linalg
from ...core.errors import InputError
from ...core.types import Array
from ...kernels import Run
from ..hardware.budget import Budget
from ..hardware.lagrangian import LEAST_GAIN, forces, largest_passing, settle_multipliers
from .cost import ROUNDING, SmoothCost, minimise

_STEPS = 100
_SETTLED, _EXCESS = 1e-3, 3e-3  # relative fall of the cost in one round, and of a load over its limit


def within_limits(
    cost: SmoothCost, free: Array, budget_at: Callable[[float], Budget], flip: float, run: Run
) -> tuple[Array, list[float], bool]:
    """Descend from the free design. Returns u, its costs and success, or raises with a flip angle that passes."""
    if outcome := _descend(cost, free, budget_at(flip), run):
        return outcome
    unchanged = flip / math.sqrt(budget_at(flip).loads(free.T).max())
    angle = largest_passing(lambda angle: _descend(cost, free, budget_at(angle), run) is not None, unchanged, flip)
    raise InputError(
        f"a flip angle of {flip:g} degrees needs {budget_at(flip).excess(free.T)}; use a flip angle of at most "
        f"{angle or 0.99 * unchanged:.3g} degrees, or a slower gradient"
    )


def _descend(cost: SmoothCost, free: Array, budget: Budget, run: Run) -> tuple[Array, list[float], bool] | None:
    if budget.loads(free.T).max() <= 1:
        return free, [], True
    least_gain = LEAST_GAIN * cost.gain(free)
    gains = cost.encoding.adjoint(cost.data).conj()  # the gain of each sample
    if (
        budget.largest_field(gains, 1).sum() < least_gain
        or math.sqrt(linalg.energy(budget.largest_field(gains, 1, False))) < least_gain
    ):
        return None
    u = np.ascontiguousarray(budget.scaled_to_fit(budget.clipped(free.T)).T)
    unit = math.sqrt(linalg.energy(u))
    power = linalg.energy(cost.data)
    rounding = ROUNDING * unit / math.sqrt(u.size)
    # Many samples share the peak limit, so each is charged less stiffly than a mean.
    weights = np.append(np.ones(len(budget.forms)), np.full(u.size, 10 / u.size))
    history = [cost(u, rounding)[0]]

    def one_round(multipliers: Array, rho: float) -> tuple[Array, bool]:
        def charged(scaled: Array) -> tuple[float, Array]:
            trial = unit * scaled
            value, slope = cost(trial, rounding)
            due = forces(budget.loads(trial.T), multipliers, rho)
            slope = unit * (slope / power + budget.slope(trial.T, weights * due).T)
            return value / power + weights @ due**2 / (2 * rho), slope

        found = u / unit
        minimise(charged, found, _STEPS, run)
        u[...] = unit * found
        history.append(cost(u, rounding)[0])
        return budget.loads(u.T), abs(history[-2] - history[-1]) <= _SETTLED * history[-1]

    converged = settle_multipliers(one_round, len(weights), 0.5, _EXCESS)
    u = budget.scaled_to_fit(budget.clipped(u.T)).T
    return (u, history[1:], converged) if cost.gain(u) >= least_gain else None
