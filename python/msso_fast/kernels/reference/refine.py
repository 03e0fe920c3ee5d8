"""Twins of cpp/pulse/refine.hpp, limits.hpp and time_share.hpp."""

from typing import TypeAlias

import numpy as np

from ...core.types import Array
from .amplitudes import equal_amplitudes, equal_amplitudes_adjoint
from .lbfgs import minimise
from .rotations import rotations
from .spokes import Cost, small_tip

SubPulseModel: TypeAlias = tuple[Array, float, float, float]
TimeModel: TypeAlias = tuple[Array, Array, float, float]
LimitModel: TypeAlias = tuple[Array, Array, Array, Array, float, TimeModel]
Effort: TypeAlias = tuple[int, int, float, bool, bool]

_LEAST_LEFT = 0.25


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
    steps, memory, tolerance, move, phase_only = effort
    _, _, peaks, multipliers, _, (blip_scales, *_) = limits
    is_limited = len(peaks) or len(blip_scales) or multipliers.any()

    def total(variables: Array) -> tuple[float, Array]:
        pulse = equal_amplitudes(variables, split) if phase_only else variables
        value, gradient = cost(pulse)
        if is_limited:
            value += _add_penalty(limits, pulse, split, gradient)
        if phase_only:
            gradient = equal_amplitudes_adjoint(variables, gradient, split)
        if not move:
            gradient[:, split:] = 0
        return value, gradient

    outcomes = [minimise(total, pulse, steps, memory, tolerance) for pulse in pulses]
    if phase_only:
        pulses[...] = equal_amplitudes(pulses, split)
    costs[:] = [value for value, _ in outcomes]
    return max((stop for _, stop in outcomes), default=0)


def _add_penalty(limits: LimitModel, pulse: Array, split: int, gradient: Array) -> float:
    to_channels, forms, peaks, multipliers, rho, time = limits
    squeeze, squeeze_slope = squeeze_of(time, pulse[:, split:])
    x, y = np.split(pulse[:, : len(to_channels)] @ to_channels, 2, axis=1)
    gram = x.T @ (x + y) + y.T @ (y - x)
    means = squeeze * (forms @ gram.ravel())
    peak_loads = squeeze**2 * (peaks * (x**2 + y**2)).ravel()
    loads = np.concatenate([means, peak_loads, [squeeze * time[3]]])
    forces = np.maximum(multipliers + rho * (loads - 1), 0)
    form = squeeze * (forces[: len(forms)] @ forms).reshape(gram.shape)
    peak_forces = forces[len(forms) : -1]
    diagonal = 2 * squeeze**2 * peaks * peak_forces.reshape(x.shape)
    along_x = diagonal * x + (x + y) @ form.T + (x - y) @ form
    along_y = diagonal * y + (y - x) @ form.T + (x + y) @ form
    gradient[:, : len(to_channels)] += np.hstack([along_x, along_y]) @ to_channels.T
    gradient[:, split:] += (forces @ loads + peak_forces @ peak_loads) / squeeze * squeeze_slope
    return float(forces @ forces) / (2 * rho)


def squeeze_of(time: TimeModel, positions: Array) -> tuple[float, Array | float]:
    scales, least, room, _ = time
    if not len(scales):
        return 1.0, 0.0
    steps = scales * np.diff(positions, axis=0, append=0) * (least > 0)[:, None]
    totals = least**16 + (steps**8).sum(axis=1)
    blips = totals ** (1 / 16)
    along_steps = scales * steps**7 * (blips / np.where(totals > 0, 2 * totals, 1))[:, None]
    left = room - blips.sum()
    tangent_at = max(left, _LEAST_LEFT)
    factor = 1 / tangent_at + (tangent_at - left) / tangent_at**2
    return float(factor), -np.diff(along_steps, axis=0, prepend=0) / tangent_at**2
