"""The last descent of one pulse, on all pixels and in double precision."""

import numpy as np
import scipy.optimize

from ...core.types import Array
from ..hardware.limits import Budget
from .model import SpokesModel

_ROUND = 150  # steps
_ROUNDS = 200
_SETTLED = 1e-4  # relative fall of the cost in one round
_NEGLIGIBLE = 1e-6  # a fall of the cost, relative to the power of the target: an error of 0.1 %, squared


def polish(model: SpokesModel, pulse: Array, delays: Array, history: list[float]) -> tuple[Array, bool]:
    """Descend on weights and positions. Returns the pulse, and whether it converged."""
    pulses, last = pulse[None].copy(), model.cost(pulse, delays)[0]
    for _ in range(_ROUNDS):
        (cost,), rested = model.descend(pulses, delays, len(model.region), _ROUND, 1e-9)
        history.append(cost * model.target_power)
        if rested or last - cost <= _SETTLED * cost + _NEGLIGIBLE:
            return pulses[0], True
        last = cost
    return pulses[0], False


def polish_within(
    model: SpokesModel, pulse: Array, delays: Array, history: list[float], budget: Budget | None, move: bool
) -> tuple[Array, bool]:
    """As `polish`, with loads of at most about 1, by an augmented Lagrangian. Positions stay unless `move`."""
    free = np.ones(pulse.shape)
    free[:, -model.axes :] = move
    pulse = pulse.copy()
    loads = budget.loads(model.drive(pulse)) if budget else np.zeros(1)
    pulse[:, : -model.axes] /= np.sqrt(max(loads.max(), 1.0))
    prices, stiffness, excess = np.zeros(len(loads)), 0.1, np.inf

    def lagrangian(flat: Array) -> tuple[float, Array]:
        trial = flat.reshape(pulse.shape)
        cost, gradient = model.cost(trial, delays)
        if budget:
            drive = model.drive(trial)
            charged = np.maximum(prices + stiffness * (budget.loads(drive) - 1), 0)
            cost += (charged @ charged - prices @ prices) / (2 * stiffness)
            gradient += model.pull_back(budget.slope(drive, charged))
        return cost, (gradient * free).ravel()

    for _ in range(40):
        options = {"maxiter": 1000, "ftol": 1e-11, "gtol": 1e-9}
        outcome = scipy.optimize.minimize(lagrangian, pulse.ravel(), jac=True, method="L-BFGS-B", options=options)
        pulse = outcome.x.reshape(pulse.shape)
        history.append(model.cost(pulse, delays)[0] * model.target_power)
        loads = budget.loads(model.drive(pulse)) if budget else loads
        change = np.maximum(loads - 1, -prices / stiffness)
        if np.abs(change).max() < 1e-4 and outcome.status != 1:
            return pulse, True
        prices = prices + stiffness * change
        stiffness *= 4 if np.abs(change).max() > max(excess / 4, 1e-4) else 1
        excess = np.abs(change).max()
    return pulse, False
