"""The last descent of one pulse, on all pixels or very many."""

import numpy as np

from ...core.types import Array
from ...kernels import Stop
from ..hardware.lagrangian import settle_multipliers
from .objective import SEARCH_RHO, Objective

_ROUND = 150  # steps
_ROUNDS = 200
_SETTLED = 1e-4  # relative fall of the cost in one round
# Some valleys go on and on: those of rotations, and those along the kinks of a shared duration.
_SETTLED_VALLEY = 1e-2  # half a per cent of the error
_PATIENCE = 30  # rounds, after which a shared duration counts as such a valley
_MOST_PIXELS = 1 << 15  # for rotations; more change the error of a few hundred variables by under a per cent
_NEGLIGIBLE = 1e-6  # a fall of the cost, relative to the power of the target: an error of 0.1 %, squared
_EXCESS = 3e-4  # of a load, which turning the pulse down then removes


def polish(objective: Objective, pulse: Array) -> tuple[Array, list[float], bool]:
    """Descend until the cost settles and the loads are at most about 1. Returns the pulse, its costs and success."""
    model, exact = objective.model, objective.flip is not None
    pulses = pulse[None].astype(np.float32 if exact else float)
    costs = [objective.cost(pulses[0])[0] if exact else np.inf]
    pixels = min(model.isochromats, _MOST_PIXELS) if exact else model.isochromats

    def one_round(multipliers: Array | None, rho: float) -> tuple[Array, bool]:
        stop = objective.descend(pulses, pixels, _ROUND, 1e-6 if exact else 1e-9, multipliers, rho)[1]
        costs.append(objective.cost(pulses[0])[0])
        in_valley = exact or (objective.time is not None and len(costs) > _PATIENCE)
        settled = _SETTLED_VALLEY if in_valley else _SETTLED
        level = stop is Stop.OUT_OF_STEPS and abs(costs[-2] - costs[-1]) <= settled * costs[-1] + _NEGLIGIBLE
        return objective.loads(pulses[0]), stop is Stop.CONVERGED or level

    if objective.budget is None and objective.time is None:
        converged = any(one_round(None, SEARCH_RHO)[1] for _ in range(_ROUNDS))
    else:
        converged = settle_multipliers(one_round, len(objective.loads(pulse)), SEARCH_RHO, _EXCESS)
    return pulses[0].astype(float), [cost * model.target_power for cost in costs[1:]], converged
