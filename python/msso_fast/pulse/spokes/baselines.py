"""What a scanner gives without spokes: its circularly polarised mode, and the best single shim."""

import math
from dataclasses import dataclass

import numpy as np

from ...core import linalg
from ...core.results import Result
from ...core.types import Array, ArrayLike
from ...kernels import Run
from ..maps.geometry import Fov
from ..maps.subject import Subject
from .draft import Task
from .request import Request
from .stages import unlimited


@dataclass(frozen=True, eq=False, repr=False)
class Baselines(Result):
    """The errors of one hard pulse on resonance, without limits. They hold at any flip angle.

    Attributes:
        cp_nrmse: Of equal amplitudes in equal steps of phase, at the best overall amplitude.
        cp_step: That step in degrees: 360 / P in the better sense, or 0 for maps that have the steps built in.
        cp: Its flip angle over the nominal one, inside the mask.
        shim_nrmse: Of the best amplitudes and phases.
        shim: The same map for them.
    """

    cp_nrmse: float
    cp_step: float
    cp: Array
    shim_nrmse: float
    shim: Array

    _shown = ("cp_nrmse", "shim_nrmse")


def baselines(
    b1: ArrayLike,
    mask: ArrayLike | None,
    fov: Fov,
    target: ArrayLike | None = None,
    *,
    ridge: float | None = None,
    backend: str = "native",
    threads: int | None = None,
) -> Baselines:
    """Minimise the cost of `design_spokes` for one spoke with a free phase, and over the amplitude of the CP mode."""
    subject = Subject.checked(b1, mask, fov, target, None)
    request = Request.checked(subject.grid, 1, ridge=ridge, starts=24)
    with Run("baselines", backend, threads) as run:
        task = Task.of([subject], request, run)
        shim = np.abs(unlimited(task, request.timing()).weights[0] @ task.region.maps)
    maps, wanted = task.region.maps, np.abs(task.region.target)

    def error(field: Array) -> float:
        return math.sqrt(linalg.energy(field - wanted) / linalg.energy(wanted))

    def mode(step: float) -> Array:
        field = np.abs(np.exp(1j * np.radians(step) * np.arange(len(maps))) @ maps)
        return field * (field @ wanted / (field @ field or 1.0))

    def on_grid(field: Array) -> Array:
        grid = np.zeros(subject.mask.shape)
        grid[subject.mask] = field
        return grid

    step = min(0.0, 360 / len(maps), -360 / len(maps), key=lambda step: error(mode(step)))
    return Baselines(error(mode(step)), step, on_grid(mode(step)), error(shim), on_grid(shim))
