"""How the blips and the sub-pulses share a given duration, as cpp/pulse/time_share.hpp takes it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core.types import Array
from ...kernels import squeeze_of
from .model import SpokesModel
from .timing import Timing


@dataclass(frozen=True)
class TimeShare:
    """Time is counted in that which all sub-pulses have now."""

    scales: Array
    least: Array
    room: float
    shortest: float

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0), np.zeros(0), 1.0, 0.0)

    @classmethod
    def of(cls, model: SpokesModel, timing: Timing, k: Array, pauses: Array | None) -> Self:
        """About spokes at k. Given their `pauses`, a shorter blip wins no time back, and only a longer one costs."""
        rf_time = len(k) * timing.duration
        law, least = timing.blip_law(pauses, len(k), model.free_phase)
        plenty = 1 + (least.sum() + len(k) * np.sqrt(2 * law * np.abs(k).max())) * 2 / rf_time
        share = cls(law * model.k_unit / rf_time**2, least / rf_time, plenty, timing.least_duration / timing.duration)
        return replace(share, room=plenty + 1 - 1 / share.squeeze(k / model.k_unit))

    def for_kernel(self, spokes: int) -> tuple[Array, Array, float, float]:
        return self.scales, self.least[-spokes:], self.room, self.shortest

    def squeeze(self, positions: Array) -> float:
        """The factor on the RF of spokes there."""
        return squeeze_of(self.for_kernel(len(positions)), positions)[0]
