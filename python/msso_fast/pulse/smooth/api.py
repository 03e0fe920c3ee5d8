"""RF waveforms with smooth magnitudes, on a given gradient."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from ...core import checks, linalg, slips
from ...core.errors import warn_unconverged
from ...core.keywords import checks_keywords
from ...core.results import records_settings
from ...core.types import ArrayLike
from ...kernels import Progress, Run
from ...magnitude.descent import descend as sweep
from ...magnitude.problem import Problem
from ...magnitude.quadratic import regularised_least_squares
from ..hardware.budget import Budget
from ..hardware.limits import Limits
from ..hardware.scanner import Scanner, checked_scanner
from ..maps.geometry import Fov, placement
from ..maps.region import Region
from ..maps.subject import Subject
from ..play.bloch import rotate
from ..play.error import played_nrmse
from ..play.plausibility import check_scales
from ..play.waveforms import WaveformFit, Waveforms
from .cost import SmoothCost, descend
from .encoding import FastEncoding, StoredEncoding, quicker_form
from .limited import within_limits
from .trajectory import Trajectory

_SMOOTHNESS = 10  # times the ridge
_SMALL = 1 << 19  # entries of a matrix whose element-wise sweeps take only moments


@checks_keywords()
@records_settings
def design_waveform(
    b1: ArrayLike,
    mask: ArrayLike | None,
    fov: Fov,
    target: ArrayLike,
    gradient: ArrayLike,
    dt: float,
    flip: float = 10,
    smoothness: float | None = None,
    b0: ArrayLike | None = None,
    *,
    ridge: float | None = None,
    scanner: Scanner | None = None,
    limits: Limits | None = None,
    method: str = "auto",
    tol: float = 1e-5,
    max_iter: int | None = None,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Waveforms:
    """Minimise `mean_mask |x − target|² + ridge Σ |u|² + smoothness Σ (|u[p, t+1]| − |u[p, t]|)²`.

    x is the small-tip excitation, as a share of `flip`. u is the RF without its unit, zero before and after the
    pulse: `rf · 360 γ̄ dt √(mean_mask Σ_p |b1[p]|²) / flip`. So both penalties are free of the data's scale.

    Args:
        b1: (P, nx, ny) or (P, nx, ny, nz), in tesla for each unit of RF.
        mask: The pixels that count; None takes all. Those without B1+ data are left out.
        fov: Metres, as a number or one for each axis; or a `Geometry`.
        target: The pattern, with its phase.
        gradient: (T, axes) or (axes, T), in T/m. Three are the gradient axes, and two those of the maps' plane.
        dt: Seconds for each sample.
        flip: Degrees where `|target|` is 1.
        smoothness: The default is 10 times `ridge`; 0 gives the plain ridge design.
        b0: Off-resonance in Hz.
        ridge: The penalty on power, which smoothness alone does not bound. The default is 1 / M for M pixels.
        scanner: The design keeps to its peak RF. Its gradient limits are checked on export.
        limits: The design keeps to this power and SAR, or is refused if that costs a tenth of the flip angle.
        method: "maco" is the paper's element-wise method, which needs the whole matrix. "lbfgs" needs none.
            "auto" takes the first only for tiny problems.
        tol: The relative change of the cost in a step at which to stop.
        max_iter: Most sweeps or steps.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        Waveforms of T samples, whose `fit` holds the simulated error and the roughness. For maps far from the
        isocentre each sample is split, so that the RF can follow their frequency.

    Raises:
        InputError: An argument cannot be used, or the limits do not allow the flip angle.

    Examples:
        >>> head = mf.simulate.head((24, 24))
        >>> gradient = 2e-3 * np.sin(np.outer(np.arange(60), [0.2, 0.3]))
        >>> mf.design_waveform(head.b1, head.mask, head.fov, head.mask, gradient, 1e-5, flip=2).rf.shape
        (8, 60)

    Björk and Stoica, "Magnitude-constrained sequence design with application in MRI".
    """
    subject = Subject.checked(b1, mask, fov, target, b0)
    region = Region.inside([subject])
    dt, flip, tol = checks.number("dt", dt), checks.number("flip", flip), checks.number("tol", tol, zero=True)
    ridge = 1 / len(region) if ridge is None else checks.number("ridge", ridge)
    smoothness = _SMOOTHNESS * ridge if smoothness is None else checks.number("smoothness", smoothness, zero=True)
    checks.choice("method", method, ("auto", "maco", "lbfgs"))
    max_iter = None if max_iter is None else checks.integer("max_iter", max_iter, 1)
    scanner, limits = checked_scanner(scanner, subject.grid.siemens), checks.settings("limits", limits, Limits)
    slips.check_size("dt", dt, 1e-3, "s", "µs or ms")
    check_scales(region, scanner, flip)
    trajectory = Trajectory.checked(gradient, dt, subject.grid, scanner)
    shape = (len(region.maps), len(trajectory))
    one_degree = 1 / (360 * scanner.gamma_bar * dt * math.sqrt(region.power))

    def budget_at(angle: float) -> Budget:
        return Budget(scanner, limits, shape[0], np.array([angle * one_degree]), dt, shape[1] * dt)

    budget_at(flip)  # checks the limits before the work
    with Run("waveform", backend, threads, progress) as run:
        data = region.target / math.sqrt(len(region))
        if method == "maco" or (method == "auto" and math.prod(shape) * len(region) <= _SMALL):
            stored = StoredEncoding(subject, region, trajectory)
            cost = SmoothCost(stored, data, ridge, smoothness)
            problem = Problem(stored.columns(), data, _penalty(shape, ridge, smoothness), run)
            free, history, converged = sweep(problem, regularised_least_squares(problem), "maco", tol, max_iter)
        else:
            fast = FastEncoding(subject, region, trajectory, run.threads)
            cost = SmoothCost(quicker_form(fast, subject, region, trajectory), data, ridge, smoothness)
            free, history, converged = descend(cost, fast.density(), tol, max_iter, run)
            if not converged:
                warn_unconverged(f"the design did not converge in {len(history) - 1} steps; raise max_iter or tol")
        u, later, settled = within_limits(cost, free.reshape(shape), budget_at, flip, run)
        rf = trajectory.played(u * (flip * one_degree))
        hz_per_unit = scanner.hz_per_unit or scanner.gamma_bar * region.mean_field
        waves = Waveforms(rf, trajectory.gradient, trajectory.dt, scanner, hz_per_unit, flip=flip)
        mxy, mz = rotate(waves, region.maps, subject.grid.in_space(region.positions), region.b0, run)

    if not settled:
        warn_unconverged("the design within the limits stopped before it converged; a larger ridge would help")
    excitation = np.zeros(subject.mask.shape, complex)
    excitation[subject.mask] = cost.encoding.excitation(u) * math.sqrt(len(region))
    fit = WaveformFit(
        excitation=excitation,
        target=np.where(subject.mask, subject.target, 0),
        mask=subject.mask,
        fov=subject.grid.fov,
        flip=flip,
        nrmse=played_nrmse(mxy, mz, region.target, flip, free_phase=False),
        roughness=linalg.energy(np.diff(np.abs(u), prepend=0, append=0)),
        power=linalg.energy(u),
        smoothness=smoothness,
        ridge=ridge,
        converged=converged and settled,
        history=np.array([*history, *later]),
        geometry=subject.grid.geometry,
        left_out=subject.left_out,
    )
    return replace(waves, fit=fit, **placement(subject.grid.geometry))


@checks_keywords(design_waveform)
def waveform_tradeoff(*arguments: Any, smoothness: ArrayLike | None = None, **options: Any) -> list[Waveforms]:
    """Minimise the cost of `design_waveform` for each `smoothness`; `mf.plot.tradeoff` draws the outcome.

    The default values are 0, and 1 to 300 times the ridge.

    Args:
        *arguments: Those of `design_waveform`.
        smoothness: The values to try.
        **options: Any other argument of `design_waveform`.

    Returns:
        The waveforms for each value.

    Raises:
        InputError: An argument cannot be used, or the limits do not allow the flip angle.
    """
    if smoothness is not None:
        values = checks.penalties("smoothness", smoothness)
        return [design_waveform(*arguments, **options | {"smoothness": value}) for value in values]
    (plain,) = waveform_tradeoff(*arguments, smoothness=0, **options)
    assert plain.fit is not None
    return [plain, *waveform_tradeoff(*arguments, smoothness=plain.fit.ridge * np.geomspace(1, 300, 6), **options)]


def _penalty(shape: tuple[int, int], ridge: float, smoothness: float) -> Any:
    channels, samples = shape
    steps = scipy.sparse.eye(samples + 1, samples) - scipy.sparse.eye(samples + 1, samples, -1)
    one = scipy.sparse.vstack([math.sqrt(smoothness) * steps, math.sqrt(ridge) * scipy.sparse.eye(samples)])
    return scipy.sparse.csc_array(scipy.sparse.block_diag([one] * channels))
