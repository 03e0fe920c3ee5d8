"""Costs of the final rotations, and the one that each use of a pulse calls for.

A goal takes spinors (4, C, M), and returns its cost and its torques (3, C, M): the slope along a further small turn
about x, y and z, in radians of half the angle.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...core.types import Array
from ..maps.geometry import SLAB_PASS_BAND
from ..maps.region import Region
from ..play.ensemble import Ensemble, cayley_klein, magnetisation
from .problem import PulseProblem

Goal: TypeAlias = Callable[[Array], tuple[float, Array]]

# Distances from the centre of a slice, in thicknesses.
_PASS_BAND = 0.25  # where a flip angle should hold
_EDGE = 0.5
_STOP_BAND = 0.75  # from here on, nothing should be turned
_NEAR = 2.0  # the end of the side lobes

_TINY = 1e-18
_NEAR_ECHO = 0.1  # a miss of the echo below this counts by its square, and above it by its size
_LOW_ECHO_WEIGHT = 5.0  # on that square at any size, so that the worst voxels are not given up
_LEAKAGE_WEIGHT = 2.0  # beside the squared NRMSE
_ECHO_LEAKAGE_WEIGHT = 8.0  # beside the echo's miss, which is ten times as large
_SHOULDER_WEIGHT = 0.17  # on the way from the edge to the stop band; it keeps an echo from widening the slice
_DEPHASING_WEIGHT = 0.25
_FAR_WEIGHT = 2.0  # of the stop band beyond the side lobes, beside those


def _torques(m: Array, slope: Array) -> Array:
    """From the slope along the magnetisation, which a turn moves by `2 M × turn`. np.cross is three times as slow."""
    x = slope[1] * m[2] - slope[2] * m[1]
    y = slope[2] * m[0] - slope[0] * m[2]
    z = slope[0] * m[1] - slope[1] * m[0]
    return 2 * np.array([x, y, z])


def _angle_weights(ensemble: Ensemble, flip: float) -> tuple[Array, Array]:
    """The wanted radians, and weights with which the sum of squared misses is the squared NRMSE."""
    wanted = math.radians(flip) * np.abs(ensemble.target)
    weights = ensemble.weights / (ensemble.weights @ wanted**2 or 1.0)
    return wanted.astype(ensemble.dtype), weights.astype(ensemble.dtype)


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
    """The same of the angle between the magnetisation and its target, with that target's phase or with `phases`."""

    def __init__(self, ensemble: Ensemble, flip: float, phases: Array | None = None) -> None:
        wanted, self._weights = _angle_weights(ensemble, flip)
        phases = np.angle(ensemble.target)[None] if phases is None else phases
        across = 1j * np.sin(wanted) * np.exp(1j * phases)
        self._wanted = np.array(np.broadcast_arrays(across.real, across.imag, np.cos(wanted)), ensemble.dtype)

    def __call__(self, spinors: Array) -> tuple[float, Array]:
        m = magnetisation(spinors)
        axes = _torques(m, self._wanted)
        sine = np.sqrt((axes**2).sum(axis=0)) / 2
        angle = np.arctan2(sine, (m * self._wanted).sum(axis=0))
        weighted = self._weights * angle / len(angle)
        return float(np.vdot(weighted, angle)), axes * (-2 * weighted / (sine + _TINY))


class Echo:
    """The mean miss of each voxel's echo between equal crushers, which is the mean of `−b²` over its copies.

    With a free phase only its size counts. Otherwise its axis is the target's phase, in the middle of the pulse.
    """

    def __init__(self, ensemble: Ensemble, flip: float, free_phase: bool = True) -> None:
        wanted, _ = _angle_weights(ensemble, flip)
        self._size = np.sin(wanted / 2) ** 2
        self._phasor = None if free_phase else np.exp(2j * np.angle(ensemble.target))
        self._weights = ensemble.weights.astype(ensemble.dtype)

    def __call__(self, spinors: Array) -> tuple[float, Array]:
        a, b = cayley_klein(spinors)
        echo = -(b**2).mean(axis=0)
        phasor = echo / (np.abs(echo) + _TINY) if self._phasor is None else self._phasor.astype(echo.dtype)
        miss = echo - self._size * phasor
        square = miss.real**2 + miss.imag**2
        rounded = np.sqrt(square + _NEAR_ECHO**2)
        cost = self._weights @ (rounded - _NEAR_ECHO + _LOW_ECHO_WEIGHT * square)

        along_echo = self._weights * miss * (1 / rounded + 2 * _LOW_ECHO_WEIGHT)
        along_b = (-2 / len(b)) * along_echo * b.conj()
        across = -1j * along_b * a.conj()
        return float(cost), np.array([across.real, across.imag, (along_b.conj() * b).imag])


