"""The descent, the augmented Lagrangian and the race of starts. Nothing here knows of MRI."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..core.types import Array
from ..kernels import Run, Stop

_SAME_COST = 1e-4  # relative; starts that come this near have found one minimum
_NEGLIGIBLE = 1e-6  # a fall of a cost whose scale is 1


@dataclass
class Lagrangian:
    """Keeps loads at most 1, by the penalty `Σ forces² / (2 rho)` and a multiplier for each load."""

    rho: float
    tolerance: float = 3e-4  # on the loads
    growth: float = 3.0  # of rho, where the multipliers settle too slowly
    multipliers: Array | float = 0.0
    _last_miss: float = math.inf

    def forces(self, loads: Array) -> Array:
        """The slope of the penalty along each load."""
        return np.maximum(self.multipliers + self.rho * (loads - 1), 0)

    def update(self, loads: Array) -> bool:
        """Take the next multipliers. Returns whether they have settled, so that the limits hold."""
        forces = self.forces(loads)
        miss = np.abs(forces - self.multipliers).max(initial=0) / self.rho
        self.multipliers = forces
        if miss > max(self._last_miss / 2, self.tolerance):
            self.rho *= self.growth
        self._last_miss = miss
        return bool(miss < self.tolerance)


class Objective(Protocol):
    """A cost with limits."""

    def cost(self, x: Array) -> float:
        """Without the limits."""

    def loads(self, x: Array) -> Array:
        """Each limited quantity, as a share of its limit."""

    def descend(self, x: Array, lagrangian: Lagrangian, steps: int) -> Stop:
        """Lower the cost and the penalty of the limits, by changing x in place."""


class Round(NamedTuple):
    """That many steps on an objective. The descent is at rest if they lower its cost by less than the share `rest`."""

    objective: Objective
    steps: int
    rest: float = 0.0


class Descent(NamedTuple):
    """How `minimise` went."""

    costs: list[float]  # after each round
    converged: bool
    stop: Stop  # of the last round


def minimise(rounds: Iterable[Round], x: Array, lagrangian: Lagrangian) -> Descent:
    """Improve x in place, round by round, until it is at rest within the limits."""
    costs: list[float] = []
    stop = Stop.OUT_OF_STEPS
    for objective, steps, rest in rounds:
        stop = objective.descend(x, lagrangian, steps)
        cost = objective.cost(x)
        fall = abs(costs[-1] - cost) if costs else math.inf
        costs.append(cost)
        level = stop is Stop.OUT_OF_STEPS and rest > 0 and fall <= rest * cost + _NEGLIGIBLE
        within_limits = lagrangian.update(objective.loads(x))
        if within_limits and (stop is Stop.CONVERGED or level):
            return Descent(costs, True, stop)
    return Descent(costs, False, stop)


def lbfgs(
    function: Callable[[Array], tuple[float, Array]], x: Array, steps: int, run: Run, memory: int, tolerance: float
) -> Stop:
    """Lower a function that returns its value and its slope, by changing the real vector x in place."""
    trial = np.empty_like(x)
    slope = np.empty_like(x)

    def evaluate() -> float:
        value, slope[:] = function(trial)
        return value

    _, stop = run.kernels.minimise_function(evaluate, x, trial, slope, steps, memory, tolerance)
    return Stop(stop)


class Heat(NamedTuple):
    """The best `share` of a race's starts, and at `least` so many, take `steps` on `sample` times the usual data."""

    share: float
    steps: int
    sample: int = 1
    least: int = 1


def race(starts: Array, heats: Sequence[Heat], descend: Callable[[Array, Heat], Array], keep: int) -> Array:
    """The best few starts after the heats. `descend` improves some in place, and returns their costs.

    Those of equal cost count once, and those that met a NaN come last.
    """
    runners = starts
    for heat in heats:
        runners = runners[: max(int(heat.share * len(starts)), heat.least)]
        costs = descend(runners, heat)
        order = np.argsort(costs, kind="stable")
        costs = costs[order]
        distinct = np.append(True, costs[1:] > costs[:-1] * (1 + _SAME_COST))
        runners = runners[order[distinct]]
    return runners[:keep]
