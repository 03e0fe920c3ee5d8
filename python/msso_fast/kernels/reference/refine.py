"""Twins of cpp/pulse/refine.hpp and cpp/pulse/limits.hpp."""

from typing import TypeAlias

import numpy as np

from ...core.types import Array
from .lbfgs import minimise
from .rotations import rotations
from .spokes import Cost, small_tip

SubPulseModel: TypeAlias = tuple[Array, float, float]
LimitModel: TypeAlias = tuple[Array, Array, Array, Array, float]
Effort: TypeAlias = tuple[int, int, float, bool]


def spokes_cost(
    tiles: Array, penalty: Array, delays: Array, free_phase: bool, spokes: Array, gradient: Array, threads: int, /
) -> float:
    value, gradient[...] = small_tip(tiles, penalty, delays, free_phase)(spokes)
    return value


def rotation_cost(
    tiles: Array,
    penalty: Array,
    delays: Array,
    free_phase: bool,
    subpulse: SubPulseModel,
    spokes: Array,
    gradient: Array,
    threads: int,
    /,
) -> float:
    value, gradient[...] = rotations(tiles, penalty, delays, free_phase, subpulse)(spokes)
    return value


def refine_spokes(
    tiles: Array,
    penalty: Array,
    delays: Array,
    free_phase: bool,
    limits: LimitModel,
    pulses: Array,
    costs: Array,
    effort: Effort,
    threads: int,
    /,
) -> int:
    return _refine(small_tip(tiles, penalty, delays, free_phase), 2 * len(penalty), limits, pulses, costs, effort)


def refine_rotations(
    tiles: Array,
    penalty: Array,
    delays: Array,
    free_phase: bool,
    subpulse: SubPulseModel,
    limits: LimitModel,
    pulses: Array,
    costs: Array,
    effort: Effort,
    threads: int,
    /,
) -> int:
    cost = rotations(tiles, penalty, delays, free_phase, subpulse)
    return _refine(cost, 2 * len(penalty), limits, pulses, costs, effort)


def _refine(cost: Cost, split: int, limits: LimitModel, pulses: Array, costs: Array, effort: Effort) -> int:
    steps, memory, tolerance, move = effort

    def total(pulse: Array) -> tuple[float, Array]:
        value, gradient = cost(pulse)
        if not move:
            gradient[:, split:] = 0
        if len(limits[2]):
            charge, slope = _charge(limits, pulse[:, :split])
            value += charge
            gradient[:, :split] += slope
        return value, gradient

    outcomes = [minimise(total, pulse, steps, memory, tolerance) for pulse in pulses]
    costs[:] = [value for value, _ in outcomes]
    return max((taken for _, taken in outcomes), default=0)


def _charge(limits: LimitModel, weights: Array) -> tuple[float, Array]:
    to_channels, forms, peaks, prices, stiffness = limits
    x, y = np.split(weights @ to_channels, 2, axis=1)
    gram = x.T @ (x + y) + y.T @ (y - x)
    loads = np.concatenate([forms @ gram.ravel(), (peaks * (x**2 + y**2)).ravel()])
    due = np.maximum(prices + stiffness * (loads - 1), 0)
    form = (due[: len(forms)] @ forms).reshape(gram.shape)
    own = 2 * peaks * due[len(forms) :].reshape(x.shape)
    slope = np.hstack([own * x + (x + y) @ form.T + (x - y) @ form, own * y + (y - x) @ form.T + (x + y) @ form])
    return float(due @ due) / (2 * stiffness), slope @ to_channels.T
