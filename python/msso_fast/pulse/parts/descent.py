"""L-BFGS on any variables, for any goal on any ensemble, within the limits."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...core.types import Array
from ...kernels import Run, Stop
from .constraints import Constraints
from .ensemble import Ensemble, Steps
from .goals import Goal

_MEMORY = 30  # steps that L-BFGS remembers
_TOLERANCE = 1e-6


class Variables(Protocol):
    """A map from numbers, along each of which the cost should curve about alike, to a waveform."""

    def waveform(self, x: Array) -> tuple[Steps, Array]:
        """The steps, and the signed shares of the gradients' limits that they take."""

    def pull_back(self, x: Array, rf_slope: Array, area_slope: Array, share_slope: Array) -> Array:
        """The slope along x, from those along the parts of `waveform`."""

    def penalty(self, x: Array, steps: Steps) -> tuple[float, Array]:
        """A penalty on the RF itself, such as the ridge, with its slope along that RF."""


@dataclass(frozen=True)
class Objective:
    """The goal, plus the variables' own penalty, plus that of the limits."""

    variables: Variables
    ensemble: Ensemble
    goal: Goal
    constraints: Constraints
    run: Run

    def __call__(self, x: Array) -> tuple[float, Array]:
        steps, shares = self.variables.waveform(x)
        rotations = self.ensemble.rotations(steps, self.run)
        cost, torques = self.goal(rotations.spinors)
        rf_slope, area_slope = self.ensemble.slopes(rotations, torques, self.run)
        penalty, penalty_slope = self.variables.penalty(x, steps)
        excess, excess_slope, share_slope = self.constraints.penalty(steps, shares)
        rf_slope += penalty_slope + excess_slope
        return cost + penalty + excess, self.variables.pull_back(x, rf_slope, area_slope, share_slope)

    def cost(self, x: Array) -> float:
        """Without the limits."""
        steps, _ = self.variables.waveform(x)
        return self.goal(self.ensemble.rotations(steps, self.run).spinors)[0] + self.variables.penalty(x, steps)[0]

    def descend(self, x: Array, steps: int) -> Stop:
        """Improve x in place, and say why that ended."""
        trial, slope = np.empty((2, len(x)), x.dtype)

        def evaluate() -> float:
            value, slope[:] = self(trial)
            return value

        return Stop(self.run.kernels.minimise_function(evaluate, x, trial, slope, steps, _MEMORY, _TOLERANCE)[1])