class Leakage:
    """The mean of `|b|²`, which is `(1 − Mz) / 2`, where nothing should be turned."""

    def __init__(self, ensemble: Ensemble, factors: Array | float = 1.0) -> None:
        self._weights = (factors * ensemble.weights).astype(ensemble.dtype)

    def __call__(self, spinors: Array) -> tuple[float, Array]:
        a_real, a_imag, b_real, b_imag = spinors
        weights = self._weights / len(b_real)
        torques = np.zeros((3, *b_real.shape), b_real.dtype)
        torques[0] = 2 * weights * (a_real * b_imag - a_imag * b_real)
        torques[1] = -2 * weights * (a_real * b_real + a_imag * b_imag)
        return float((weights * (b_real**2 + b_imag**2)).sum()), torques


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
        total = 0.0
        torques = np.zeros((3, *spinors.shape[1:]), spinors.dtype)
        for weight, goal, copies in self.terms:
            cost, part = goal(spinors[:, copies])
            total += weight * cost
            torques[:, copies] += weight * part
        return total, torques


# Gives the goal inside a slice, from the ensemble and those of its copies.
InnerGoal: TypeAlias = Callable[[Ensemble, slice], Goal]


def drawn_goal(
    problem: PulseProblem, region: Region, reach: float, random: np.random.Generator, inner: InnerGoal | None = None
) -> tuple[Ensemble, Goal]:
    """Copies of these isochromats through any slice and out to `reach` metres from it, and the goal on them."""
    if problem.slab is None:
        ensemble = Ensemble.of(region, problem.gamma_bar)
        return ensemble, inner(ensemble, slice(None)) if inner else _inner_goal(problem, ensemble)

    bands = _bands(problem, region, reach / problem.slab.thickness, random)
    depths = np.concatenate(list(bands.values()))
    ensemble = Ensemble.of(region, problem.gamma_bar, problem.slab.thickness * depths)
    ends = np.cumsum([len(band) for band in bands.values()]).tolist()
    copies = {name: slice(end - len(band), end) for (name, band), end in zip(bands.items(), ends)}

    turned = math.sin(math.radians(min(problem.angle, 180)) / 2) ** 2  # the leakage of a spin that has the full angle
    refocuses = problem.use == "refocusing"
    stop_weight = _ECHO_LEAKAGE_WEIGHT if refocuses else _LEAKAGE_WEIGHT / turned
    goal = inner(ensemble, copies["inside"]) if inner else _inner_goal(problem, ensemble)
    terms: list[tuple[float, Goal, slice]] = [(1.0, goal, copies["inside"])]
    if problem.use == "excitation" and problem.free_phase and not inner and len(bands["inside"]) > 1:
        terms.append((_DEPHASING_WEIGHT / turned, Dephasing(ensemble), copies["inside"]))
    if refocuses:
        terms.append((_SHOULDER_WEIGHT, Leakage(ensemble), copies["shoulder"]))
    elif problem.suppress is not None:
        terms.append((stop_weight, Leakage(ensemble, region.target == 0), copies["shoulder"]))
    terms.append((stop_weight, Leakage(ensemble), copies["near"]))
    if "far" in bands:
        terms.append((_FAR_WEIGHT * stop_weight, Leakage(ensemble), copies["far"]))
    return ensemble, Sum(terms)


def _inner_goal(problem: PulseProblem, ensemble: Ensemble) -> Goal:
    """Without a slice, the size of the echo is `sin²(θ / 2)`, so the flip angle θ serves it."""
    assert problem.flip is not None
    if problem.sets_axis or (problem.use == "refocusing" and problem.slab is not None):
        return Echo(ensemble, problem.flip, problem.free_phase)
    if problem.free_phase:
        return FlipAngle(ensemble, problem.flip)
    return Magnetisation(ensemble, problem.flip)


def _bands(problem: PulseProblem, region: Region, reach: float, random: np.random.Generator) -> dict[str, Array]:
    """The depths (copies, M) of each band, in thicknesses."""

    def scattered(first: float, last: float, copies: int) -> Array:
        """On both sides, one from each equal stretch. A regular comb would have aliases."""
        half = copies // 2
        shares = (np.arange(half)[:, None] + random.random((2, half, len(region)))) / half
        distances = first + (last - first) * shares
        return np.concatenate([distances[0], -distances[1]])

    inner_edge = _PASS_BAND if len(problem.grid.shape) == 2 else SLAB_PASS_BAND
    if problem.use == "refocusing":
        bands = {"inside": scattered(0, _EDGE, 8), "shoulder": scattered(_EDGE, _STOP_BAND, 2)}
    else:
        bands = {"inside": scattered(0, inner_edge, 4)}
        if problem.suppress is not None:
            bands["shoulder"] = scattered(inner_edge, _STOP_BAND, 2)
    bands["near"] = scattered(_STOP_BAND, _NEAR, 6)
    if reach > _NEAR:  # they thin out with distance, as what a pulse can do there does
        steps = scattered(0, 1, 6)
        bands["far"] = np.sign(steps) * _NEAR * (reach / _NEAR) ** np.abs(steps)
    return bands
