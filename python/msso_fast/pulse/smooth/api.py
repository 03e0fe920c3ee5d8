"""RF waveforms with smooth magnitudes, on a given gradient."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from ...core import checks, linalg, memory
from ...core.errors import InputError
from ...core.results import records_settings
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ...magnitude.descent import descend
from ...magnitude.problem import Problem
from ...magnitude.quadratic import regularised_least_squares
from ..hardware.limits import Budget, Limits
from ..hardware.scanner import GAMMA_BAR, Scanner
from ..maps.region import Region, Subject
from ..play.waveforms import WaveformFit, Waveforms

_SMOOTHNESS = 10  # times the ridge


@records_settings
def design_waveform(
    b1: ArrayLike,
    mask: ArrayLike | None,
    fov: ArrayLike,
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
    tol: float = 1e-5,
    max_iter: int | None = None,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Waveforms:
    """Minimise `mean_mask |x − target|² + ridge Σ |u|² + smoothness Σ (|u[p, t+1]| − |u[p, t]|)²` by MACO.

    x is the small-tip excitation, as a share of `flip`. u is the RF without its unit, zero before and after the
    pulse: `rf · 360 γ̄ dt √(mean_mask Σ_p |b1[p]|²) / flip`. So both penalties are free of the data's scale.

    Args:
        b1: (P, nx, ny) or (P, nx, ny, nz), in tesla for each unit of RF.
        mask: The pixels that count; None takes those where b1 is finite and not zero.
        fov: Metres; a number, or one for each axis.
        target: The pattern, with its phase.
        gradient: (T, axes) or (axes, T), in T/m.
        dt: Seconds for each sample.
        flip: Degrees where `|target|` is 1.
        smoothness: The default is 10 times `ridge`; 0 gives the plain ridge design.
        b0: Off-resonance in Hz.
        ridge: The price of power, which smoothness alone does not bound. The default is 1 / M for M pixels.
        scanner: A result above its peak RF is refused. Its gradient limits are checked on export.
        limits: A result above this power or SAR is refused.
        tol: The relative change of the cost at which to stop.
        max_iter: Most sweeps.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        Waveforms of T samples, whose `fit` holds the error and the roughness.

    Björk and Stoica, "Magnitude-constrained sequence design with application in MRI".
    """
    subject = Subject.checked(b1, mask, fov, target, b0)
    region, path = Region.inside([subject]), _checked_gradient(gradient)
    dt, flip, tol = checks.number("dt", dt), checks.number("flip", flip), checks.number("tol", tol, zero=True)
    ridge = 1 / len(region) if ridge is None else checks.number("ridge", ridge)
    smoothness = _SMOOTHNESS * ridge if smoothness is None else checks.number("smoothness", smoothness, zero=True)
    max_iter = None if max_iter is None else checks.integer("max_iter", max_iter, 1)
    scanner, shape = checks.settings("scanner", scanner, Scanner), (len(region.maps), len(path))
    budget = Budget(scanner, checks.settings("limits", limits, Limits), shape[0], np.ones(1), dt, len(path) * dt)

    with Run("waveform", backend, threads, progress) as run:
        data = region.target / math.sqrt(len(region))
        problem = Problem(excitation_columns(region, path, dt), data, _penalty(shape, ridge, smoothness), run)
        u, history, converged = descend(problem, regularised_least_squares(problem), "maco", tol, max_iter)
        residual = problem.residual(u)

    u = u.reshape(shape)
    rf = u * (flip / (360 * GAMMA_BAR * dt * math.sqrt(region.power)))
    if budget.loads(rf.T).max() > 1:
        raise budget.refusal(rf.T, flip, None)
    excitation = np.zeros(subject.mask.shape, complex)
    excitation[subject.mask] = (data - residual) * math.sqrt(len(region))
    fit = WaveformFit(
        excitation=excitation,
        target=np.where(subject.mask, subject.target, 0),
        mask=subject.mask,
        fov=subject.fov,
        flip=flip,
        nrmse=math.sqrt(linalg.energy(residual) / linalg.energy(data)),
        roughness=linalg.energy(np.diff(np.abs(u), prepend=0, append=0)),
        power=linalg.energy(u),
        smoothness=smoothness,
        ridge=ridge,
        converged=converged,
        history=np.array(history),
    )
    return Waveforms(rf, path, dt, scanner, GAMMA_BAR * region.reach, fit)


def waveform_tradeoff(*arguments: Any, smoothness: ArrayLike | None = None, **options: Any) -> list[Waveforms]:
    """Minimise the cost of `design_waveform` for each `smoothness`; `mf.plot.tradeoff` draws the outcome.

    The default values are 0, and 1 to 300 times the ridge.
    """
    if smoothness is not None:
        values = checks.penalties("smoothness", smoothness)
        return [design_waveform(*arguments, **options | {"smoothness": value}) for value in values]
    (plain,) = waveform_tradeoff(*arguments, smoothness=0, **options)
    assert plain.fit is not None
    return [plain, *waveform_tradeoff(*arguments, smoothness=plain.fit.ridge * np.geomspace(1, 300, 6), **options)]


def excitation_columns(region: Region, gradient: Array, dt: float) -> Array:
    """What each sample of each channel adds to `x / √M`, as (P · T, M).

    A sample acts at the k of its centre, weakened by the dephasing during it.
    """
    memory.require(
        16 * (len(region.maps) + 6) * len(gradient) * len(region), "the excitation matrix", "use fewer pixels"
    )
    cycles = dt * (GAMMA_BAR * gradient[:, : region.positions.shape[1]] @ region.positions.T + region.b0)
    encoding = np.exp(-2j * np.pi * (np.cumsum(cycles[::-1], axis=0)[::-1] - cycles / 2)) * np.sinc(cycles)
    return (region.maps[:, None] / math.sqrt(region.power * len(region)) * encoding).reshape(-1, len(region))


def _penalty(shape: tuple[int, int], ridge: float, smoothness: float) -> Any:
    channels, samples = shape
    steps = scipy.sparse.eye(samples + 1, samples) - scipy.sparse.eye(samples + 1, samples, -1)
    one = scipy.sparse.vstack([math.sqrt(smoothness) * steps, math.sqrt(ridge) * scipy.sparse.eye(samples)])
    return scipy.sparse.csc_array(scipy.sparse.block_diag([one] * channels))


def _checked_gradient(gradient: ArrayLike) -> Array:
    path = checks.real("gradient", checks.double("gradient", gradient))
    path = path[:, None] if path.ndim == 1 else path
    if path.ndim != 2 or min(path.shape) > 3:
        raise InputError(f"gradient has shape {path.shape}; it must be (T, 2) or (T, 3)")
    if np.abs(path).max() > 2:
        raise InputError(f"gradient reaches {np.abs(path).max():.3g} T/m; is it in mT/m or G/cm?")
    path = path.T if path.shape[1] > 3 else path
    return np.pad(path, [(0, 0), (0, 3 - path.shape[1])])
