"""The cost of any variables that give a sampled waveform, with the limits on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from ...core import linalg
from ...core.types import Array
from ...kernels import Run, Stop
from ..hardware.limits import Budget
from ..maps.region import Region
from ..optimiser import Lagrangian, lbfgs
from ..play.ensemble import Ensemble, Steps
from .goals import Goal

_MEMORY = 30  # steps that L-BFGS remembers
_TOLERANCE = 1e-6
_PEAKS_TOGETHER = 30.0  # the peaks of all samples are as stiff as this many limits on a mean
_GRADIENTS_TOGETHER = 10.0
_FAINT = 1e-7  # a mode with less of the power than this is not amplified further

# The cost of a waveform, and its slopes along the RF and along the areas of the gradients.
Model: TypeAlias = Callable[[Steps], tuple[float, Array, Array]]


class Variables(Protocol):
    """A map from numbers, along each of which the cost should curve about alike, to a waveform."""

    def waveform(self, x: Array) -> tuple[Steps, Array]:
        """The steps, and the signed shares of the gradients' limits that they take."""

    def pull_back(self, x: Array, rf_slope: Array, area_slope: Array, share_slope: Array) -> Array:
        """The slope along x, from those along the parts of `waveform`."""


@dataclass(frozen=True)
class BlochModel:
    """A goal on exact rotations, plus `ridge · Σ |rf|² dt`."""

    ensemble: Ensemble
    goal: Goal
    ridge: float
    run: Run

    def __call__(self, steps: Steps) -> tuple[float, Array, Array]:
        rotations = self.ensemble.rotations(steps, self.run)
        cost, torques = self.goal(rotations.spinors)
        rf_slope, area_slope = self.ensemble.slopes(rotations, torques, self.run)
        rf_slope += (2 * self.ridge * steps.durations[:, None]) * steps.rf
        return cost + self.ridge * steps.energy, rf_slope, area_slope


def roughness(rf: Array, rounding: float, axis: int) -> tuple[float, Array]:
    """MACO's penalty and its slope: the squared jumps along time of `|rf|`, which is rounded off at zero."""
    sizes = np.sqrt(rf.real**2 + rf.imag**2 + rounding**2)
    jumps = np.diff(sizes, axis=axis, prepend=rounding, append=rounding)
    return linalg.energy(jumps), (-2 * np.diff(jumps, axis=axis) / sizes) * rf


@dataclass(frozen=True)
class WaveformObjective:
    """Its loads are the means, the squared peaks, and the squared shares of the gradients' limits."""

    variables: Variables
    model: Model
    budget: Budget  # on RF times the root of its time
    run: Run
    judge: Model | None = None  # gives the `cost`, where the model is of a sample that the descent could fit

    def cost(self, x: Array) -> float:
        steps, _ = self.variables.waveform(x)
        return (self.judge or self.model)(steps)[0]

    def loads(self, x: Array) -> Array:
        return self._loads(*self.variables.waveform(x))

    def descend(self, x: Array, lagrangian: Lagrangian, steps: int) -> Stop:
        return lbfgs(lambda trial: self.penalised(trial, lagrangian), x, steps, self.run, _MEMORY, _TOLERANCE)

    def penalised(self, x: Array, lagrangian: Lagrangian) -> tuple[float, Array]:
        """The cost and the penalty of the limits, with their slope."""
        steps, shares = self.variables.waveform(x)
        cost, rf_slope, area_slope = self.model(steps)
        forces = lagrangian.forces(self._loads(steps, shares))
        on_means, on_peaks, on_shares = np.split(forces, [len(self.budget.forms), len(forces) - shares.size])
        peak_weight = _PEAKS_TOGETHER / steps.rf.size
        share_weight = _GRADIENTS_TOGETHER / max(shares.size, 100)

        squares = on_means @ on_means + peak_weight * on_peaks @ on_peaks + share_weight * on_shares @ on_shares
        rf_slope += (2 * peak_weight * self.budget.peaks) * on_peaks.reshape(steps.rf.shape) * steps.rf
        if on_means.any():
            rf_slope += self.budget.mean_slope(steps.rf * steps.durations[:, None], on_means)
        share_slope = 2 * share_weight * on_shares.reshape(shares.shape) * shares
        penalty = float(squares) / (2 * lagrangian.rho)
        return cost + penalty, self.variables.pull_back(x, rf_slope, area_slope, share_slope)

    def _loads(self, steps: Steps, shares: Array) -> Array:
        means = self.budget.mean_loads(steps.rf * np.sqrt(steps.durations)[:, None])
        peaks = self.budget.peaks * (steps.rf.real**2 + steps.rf.imag**2)
        return np.concatenate([means, peaks.ravel(), shares.ravel() ** 2])


@dataclass(frozen=True)
class ChannelModes:
    """Combinations of the channels, along which a cost curves about alike. Coefficients times `to_channels` drive."""

    to_channels: Array
    stretch: Array  # of each mode: the inverse root of its share of the power, plus a ridge
    useful: Array
    unit: float  # the drive that a coefficient of 1 stands for, before the stretch

    @classmethod
    def of(cls, region: Region, ridge: float, unit: float) -> "ChannelModes":
        """The orthogonal modes of the channels that have a field."""
        live = region.maps.any(axis=1)
        maps = region.weighted.maps[live] / math.sqrt(region.power)
        # Rounded, so that maps in another unit get the very same modes and take the same path.
        powers, modes = np.linalg.eigh(np.round(maps.conj() @ maps.T / len(region), 9))
        stretch = 1 / np.sqrt(np.maximum(powers, _FAINT) + ridge)
        to_channels = np.zeros((len(powers), len(region.maps)), complex)
        to_channels[:, live] = (modes * stretch).T * unit
        return cls(to_channels, stretch, powers > _FAINT, unit)

    @classmethod
    def unmixed(cls, region: Region, ridge: float, unit: float) -> "ChannelModes":
        """The channels themselves, all stretched alike."""
        channels = len(region.maps)
        stretch = np.full(channels, 1 / math.sqrt(1 / channels + ridge))
        return cls(np.diag(unit * stretch + 0j), stretch, np.ones(channels, bool), unit)

    @property
    def to_modes(self) -> Array:
        return np.asarray(self.to_channels.conj().T / (self.stretch * self.unit) ** 2)
