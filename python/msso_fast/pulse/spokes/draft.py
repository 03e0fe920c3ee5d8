"""The values that the stages of a spokes design pass to each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from ...core.types import Array
from ...kernels import Run
from ..maps.region import Region, Subject
from .model import SpokesModel
from .request import Request
from .timing import Timing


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


@dataclass(frozen=True)
class Draft:
    """A pulse in the making: its positions `k`, its `weights`, and the `pauses` after its spokes."""

    k: Array
    weights: Array
    timing: Timing
    pauses: Array
    history: tuple[float, ...] = ()
    converged: bool = True

    @property
    def delays(self) -> Array:
        return self.timing.delays(self.pauses)

    def reordered(self, free_phase: bool) -> Self:
        """In the order that makes the pulse shortest."""
        order = self.timing.shortest_order(self.k, free_phase)
        return replace(self, k=self.k[order], weights=self.weights[order])

    def tightened(self, free_phase: bool) -> Self:
        """With the shortest pauses. With a free phase the last spoke moves to k = 0, and needs no blip back."""
        k = self.k - self.k[-1] if free_phase else self.k
        return replace(self, k=k, pauses=self.timing.pauses(k))
