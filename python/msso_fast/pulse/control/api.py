"""Optimal control, as users call it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import checks, linalg
from ...core.errors import InputError, warn_unconverged
from ...core.keywords import checks_keywords
from ...core.results import records_settings
from ...core.types import ArrayLike
from ...kernels import Progress, Run
from ..hardware.gradients import check_playable
from ..hardware.limits import Limits
from ..hardware.scanner import Scanner, whole_ratio
from ..maps.geometry import Fov, placement, plane_axes
from ..maps.population import checked_subjects, is_population
from ..maps.subject import Subject
from ..parts.ensemble import Ensemble
from ..parts.goals import magnetisation
from ..parts.holes import warn_of_holes
from ..parts.purpose import Purpose
from ..play.error import flip_angles, played_nrmse
from ..play.plausibility import check_scales
from ..play.waveforms import WaveformFit, Waveforms
from ..spokes.draft import SpokesProblem
from ..spokes.request import Request
from ..spokes.result import Pulse
from .design import Control
from .samples import Frame
from .start import spokes_start
from .variables import Layout

_RIDGE = 0.01  # over the number of pixels: enough that no power is spent for nothing
_SAMPLE = 50e-6  # s
_FEWEST_SAMPLES = 40  # a shorter pulse gets shorter samples


@checks_keywords()
@records_settings
def optimal_control(
    b1: Any,
    mask: Any,
    fov: Fov | list[Any],
    target: ArrayLike | None = None,
    *,
    flip: float | None = None,
    duration: float | None = None,
    use: str | None = None,
    phase: str = "free",
    b0: Any = None,
    b0_tolerance: float | None = None,
    importance: Any = None,
    slice_thickness: float = 5e-3,
    scanner: Scanner | None = None,
    limits: Limits | None = None,
    ridge: float | None = None,
    smoothness: float = 0.0,
    start: Pulse | Waveforms | None = None,
    spokes: int | None = None,
    starts: int = 24,
    dt: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Waveforms:
    """Minimise the simulated error plus `ridge · power + smoothness · roughness`, over every sample of RF and gradient.

    The error is the squared NRMSE of the flip angle over the mask and the band of frequencies. For a slice, what
    leaks beyond it is added, and a refocusing pulse has the miss of its echo in the place of that NRMSE. `power` is
    the mean of `Σ_p |rf[p]|²`, over that of an even pulse of the flip angle in the RMS field.

    Args:
        b1: (P, nx, ny) for a slice or (P, nx, ny, nz), in tesla for each unit of RF. A list gives a universal pulse.
        mask: The pixels that count, or a list of them; None takes all.
        fov: Metres, as a number or one for each axis; or a `Geometry`, or a list of those.
        target: A number or a map, as a share of `flip`. The default is 1.
        flip: Degrees. The default is that of `start`, or else 10.
        duration: The most seconds. The default is that of the start.
        use: "excitation", "inversion", "refocusing", "saturation" or "preparation", as in `design_spokes`.
        phase: "free" fits the flip angle, and "fixed" the target's phase too.
        b0: Off-resonance in Hz; a number, a map or a list of maps.
        b0_tolerance: Hz on either side of `b0`, with the defaults of `design_spokes`.
        importance: A weight for each pixel, or a list of them.
        slice_thickness: Metres, as the full width at half maximum.
        scanner: Its peak RF and gradient limits hold on the result. The default is that of `start`, or `Scanner()`.
        limits: Power and local SAR. The default is those of a `Pulse` that is the start.
        ridge: The penalty on power. The default is 0.01 / M for M pixels in the mask.
        smoothness: MACO's penalty on jumps in the RF's magnitude, on the scale of `ridge`, for samples of 50 µs.
        start: A pulse to begin from. The default designs spokes or kT-points.
        spokes: How many that start has. The default is 2 spokes, or up to 7 kT-points.
        starts: Random starts of its search.
        dt: Seconds for each free sample, a multiple of the gradient's raster. The default is 50 µs, or less for a
            short pulse.
        effort: A factor on the number of steps.
        seed: Of the search, and of the voxels that each round draws.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        Waveforms on the scanner's rasters, which are no worse than the start. Their `fit` holds the error on all
        voxels at the nominal frequency, at which the descent had none of them if there is a tolerance.

    Raises:
        InputError: An argument cannot be used, or the limits do not allow the flip angle in that duration.

    Examples:
        >>> head = mf.simulate.head((10, 10, 8))
        >>> mf.optimal_control(head.b1, head.mask, head.fov, flip=30, duration=2e-3).fit.nrmse < 0.05
        True
    """
    subjects = checked_subjects(b1, mask, fov, target, b0, importance)
    grid = subjects[0].grid
    if isinstance(start, Pulse):
        limits = limits or start.limits
        start = start.waveforms(flip)
    if start is not None:
        _check_start(start, subjects[0])
        flip, scanner, use = flip or start.flip, scanner or start.scanner, use or start.use
        slice_thickness = start.slab.thickness if start.slab else slice_thickness
    flip = checks.number("flip", 10.0 if flip is None else flip)
    options: dict[str, Any] = {"phase": phase, "slice_thickness": slice_thickness, "scanner": scanner, "seed": seed}
    options |= {"flip": flip, "limits": limits, "duration": duration, "use": use, "b0_tolerance": b0_tolerance}
    request = Request.checked(grid, spokes or 1, refine=True, starts=starts, ridge=ridge, **options)
    smoothness, effort = checks.number("smoothness", smoothness, zero=True), checks.number("effort", effort)
    scanner = request.scanner
    if dt is not None and not whole_ratio(checks.number("dt", dt), scanner.gradient_dt):
        raise InputError(
            f"dt is {dt:g} s; it must be a whole multiple of the gradient's raster, {scanner.gradient_dt:g} s"
        )

    with Run("optimal control", backend, threads, progress) as run:
        problem = SpokesProblem.of(subjects, request, run)
        region = problem.region
        check_scales(region, scanner, flip)
        if start is None:
            with run.stage(0.0, 0.3):
                start = spokes_start(problem, spokes)
        layout = _layout(request.duration or start.duration, dt, scanner)
        middle = region.positions.mean(axis=0)
        axes = np.eye(3) if request.slab is None else plane_axes(request.slab.normal)
        frame = Frame(axes, grid.in_space(middle), grid.tilt, scanner)
        thickness = None if request.slab is None else request.slab.thickness
        tolerance = problem.model.b0_tolerance
        purpose = Purpose(problem.use, flip, request.free_phase, tolerance, thickness, scanner.gamma_bar)
        ridge = _RIDGE / len(region) if request.ridge is None else request.ridge
        centred = replace(region, positions=region.positions - middle)
        control = Control(centred, purpose, frame, request.limits, layout, ridge, smoothness, effort, request.seed, run)
        with run.stage(0.3, 0.95):
            waves, history, converged = control.improved(start)
        fallback = _as_result(start, control, request.duration)
        if fallback is not None and not control.judged(waves) <= control.judged(fallback):
            waves = fallback
        fit = _fit(control, waves, subjects, history, converged)
    if not converged:
        warn_unconverged("the descent met a step that did not lower its cost, or a NaN; the best pulse so far is kept")
    if not is_population(b1, mask):
        maps = {
            name: getattr(fit, name).reshape(np.shape(b1)[1:])
            for name in ("excitation", "target", "mask", "flip_angles")
        }
        fit = replace(fit, **maps)
    return replace(
        waves,
        hz_per_unit=scanner.hz_per_unit or scanner.gamma_bar * region.mean_field,
        fit=fit,
        flip=flip,
        slab=request.slab,
        use=problem.use,
        outdated=None,
        **placement(grid.geometry),
    )


def _check_start(start: Any, subject: Subject) -> None:
    if not isinstance(start, Waveforms):
        raise InputError(f"start must be a Pulse or Waveforms, not {type(start).__name__}")
    if len(start.rf) != len(subject.b1) or not start.rf.any():
        raise InputError(f"start must have RF on {len(subject.b1)} channels, as b1 has, but it has {len(start.rf)}")
    if start.slab is not None and subject.mask.ndim == 3:
        raise InputError("start selects a slice, but the maps are a volume; give the maps of that slice")


def _layout(duration: float, dt: float | None, scanner: Scanner) -> Layout:
    raster = scanner.gradient_dt
    dt = dt or raster * max(math.floor(min(_SAMPLE, duration / _FEWEST_SAMPLES) / raster + 1e-9), 1)
    layout = Layout.of(duration, dt, scanner)
    if layout.count <= layout.lead + layout.tail:
        enough = (layout.lead + layout.tail + 1) * dt
        raise InputError(f"a duration of {duration * 1e3:.4g} ms leaves no time for RF; give {enough * 1e3:.4g} ms")
    return layout


def _as_result(start: Waveforms, control: Control, duration: float | None) -> Waveforms | None:
    """The start, if it keeps to the duration and the gradients' limits, turned down to the other limits."""
    scanner = control.frame.scanner
    try:
        check_playable(start.gradient, start.dt, scanner, control.frame.tilt)
    except InputError:
        return None
    if start.duration > (duration or math.inf) * (1 + 1e-9):
        return None
    return control.within_limits(replace(start, scanner=scanner))


