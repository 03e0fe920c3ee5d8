"""What a descent minimises: the small-tip cost or that of exact rotations, for one timing, with the limits."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core import checks
from ...core.types import Array
from ...kernels import Stop
from ..hardware.budget import Budget
from .model import SpokesModel
from .time_share import TimeShare
from .timing import Timing

SEARCH_RHO = 1.0  # of the limits, before they have multipliers: loads then exceed 1 by a few per cent
_MEMORY, _LONG_MEMORY = 10, 50  # steps that L-BFGS remembers; limits, rotations and the last digits need many
_ROTATIONS = 16  # of a slice-selective sub-pulse with a time-bandwidth product of 4


@dataclass(frozen=True)
class Objective:
    """The cost over the target's power. A pulse with fewer spokes than `pauses` takes the last places."""

    model: SpokesModel
    timing: Timing
    pauses: Array
    move: bool = True  # whether the positions are free
    budget: Budget | None = None
    flip: float | None = None  # given, the rotations are exact
    time: TimeShare | None = None
    aversion: float = 0.0  # to large misses: each squared share of the flip angle s counts as s (1 + aversion s)

    def cost(self, pulse: Array) -> tuple[float, Array]:
        """On all pixels and without the limits, with its gradient."""
        kernels, gradient = self.model.run.kernels, np.empty_like(pulse)
        kernel = kernels.spokes_cost if self.flip is None else kernels.rotation_cost
        physics = self._physics(self.model.isochromats, len(pulse), pulse.dtype)
        return kernel(*physics, pulse, gradient, self.model.run.threads), gradient

    def descend(
        self,
        pulses: Array,
        pixels: int,
        steps: int,
        tolerance: float,
        multipliers: Array | None = None,
        rho: float = SEARCH_RHO,
    ) -> tuple[Array, Stop]:
        """Improve each pulse in place by L-BFGS on about that many pixels. Returns costs and the worst stop."""
        run, dtype, spokes = self.model.run, pulses.dtype, pulses.shape[1]
        to_channels, forms, peaks = (checks.packed(part, dtype) for part in self._limits)
        multipliers = np.zeros(len(forms) + spokes * len(peaks) + 1) if multipliers is None else multipliers
        time = self.time or TimeShare.none()
        plain = self.budget is None and self.flip is None and len(pulses) > 1
        costs = np.empty(len(pulses))
        stop = (run.kernels.refine_spokes if self.flip is None else run.kernels.refine_rotations)(
            *self._physics(min(pixels, self.model.isochromats), spokes, dtype),
            (to_channels, forms, peaks, multipliers.astype(dtype), rho, time.for_kernel(spokes)),
            pulses,
            costs,
            (steps, _MEMORY if plain else _LONG_MEMORY, tolerance, self.move),
            run.threads,
        )
        return costs, Stop(stop)

    def loads(self, pulse: Array) -> Array:
        """As the kernel counts them: the means, the peaks, and last the need for time."""
        time = self.time or TimeShare.none()
        squeeze = time.squeeze(pulse[:, -self.model.axes :])
        if self.budget is None:
            return np.array([squeeze * time.shortest])
        loads = self.budget.loads(self.model.drive(pulse)) * squeeze
        loads[len(self.budget.forms) :] *= squeeze
        return np.append(loads, squeeze * time.shortest)

    @cached_property
    def _limits(self) -> tuple[Array, Array, Array]:
        if self.budget is None:
            return np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0)
        # In units in which the drive is near 1, as single precision needs.
        matrix = self.model.real_to_channels()
        unit = np.abs(matrix).max()
        return matrix / unit, self.budget.forms * unit**2, self.budget.peaks * unit**2

    def _physics(self, pixels: int, spokes: int, dtype: Any) -> tuple[Any, ...]:
        model = self.model
        common = (
            model.tiles(pixels, dtype, self.flip),
            model.penalty.astype(dtype),
            self._delays[-spokes:].astype(dtype),
            model.free_phase,
        )
        if self.flip is None:
            return common
        weight = 1 / (pixels * math.radians(self.flip) ** 2 * model.target_power)
        aversion = self.aversion / (math.radians(self.flip) ** 2 * model.target_power)
        return (*common, (self._shares.astype(dtype), self.timing.duration, weight, aversion))

    @cached_property
    def _delays(self) -> Array:
        if self.flip is None:
            return self.timing.delays(self.pauses)
        return np.cumsum(self.pauses[::-1])[::-1] * self.timing.raster  # the rotations hold the rest of the time

    @cached_property
    def _shares(self) -> Array:
        """Of the area, in each of the equal steps of the sub-pulse's first half. On resonance one rotation is exact."""
        timing, largest = self.timing, np.abs(self.model.region.b0).max() + self.model.b0_tolerance
        if timing.slab is None or not largest:
            return np.zeros(0)
        steps = math.ceil(max(_ROTATIONS * timing.subpulse.time_bandwidth / 4, 24 * largest * timing.duration) / 2)
        areas = np.append(0, np.cumsum(timing.shape)) / timing.shape.sum()
        edges = np.linspace(0, 0.5, min(steps, len(timing.shape)) + 1)
        return np.diff(np.interp(edges, np.linspace(0, 1, len(areas)), areas))
