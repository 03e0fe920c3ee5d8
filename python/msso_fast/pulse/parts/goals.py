"""Costs of the final rotations.

A goal takes spinors (4, C, M), and returns its cost and its torques (3, C, M): the slope along a further small turn
about x, y and z, in radians of half the angle.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...core.types import Array
from .ensemble import Ensemble

_TINY = 1e-18
_NEAR_ECHO = 0.1  # a miss of the echo below this counts by its square, and above it by its size
_LOW_ECHO_WEIGHT = 5.0  # on that square at any size, so that the worst voxels are not given up


class Goal(Protocol):
    def __call__(self, spinors: Array) -> tuple[float, Array]: ...


def magnetisation(spinors: Array) -> Array:
    """(3, C, M), from rest."""
    a_real, a_imag, b_real, b_imag = spinors
    x = 2 * (a_real * b_real + a_imag * b_imag)
    y = 2 * (a_real * b_imag - a_imag * b_real)
    return np.array([x, y, 1 - 2 * (b_real**2 + b_imag**2)])


def echoes(spinors: Array) -> Array:
    """The mean of b² over the copies of each voxel, which is its echo between equal crushers."""
    return np.asarray(((spinors[2] + 1j * spinors[3]) ** 2).mean(axis=0))


def _torques(m: Array, slope: Array) -> Array:
    """From the slope along the magnetisation, which a turn moves by `2 M × turn`."""
    return 2 * np.array([slope[i - 2] * m[i - 1] - slope[i - 1] * m[i - 2] for i in range(3)])


def _angle_weights(ensemble: Ensemble, flip: float) -> tuple[Array, Array]:
    """The wanted radians, and weights with which the sum of squared misses is the squared NRMSE."""
    wanted = math.radians(flip) * np.abs(ensemble.target)
    return wanted.astype(ensemble.dtype), (ensemble.weights / (ensemble.weights @ wanted**2 or 1.0)).astype(
        ensemble.dtype
    )


class FlipAngle:
    """The squared NRMSE of the flip angle, whatever the phase. At 180 degrees it is the goal of an inversion."""

    def __init__(self, ensemble: Ensemble, flip: float) -> None:
        wanted, self._weights = _angle_weights(ensemble, flip)
        self._wanted = np.arccos(np.cos(wanted.astype(float))).astype(wanted.dtype)

    def __call__(self, spinors: Array) -> tuple[float, Array]:
        a_real, a_imag, b_real, b_imag = spinors
        up = np.sqrt(a_real**2 + a_imag**2)
        down = np.sqrt(b_real**2 + b_imag**2)
        miss = 2 * np.arctan2(down, up) - self._wanted
        weighted = self._weights * miss / len(miss)
        slope = 4 * weighted / (up * down + _TINY)
        torques = np.zeros((3, *miss.shape), miss.dtype)
        torques[0] = slope * (a_real * b_imag - a_imag * b_real)
        torques[1] = -slope * (a_real * b_real + a_imag * b_imag)
        return float(np.vdot(weighted, miss)), torques


class Magnetisation:
    """The same of the angle between the magnetisation and its target, with that target's phase."""

    def __init__(self, ensemble: Ensemble, flip: float) -> None:
        wanted, self._weights = _angle_weights(ensemble, flip)
        across = 1j * np.sin(wanted) * np.exp(1j * np.angle(ensemble.target))
        self._wanted = np.array([across.real, across.imag, np.cos(wanted)], ensemble.dtype)[:, None]

    def __call__(self, spinors: Array) -> tuple[float, Array]:
        m = magnetisation(spinors)
        axes = _torques(m, self._wanted)
        sine = np.sqrt((axes**2).sum(axis=0)) / 2
        angle = np.arctan2(sine, (m * self._wanted).sum(axis=0))
        weighted = self._weights * angle / len(angle)
        return float(np.vdot(weighted, angle)), axes * (-2 * weighted / (sine + _TINY))


class Echo:
    """The mean miss of each voxel's echo, `|mean of b²|` over its copies, from that of the wanted angle."""

    def __init__(self, ensemble: Ensemble, flip: float) -> None:
        self._wanted = np.sin(_angle_weights(ensemble, flip)[0] / 2) ** 2
        self._weights = ensemble.weights.astype(ensemble.dtype)

    def __call__(self, spinors: Array) -> tuple[float, Array]:
        a, b = spinors[0] + 1j * spinors[1], spinors[2] + 1j * spinors[3]
        echo = echoes(spinors)
        size = np.abs(echo)
        miss = np.hypot(size - self._wanted, _NEAR_ECHO)
        slope = (
            2 * self._weights * (size - self._wanted) * (1 / miss + 2 * _LOW_ECHO_WEIGHT) / (len(b) * (size + _TINY))
        )
        along_b = slope * echo * b.conj()
        across = -1j * along_b * a.conj()
        return float(self._weights @ (miss - _NEAR_ECHO + _LOW_ECHO_WEIGHT * (size - self._wanted) ** 2)), np.array(
            [across.real, across.imag, (along_b.conj() * b).imag]
        )


class Leakage:
    """The mean of `|b|²`, which is `(1 − Mz) / 2`, where nothing should be turned."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._weights = ensemble.weights.astype(ensemble.dtype)

    def __call__(self, spinors: Array) -> tuple[float, Array]:
        x, y, z = magnetisation(spinors)
        weights = self._weights / len(z)
        return float(((1 - z) @ weights).sum()) / 2, np.array([weights * y, -weights * x, np.zeros_like(z)])


class Dephasing:
    """The variance of `Mx + j My` over the copies of each voxel. A slice gives its signal only where that is small."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._weights = ensemble.weights.astype(ensemble.dtype)

    def __call__(self, spinors: Array) -> tuple[float, Array]:
        m = magnetisation(spinors)
        spread = m - m.mean(axis=1, keepdims=True)
        spread[2] = 0
        weighted = spread * (self._weights / m.shape[1])
        return float(np.vdot(weighted, spread)), _torques(m, 2 * weighted)


@dataclass(frozen=True)
class Sum:
    """Goals, each with its weight and on some of the copies."""

    terms: Sequence[tuple[float, Goal, slice]]

    def __call__(self, spinors: Array) -> tuple[float, Array]:
        total, torques = 0.0, np.zeros((3, *spinors.shape[1:]), spinors.dtype)
        for weight, goal, copies in self.terms:
            cost, part = goal(spinors[:, copies])
            total += weight * cost
            torques[:, copies] += weight * part
        return total, torques
