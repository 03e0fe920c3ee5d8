"""Twin of cpp/pulse/lbfgs.hpp."""

import math
from collections import deque
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from ...core.types import Array

_MOST_TRIES = 12


class Stop(IntEnum):
    """Why a descent ended, the best reason first."""

    CONVERGED = 0
    OUT_OF_STEPS = 1
    LINE_SEARCH_FAILED = 2
    NOT_FINITE = 3


def minimise_function(
    cost: Callable[[], float], x: Array, trial: Array, slope: Array, steps: int, memory: int, tolerance: float, /
) -> tuple[float, int]:
    def call(point: Array) -> tuple[float, Array]:
        trial[...] = point
        return cost(), slope.copy()

    return minimise(call, x, steps, memory, tolerance)


def minimise(
    cost: Callable[[Array], tuple[float, Array]], x: Array, steps: int, memory: int, tolerance: float
) -> tuple[float, int]:
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)
    length_scale = 0.5
    value, gradient = cost(x)
    rounding = float(np.finfo(x.dtype).eps)
    if not math.isfinite(value):
        return value, Stop.NOT_FINITE
    for _ in range(steps):
        direction = -gradient
        alphas = []
        for move, change, inverse in reversed(pairs):
            alphas.append(inverse * np.vdot(move, direction))
            direction -= alphas[-1] * change
        direction *= length_scale
        for move, change, inverse in pairs:
            direction += (alphas.pop() - inverse * np.vdot(change, direction)) * move
        slope = float(np.vdot(gradient, direction))
        if not math.isfinite(slope):
            return value, Stop.NOT_FINITE
        if -slope <= tolerance * value:
            return value, Stop.CONVERGED

        length = 1.0
        for _ in range(_MOST_TRIES):
            trial = x + length * direction
            next_value, next_gradient = cost(trial)
            if next_value < value + 1e-4 * length * slope:
                break
            parabola = -slope * length / (2 * (next_value - value - slope * length))
            length *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        else:
            hidden = -slope <= math.sqrt(rounding) * value + rounding
            return value, Stop.CONVERGED if hidden else Stop.LINE_SEARCH_FAILED

        change = next_gradient - gradient
        curvature = length * float(np.vdot(direction, change))
        size = float(np.vdot(change, change))
        if curvature > -1e-6 * slope * length and size > np.finfo(x.dtype).tiny:
            pairs.append((length * direction, change, 1 / curvature))
            length_scale = curvature / size
        else:
            pairs.clear()
            length_scale *= 2 * length
        x[...] = trial
        value = next_value
        gradient = next_gradient
    return value, Stop.OUT_OF_STEPS