def _fit(
    control: Control, waves: Waveforms, subjects: list[Subject], history: list[float], converged: bool
) -> WaveformFit:
    """From a simulation of the waveforms on every voxel. The maps have a first axis of subjects."""
    region, purpose, grid = control.region, control.purpose, subjects[0].grid
    ensemble = Ensemble.of(region, None, purpose.gamma_bar)
    x, y, mz = magnetisation(ensemble.rotations(control.frame.steps(waves), control.run).spinors)[:, 0].astype(float)
    mask = np.array([subject.mask for subject in subjects])
    target = np.array([np.where(subject.mask, subject.target, 0) for subject in subjects])
    angles, excitation = np.zeros(mask.shape), np.zeros(mask.shape, complex)
    angles[mask] = flip_angles(x + 1j * y, mz)
    excitation[mask] = angles[mask] / purpose.flip * np.exp(1j * np.angle(y - 1j * x))
    for number, subject in enumerate(subjects):
        whose, wanted = f" in subject {number}" * (len(subjects) > 1), purpose.flip * np.abs(target[number])
        warn_of_holes(
            subject, angles[number], wanted, "a longer pulse would help, or importance= with more weight there", whose
        )
    even_rf = control.even_rf(waves.duration)
    sizes = np.abs(waves.rf) / even_rf
    return WaveformFit(
        excitation=excitation,
        target=target,
        mask=mask,
        fov=grid.fov,
        flip=purpose.flip,
        nrmse=played_nrmse(x + 1j * y, mz, region.target, purpose.flip, purpose.free_phase, region.importance),
        roughness=control.roughness(waves),
        power=linalg.energy(sizes) / sizes.shape[1],
        smoothness=control.smoothness,
        ridge=control.ridge,
        converged=converged,
        history=np.array(history),
        geometry=grid.geometry,
        left_out=sum(subject.left_out for subject in subjects),
        phase="free" if purpose.free_phase else "fixed",
        b0_tolerance=purpose.b0_tolerance,
        flip_angles=angles,
    )
