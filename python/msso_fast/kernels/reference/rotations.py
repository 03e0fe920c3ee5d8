"""Twins of cpp/pulse/rotation_cost.hpp and cpp/pulse/subpulse.hpp."""

import numpy as np

from ...core.types import Array
from .bloch import turned, turned_back
from .spokes import Cost


def rotations(
    tiles: Array, penalty: Array, delays: Array, free_phase: bool, subpulse: tuple[Array, float, float, float]
) -> Cost:
    shares, duration, weight, aversion = subpulse
    channels = len(penalty)
    split = 2 * len(penalty)
    rows = tiles.transpose(1, 0, 2).reshape(tiles.shape[1], -1)[channels:]
    maps = rows[:channels] + 1j * rows[channels:split]
    adjoint = maps.conj().T
    angles = 2 * np.pi * rows[split:-4]
    precession = np.outer(-2 * np.pi * delays, rows[-4])
    along = np.pi * duration * rows[-4]
    importance = (rows[-3:] ** 2).sum(axis=0)
    goal_a = rows[-1] / np.sqrt(importance)
    goal_b = (rows[-3] + 1j * rows[-2]) / np.sqrt(importance)
    nudge = 4 * np.sqrt(np.finfo(tiles.dtype).tiny)

    def misfit(a: Array, b: Array) -> tuple[float, Array, Array]:
        if not free_phase:
            a, b = turned_back(a, b, goal_a, goal_b)
        a = a + nudge
        b = b + nudge
        up = np.abs(a)
        down = np.abs(b)
        angle = 2 * np.arctan2(down, up)
        if free_phase:
            angle -= 2 * np.arctan2(goal_b.real, goal_a)
        along_angle = 2 * weight * importance * angle * (1 + 2 * aversion * angle**2)
        slope = along_angle / (up * down + nudge**2)
        p = -slope * down**2 * a
        q = slope * up**2 * b
        if not free_phase:
            p, q = turned(p, q, goal_a, goal_b)
        return weight * float(importance @ (angle**2 + aversion * angle**4)), p, q

    def cost(spokes: Array) -> tuple[float, Array]:
        weights = spokes[:, 0:split:2] + 1j * spokes[:, 1:split:2]
        phase = spokes[:, split:] @ angles + precession
        if free_phase:
            phase -= phase[-1]
        phasors = np.cos(phase) + 1j * np.sin(phase)
        fields = phasors * (weights @ maps)
        u = fields.real**2 + fields.imag**2
        alpha, alpha_slope, gain, gain_slope = _shaped(u, along, shares) if len(shares) else _hard(u, along)
        beta = gain * fields
        a = np.ones_like(fields[0])
        b = np.zeros_like(fields[0])
        before = []
        for turn, tip in zip(alpha, beta):
            before.append((a, b))
            a, b = turned(a, b, turn, tip)
        value, p, q = misfit(a, b)
        field_slopes = np.empty_like(fields)
        for k in reversed(range(len(spokes))):
            a, b = before[k]
            on_alpha = p * a.conj() + q.conj() * b
            on_beta = q * a.conj() - p.conj() * b
            strength = (on_alpha.conj() * alpha_slope[k]).real + (on_beta.conj() * fields[k]).real * gain_slope[k]
            field_slopes[k] = gain[k] * on_beta + 2 * strength * fields[k]
            p, q = turned_back(p, q, alpha[k], beta[k])
        slope = (phasors.conj() * field_slopes) @ adjoint + penalty * weights
        gradient = 2 * np.hstack([slope.view(spokes.dtype), (fields.conj() * field_slopes).imag @ angles.T])
        return value + float(np.vdot(weights, penalty * weights).real), gradient

    return cost


def _hard(u: Array, along: Array) -> tuple[Array, Array, Array, Array]:
    """alpha and gain of a rectangle, each with its slope along u."""
    square = u + along**2
    angle = np.sqrt(square + 1e-30)
    cosine = np.cos(angle)
    sinc = np.sin(angle) / angle
    series = -1 / 6 + square * (1 / 60 - square * (1 / 1680 - square / 90720))
    slope = np.where(square < 0.03, series, (cosine - sinc) / (2 * np.maximum(square, 0.03)))
    return cosine + 1j * (along * sinc), -sinc / 2 + 1j * (along * slope), sinc, slope


def _shaped(u: Array, along: Array, shares: Array) -> tuple[Array, Array, Array, Array]:
    """The same of a symmetric shape: its first half step by step, and then that half joined to its mirror image."""
    a, b, a_slope, b_slope = (np.full(u.shape, start, np.result_type(u, 1j)) for start in (1, 0, 0, 0))
    for share in shares:
        step, step_slope, gain, gain_slope = _hard(u * share**2, along / (2 * len(shares)))
        step_slope = step_slope * share**2
        gain = gain * share
        gain_slope = gain_slope * share**3
        a_slope, b_slope = (
            step * a_slope + step_slope * a - (gain + u * gain_slope) * b - u * gain * b_slope,
            gain_slope * a + gain * a_slope + step_slope.conj() * b + step.conj() * b_slope,
        )
        a, b = step * a - u * gain * b, gain * a + step.conj() * b
    alpha_slope = 2 * (a * a_slope - u * b * b_slope) - b * b
    alpha = a * a - u * b * b
    gain = 2 * (a.conj() * b).real
    gain_slope = 2 * (a_slope.conj() * b + a.conj() * b_slope).real
    return alpha, alpha_slope, gain, gain_slope
