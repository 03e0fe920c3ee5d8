"""Twin of cpp/pulse/lbfgs.hpp."""

from collections import deque
from collections.abc import Callable

import numpy as np

from ...core.types import Array


def minimise(
    cost: Callable[[Array], tuple[float, Array]], x: Array, steps: int, memory: int, tolerance: float
) -> tuple[float, int]:
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)
    length_scale = 0.5
    value, gradient = cost(x)
    for step in range(steps):
        direction, alphas = -gradient, []
        for move, change, inverse in reversed(pairs):
            alphas.append(inverse * np.vdot(move, direction))
            direction -= alphas[-1] * change
        direction *= length_scale
        for move, change, inverse in pairs:
            direction += (alphas.pop() - inverse * np.vdot(change, direction)) * move
        slope = float(np.vdot(gradient, direction))
        if not -slope > tolerance * value:
            return value, step

        length = 1.0
        for _ in range(12):
            trial = x + length * direction
            next_value, next_gradient = cost(trial)
            if next_value < value + 1e-4 * length * slope:
                break
            parabola = -slope * length / (2 * (next_value - value - slope * length))
            length *= min(parabola, 0.5) if parabola > 0.1 else 0.1
        else:
            return value, step

        change = next_gradient - gradient
        curvature, size = length * float(np.vdot(direction, change)), float(np.vdot(change, change))
        if curvature > -1e-6 * slope * length and size > np.finfo(x.dtype).tiny:
            pairs.append((length * direction, change, 1 / curvature))
            length_scale = curvature / size
        else:
            pairs.clear()
            length_scale *= 2 * length
        x[...], value, gradient = trial, next_value, next_gradient
    return value, steps
