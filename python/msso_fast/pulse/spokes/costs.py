"""The two fast ways to evaluate the problem on spokes: by the small-tip model, and by exact rotations."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ...core import checks
from ...core.types import Array
from ...kernels import Stop, squeeze_of
from ..hardware.limits import Budget
from ..optimiser import Lagrangian
from .variables import Draft

RHO = 1.0  # of the limits, before they have multipliers: loads then exceed 1 by a few per cent
_MEMORY = 10  # steps that L-BFGS remembers
_LONG_MEMORY = 50  # limits, rotations and the last digits need many
_ROTATIONS = 16  # of a slice-selective sub-pulse with a time-bandwidth product of 4
_MOST_ROTATED = 1 << 15  # isochromats; more change the error of a few hundred variables by under a per cent


@dataclass(frozen=True)
class TimeShare:
    """How blips and sub-pulses share a duration, as in cpp/pulse/time_share.hpp. All sub-pulses now last 1."""

    scales: Array
    least: Array
    room: float
    shortest: float

    @classmethod
    def of(cls, draft: Draft, pauses: Array) -> Self:
        """A blip that is shorter than its pause wins no time back, and only a longer one costs."""
        if not draft.spokes.shares_time:
            return cls(np.zeros(0), np.zeros(0), 1.0, 0.0)
        timing, k_unit = draft.timing, draft.spokes.packing.k_unit
        rf_time = len(draft.k) * timing.duration
        law, least = timing.blip_law(pauses, draft.problem.free_phase)
        longest_blip = np.sqrt(2 * law * np.abs(draft.k).max())
        plenty = 1 + 2 * (least.sum() + len(draft.k) * longest_blip) / rf_time
        share = cls(law * k_unit / rf_time**2, least / rf_time, plenty, timing.least_duration / timing.duration)
        return replace(share, room=plenty + 1 - 1 / share.squeeze(draft.k / k_unit))

    def for_kernel(self, spokes: int) -> tuple[Array, Array, float, float]:
        return self.scales, self.least[-spokes:], self.room, self.shortest

    def squeeze(self, positions: Array) -> float:
        """The factor on the RF of spokes there."""
        return squeeze_of(self.for_kernel(len(positions)), positions)[0]


@dataclass(frozen=True)
class SmallTipCost:
    """The cost over the target's power, for a draft's timing. A pulse with fewer spokes takes the last places."""

    draft: Draft
    time: TimeShare
    budget: Budget | None

    dtype: ClassVar[type] = np.float64  # of a descent to the end
    tolerance = 1e-7
    rest = 1e-4  # as in `Round`

    @classmethod
    def free(cls, draft: Draft) -> Self:
        """Without limits."""
        shortest_pauses = draft.timing.pauses_for(np.zeros(len(draft.k), int))
        return cls(draft, TimeShare.of(draft, shortest_pauses), None)

    @classmethod
    def limited(cls, draft: Draft) -> Self:
        return replace(cls.free(draft), budget=draft.budget)

    @property
    def isochromats(self) -> int:
        """Of a descent to the end."""
        return self.draft.problem.all_isochromats

    def cost(self, pulse: Array) -> float:
        return self.cost_and_slope(pulse, self.draft.problem.all_isochromats)[0]

    def cost_and_slope(self, pulse: Array, isochromats: int) -> tuple[float, Array]:
        """Without the limits."""
        gradient = np.empty_like(pulse)
        physics = self._physics(isochromats, len(pulse), pulse.dtype)
        return self._kernels[0](*physics, pulse, gradient, self.draft.problem.run.threads), gradient

    def descend(self, pulse: Array, lagrangian: Lagrangian, steps: int) -> Stop:
        return self.descend_all(pulse[None], self.isochromats, steps, self.tolerance, lagrangian)[1]

    def descend_all(
        self, pulses: Array, isochromats: int, steps: int, tolerance: float, lagrangian: Lagrangian
    ) -> tuple[Array, Stop]:
        """Improve each pulse in place by L-BFGS on that many isochromats. Returns their costs and the worst stop."""
        spokes, dtype, count = self.draft.spokes, pulses.dtype, pulses.shape[1]
        to_channels, forms, peaks = (checks.packed(part, dtype) for part in self._limits)
        multipliers = np.zeros(len(forms) + count * len(peaks) + 1, dtype)
        multipliers[:] = lagrangian.multipliers
        memory = _MEMORY if self.budget is None and len(pulses) > 1 else _LONG_MEMORY
        costs = np.empty(len(pulses))
        stop = self._kernels[1](
            *self._physics(isochromats, count, dtype),
            (to_channels, forms, peaks, multipliers, lagrangian.rho, self.time.for_kernel(count)),
            pulses,
            costs,
            (steps, memory, tolerance, spokes.move, spokes.packing.phase_only),
            spokes.problem.run.threads,
        )
        return costs, Stop(stop)

    def loads(self, pulse: Array) -> Array:
        """As the kernel counts them: the means, the peaks, and last the need for time."""
        packing = self.draft.spokes.packing
        squeeze = self.time.squeeze(pulse[:, -packing.axes :])
        if self.budget is None:
            return np.array([squeeze * self.time.shortest])
        loads = self.budget.loads(packing.drive(pulse)) * squeeze
        loads[len(self.budget.forms) :] *= squeeze
        return np.append(loads, squeeze * self.time.shortest)

    @property
    def _kernels(self) -> tuple[Any, Any]:
        kernels = self.draft.problem.run.kernels
        return kernels.spokes_cost, kernels.refine_spokes

    @cached_property
    def _limits(self) -> tuple[Array, Array, Array]:
        if self.budget is None:
            return np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0)
        # In units in which the drive is near 1, as single precision needs.
        matrix = self.draft.spokes.packing.real_to_channels()
        unit = np.abs(matrix).max()
        return matrix / unit, self.budget.forms * unit**2, self.budget.peaks * unit**2

    def _physics(self, isochromats: int, spokes: int, dtype: Any) -> tuple[Any, ...]:
        packing = self.draft.spokes.packing
        tiles = packing.tiles(isochromats, dtype, None)
        delays = self.draft.delays[-spokes:].astype(dtype)
        return tiles, packing.penalty.astype(dtype), delays, packing.problem.free_phase


@dataclass(frozen=True)
class RotationCost(SmallTipCost):
    """The same of the flip angle as played."""

    dtype: ClassVar[type] = np.float32
    rest = 1e-2  # half a per cent of the error, as the valleys of rotations go on and on

    @property
    def isochromats(self) -> int:
        return min(self.draft.problem.all_isochromats, _MOST_ROTATED)

    @property
    def _kernels(self) -> tuple[Any, Any]:
        kernels = self.draft.problem.run.kernels
        return kernels.rotation_cost, kernels.refine_rotations

    def _physics(self, isochromats: int, spokes: int, dtype: Any) -> tuple[Any, ...]:
        draft, problem, packing = self.draft, self.draft.problem, self.draft.spokes.packing
        assert problem.flip is not None
        tiles = packing.tiles(isochromats, dtype, problem.flip)
        pauses_to_end = np.cumsum(draft.pauses[::-1])[::-1]  # the rotations hold the rest of the time
        delays = (pauses_to_end[-spokes:] * draft.timing.raster).astype(dtype)
        wanted = math.radians(problem.flip) ** 2 * problem.target_power
        weight = 1 / (isochromats * wanted)
        subpulse = self._shares.astype(dtype), draft.timing.duration, weight, draft.spokes.aversion / wanted
        return tiles, packing.penalty.astype(dtype), delays, problem.free_phase, subpulse

    @cached_property
    def _shares(self) -> Array:
        """Of the area, in each of the equal steps of the sub-pulse's first half. On resonance one rotation is exact."""
        timing, largest = self.draft.timing, self.draft.problem.largest_offset
        if timing.slab is None or not largest:
            return np.zeros(0)
        for_its_shape = _ROTATIONS * timing.subpulse.time_bandwidth / 4
        steps = math.ceil(max(for_its_shape, 24 * largest * timing.duration) / 2)
        areas = np.append(0, np.cumsum(timing.shape)) / timing.shape.sum()
        edges = np.linspace(0, 0.5, min(steps, len(timing.shape)) + 1)
        return np.diff(np.interp(edges, np.linspace(0, 1, len(areas)), areas))
