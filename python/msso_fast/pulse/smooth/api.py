"""RF waveforms with smooth magnitudes, on a given gradient."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...core import checks, linalg, slips
from ...core.arguments import checks_keywords
from ...core.errors import warn_unconverged
from ...core.results import records_settings
from ...core.types import ArrayLike
from ...kernels import Progress, Run
from ..hardware.limits import Limits
from ..hardware.scanner import Scanner
from ..maps.geometry import Fov
from ..maps.subject import Subject
from ..play.waveforms import Waveforms
from ..problem.problem import PulseProblem
from ..verifier.verdict import finish, with_fit
from .design import free_design, within_limits
from .encoding import Trajectory

_SMOOTHNESS = 10  # times the ridge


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
    dt = checks.number("dt", dt)
    slips.check_size("dt", dt, 1e-3, "s", "µs or ms")
    tol = checks.number("tol", tol, zero=True)
    checks.choice("method", method, ("auto", "maco", "lbfgs"))
    max_iter = None if max_iter is None else checks.integer("max_iter", max_iter, 1)
    ridge = None if ridge is None else checks.number("ridge", ridge)
    flip = checks.number("flip", flip)
    with Run("waveform", backend, threads, progress) as run:
        options: dict[str, Any] = {"scanner": scanner, "limits": limits, "ridge": ridge, "b0_tolerance": 0}
        problem = PulseProblem.checked([subject], run, flip=flip, phase="fixed", **options)
        problem = replace(problem, slab=None)  # the gradient decides what is selected
        smoothness = _SMOOTHNESS * problem.ridge if smoothness is None else smoothness
        smoothness = checks.number("smoothness", smoothness, zero=True)
        trajectory = Trajectory.checked(gradient, dt, subject.grid, problem.scanner)
        problem.budget(len(trajectory) * dt)  # checks the limits before the work

        free = free_design(problem, trajectory, smoothness, method, tol, max_iter)
        verified = finish(problem, lambda problem: within_limits(replace(free, problem=problem)))
        design = verified.design
        if free.converged and not design.converged:
            warn_unconverged("the design within the limits stopped before it converged; a larger ridge would help")
        x = design.cost.encoding.excitation(design.u) * np.sqrt(len(problem.voxels))
        return with_fit(
            verified,
            subject.mask.shape,
            excitation=problem.on_grids(x.astype(complex)),
            roughness=linalg.energy(np.diff(np.abs(design.u), prepend=0, append=0)),
            power=linalg.energy(design.u),
            smoothness=smoothness,
            ridge=problem.ridge,
            converged=design.converged,
            history=np.array(design.history),
        )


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
