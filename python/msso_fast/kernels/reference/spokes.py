"""Twin of cpp/pulse/spokes_cost.hpp."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...core.types import Array

Cost: TypeAlias = Callable[[Array], tuple[float, Array]]


def small_tip(tiles: Array, penalty: Array, delays: Array, free_phase: bool) -> Cost:
    channels = len(penalty)
    split = 2 * len(penalty)
    rows = tiles.transpose(1, 0, 2).reshape(tiles.shape[1], -1)[channels:]  # BLAS has no use for the sums of parts
    maps = rows[:channels] + 1j * rows[channels:split]
    adjoint = maps.conj().T
    angles = 2 * np.pi * rows[split:-3]
    precession = np.outer(-2 * np.pi * delays, rows[-3])
    target = rows[-2] + 1j * rows[-1]

    def cost(spokes: Array) -> tuple[float, Array]:
        weights = spokes[:, 0:split:2] + 1j * spokes[:, 1:split:2]
        phase = spokes[:, split:] @ angles + precession
        if free_phase:  # as the kernel does; it decides the slope where x is zero
            phase -= phase[-1]
        phasors = np.cos(phase) + 1j * np.sin(phase)
        terms = phasors * (weights @ maps)
        x = terms.sum(axis=0)
        goal = target
        if free_phase:
            size = np.abs(x)
            goal = target.real * np.divide(x, size, out=np.ones_like(x), where=size > 0)
        residual = x - goal
        slope = (phasors.conj() * residual) @ adjoint + penalty * weights
        gradient = 2 * np.hstack([slope.view(spokes.dtype), (terms.conj() * residual).imag @ angles.T])
        return float(np.vdot(residual, residual).real + np.vdot(weights, penalty * weights).real), gradient

    return cost
