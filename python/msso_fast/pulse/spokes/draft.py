"""The values that the stages of a spokes design pass to each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...core.types import Array
from ...kernels import Run
from ..hardware.budget import Budget
from ..maps.region import Region
from ..maps.subject import Subject
from ..parts.purpose import checked_tolerance, checked_use
from ..play.error import LARGE_TIP
from .model import SpokesModel
from .request import Request
from .timing import Timing

LARGEST_REFINED = 180.0 * (1 + 1e-9)  # degrees; beyond it, two turns give one flip angle
_SHRINK = 0.8  # of all positions at a time, until their blips fit


@dataclass(frozen=True)
class SpokesProblem:
    """What stays the same throughout a design."""

    subjects: Sequence[Subject]
    request: Request
    run: Run
    region: Region
    ridge: float
    model: SpokesModel
    use: str
    timed: bool  # whether off-resonance makes the cost depend on the order and the pauses
    aversion: float = 0.0  # to holes, as `Objective` takes it

    @classmethod
    def of(cls, subjects: Sequence[Subject], request: Request, run: Run, region: Region | None = None) -> Self:
        region = region or Region.inside(subjects)
        ridge = 1 / len(region) if request.ridge is None else request.ridge
        angle = None if request.flip is None else request.flip * float(np.abs(region.target).max())
        tolerance = checked_tolerance(request.b0_tolerance, angle, subjects[0].b0 is not None)
        model = SpokesModel(region, ridge, request.free_phase, run, b0_tolerance=tolerance)
        timed = tolerance > 0 or bool(region.b0.any())
        return cls(subjects, request, run, region, ridge, model, checked_use(request.use, angle), timed)

    def asking(self, **changes: Any) -> Self:
        """With other settings, none of which changes the model."""
        return replace(self, request=replace(self.request, **changes))

    @cached_property
    def angle(self) -> float:
        """The largest flip angle that is wanted anywhere; zero for a small-tip design."""
        return (self.request.flip or 0.0) * float(np.abs(self.region.target).max())

    @property
    def large_tip(self) -> bool:
        return LARGE_TIP <= self.angle <= LARGEST_REFINED

    @property
    def rough(self) -> bool:
        """Whether the small-tip design serves only as a start for a search on exact rotations."""
        return self.large_tip and self.request.searches and self.request.spokes > 1

    @property
    def shares_time(self) -> bool:
        """Whether longer blips leave less time to the sub-pulses."""
        return self.request.duration is not None and self.request.refine and self.request.spokes > 1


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

    def budget(self, problem: SpokesProblem, flip: float) -> Budget:
        return self.timing.budget(self.pauses, problem.request.limits, len(problem.region.maps), flip)

    def reordered(self, problem: SpokesProblem) -> Self:
        """In the order that makes the pulse shortest."""
        order = self.timing.shortest_order(self.k, problem.request.free_phase)
        return replace(self, k=self.k[order], weights=self.weights[order])

    def shifted(self, problem: SpokesProblem) -> Self:
        """With a free phase the last spoke moves to k = 0, and needs no blip back."""
        return replace(self, k=self.k - self.k[-1]) if problem.request.free_phase else self

    def retimed(self, problem: SpokesProblem, least: Array | int = 0) -> Self:
        """With room for its blips, and for at `least` so many samples. A given duration goes to the sub-pulses.

        Spokes that may move draw together until their blips fit into it.
        """
        blips, total = np.maximum(self.timing.blips(self.k), least), problem.request.duration
        if total is None:
            return replace(self, blips=blips)
        if timing := self.timing.filling(total, blips):
            return replace(self, blips=blips, timing=timing)
        if not (problem.request.refine and blips.any()):
            raise self.timing.too_short(total, blips)
        k = self.k * _SHRINK * (blips.max() > 1)
        centre = problem.region.positions.mean(axis=0)
        weights = self.weights * np.exp(2j * np.pi * (self.k - k) @ centre)[:, None]
        return replace(self, k=k, weights=weights).retimed(problem, np.minimum(least, self.timing.blips(k)))
