"""Twin of cpp/recon/pcg.hpp."""

from collections.abc import Callable

import numpy as np

from ...core.types import Array
from .stencils import add_diffusion


def conjugate_gradients(
    normal: Callable[[], Array],
    precondition: Callable[[], Array] | None,
    jacobi: Array,
    weights: Array,
    parts: int,
    x: Array,
    residual: Array,
    direction: Array,
    steps: int,
    tolerance: float,
    threads: int,
    /,
) -> int:
    first = last = 0.0
    for step in range(steps):
        z = precondition() if precondition else jacobi * residual
        energy = float(np.vdot(residual, z))
        first = first if step else energy
        if not (energy > tolerance**2 * first and energy > 0):
            return step
        if step:
            direction *= energy / last
            direction += z
        else:
            direction[...] = z
        product = normal()
        if not (curvature := add_diffusion(weights, direction, parts, product, 1, product, threads)) > 0:
            return step
        x += (energy / curvature) * direction
        residual -= (energy / curvature) * product
        last = energy
    return steps
