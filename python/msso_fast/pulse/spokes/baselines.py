"""What a scanner gives without spokes: its circularly polarised mode, and the best single shim."""

import math
from dataclasses import dataclass

import numpy as np

from ...core import checks, linalg
from ...core.keywords import checks_keywords
from ...core.results import Result
from ...core.types import Array, ArrayLike
from ...kernels import Run
from ..maps.geometry import Fov
from ..maps.region import Region
from ..maps.subject import Subject
from .draft import SpokesProblem
from .request import Request
from .stages import unlimited

_CENTRE = 0.01  # share of the voxels, around the centre, whose phases are pooled against noise


@dataclass(frozen=True, eq=False, repr=False)
class Baselines(Result):
    """The errors of one hard pulse on resonance, without limits. They hold at any flip angle.

    Attributes:
        cp_nrmse: Of the circularly polarised mode, at the best overall amplitude.
        cp_step: Its mean step of phase from one channel to the next, in degrees.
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


@checks_keywords()
def baselines(
    b1: ArrayLike,
    mask: ArrayLike | None,
    fov: Fov,
    target: ArrayLike | None = None,
    *,
    ridge: float | None = None,
    cp_mode: ArrayLike | None = None,
    backend: str = "native",
    threads: int | None = None,
) -> Baselines:
    """Minimise the cost of `design_spokes` for one spoke with a free phase, and over the amplitude of the CP mode.

    Args:
        b1: (P, nx, ny) or (P, nx, ny, nz), in any unit.
        mask: The pixels that count; None takes all.
        fov: Metres, as a number or one for each axis; or a `Geometry`.
        target: A number or a map. The default is 1.
        ridge: The penalty on power. The default is 1 / M for M pixels in the mask.
        cp_mode: The drive of each channel in that mode, such as `Scanner.cp_mode`. The default is equal amplitudes
            that are in phase at the centre of the mask.
        backend: "native" or "numpy".
        threads: The default is every core.

    Returns:
        The errors and the maps of both.

    Raises:
        InputError: An argument cannot be used.
    """
    subject = Subject.checked(b1, mask, fov, target, None)
    request = Request.checked(subject.grid, 1, ridge=ridge, starts=24)
    with Run("baselines", backend, threads) as run:
        problem = SpokesProblem.of([subject], request, run)
        shim = np.abs(unlimited(problem, request.timing()).weights[0] @ problem.region.maps)
    maps, wanted = problem.region.maps, np.abs(problem.region.target)

    def error(field: Array) -> float:
        return math.sqrt(linalg.energy(field - wanted) / linalg.energy(wanted))

    def on_grid(field: Array) -> Array:
        grid = np.zeros(subject.mask.shape)
        grid[subject.mask] = field
        return grid

    if cp_mode is None:
        drive = _in_phase_at_the_centre(problem.region)
    else:
        drive = checks.same_shape("cp_mode", checks.double("cp_mode", cp_mode), "the channels of b1", maps.shape[:1])
    cp = np.abs(drive @ maps)
    cp *= cp @ wanted / (cp @ cp or 1.0)
    step = float(np.angle(np.vdot(drive[:-1], drive[1:]), deg=True))
    return Baselines(error(cp), round(step, 6), on_grid(cp), error(shim), on_grid(shim))


def _in_phase_at_the_centre(region: Region) -> Array:
    distances = linalg.norms(region.positions - region.positions.mean(axis=0))
    central = region.maps[:, distances <= np.quantile(distances, _CENTRE) * (1 + 1e-9)]
    pattern = np.linalg.eigh(central @ central.conj().T)[1][:, -1]
    return np.exp(-1j * np.angle(pattern))
