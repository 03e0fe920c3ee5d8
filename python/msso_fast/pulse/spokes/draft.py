"""The values that the stages of a spokes design pass to each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...core.types import Array
from ...kernels import Run
from ..hardware.budget import Budget
from ..maps.region import Region
from ..maps.subject import Subject
from .model import SpokesModel
from .request import Request
from .timing import Timing

_LARGE_TIP = 60.0  # degrees


@dataclass(frozen=True)
class Task:
    """What stays the same throughout a design."""

    subjects: Sequence[Subject]
    request: Request
    run: Run
    region: Region
    ridge: float
    model: SpokesModel
    timed: bool  # whether off-resonance makes the cost depend on the order and the pauses

    @classmethod
    def of(cls, subjects: Sequence[Subject], request: Request, run: Run) -> Self:
        region = Region.inside(subjects)
        ridge = 1 / len(region) if request.ridge is None else request.ridge
        model = SpokesModel(region, ridge, request.free_phase, run)
        return cls(subjects, request, run, region, ridge, model, bool(region.b0.any()))

    @property
    def rough(self) -> bool:
        """Whether the flip angle is so large that the small-tip design serves only as a start."""
        request = self.request
        large = (
            request.flip is not None
            and request.flip * np.abs(self.region.target).max() >= _LARGE_TIP
            and request.flip <= 180
        )
        return bool(large) and request.searches and request.spokes > 1


@dataclass(frozen=True)
class Draft:
    """A pulse in the making: its positions `k`, its `weights`, and the samples set aside for its `blips`."""

    k: Array
    weights: Array
    timing: Timing
    blips: Array
    history: tuple[float, ...] = ()
    converged: bool = True

    @cached_property
    def pauses(self) -> Array:
        return self.timing.pauses_for(self.blips)

    @cached_property
    def delays(self) -> Array:
        return self.timing.delays(self.pauses)

    def budget(self, task: Task, flip: float) -> Budget:
        return self.timing.budget(self.pauses, task.request.limits, len(task.region.maps), flip)

    def reordered(self, task: Task) -> Self:
        """In the order that makes the pulse shortest."""
        order = self.timing.shortest_order(self.k, task.request.free_phase)
        return replace(self, k=self.k[order], weights=self.weights[order])

    def shifted(self, task: Task) -> Self:
        """With a free phase the last spoke moves to k = 0, and needs no blip back."""
        return replace(self, k=self.k - self.k[-1]) if task.request.free_phase else self

    def retimed(self, task: Task, least: Array | int = 0) -> Self:
        """With room for its blips, and for at `least` so many samples. A given duration goes to the sub-pulses."""
        blips = np.maximum(self.timing.blips(self.k), least)
        total = task.request.duration
        return replace(self, blips=blips, timing=self.timing if total is None else self.timing.filling(total, blips))
