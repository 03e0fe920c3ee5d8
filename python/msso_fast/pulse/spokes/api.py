"""Spokes and kT-points design, as users call it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.arguments import checks_keywords
from ...core.errors import InputError
from ...core.results import records_settings
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ..hardware.limits import Limits
from ..hardware.scanner import Scanner
from ..maps.geometry import Fov, Geometry
from ..maps.region import Region
from ..maps.subject import Subject, checked_population, on_grid
from ..problem.problem import PulseProblem
from ..verifier.verdict import finish
from .design import best_spokes
from .result import Pulse, pulse_of
from .subpulse import SubPulse
from .variables import STARTS, Spokes

_OF_THE_SPOKES = ("method", "refine", "grid", "grid_step", "starts", "subpulse", "phase_only")
_PHASE_ONLY_RIDGE = 0.01  # of the usual one; equal amplitudes already forbid the most wasteful drives


@checks_keywords()
@records_settings
def design_spokes(
    b1: ArrayLike,
    mask: ArrayLike | None,
    fov: Fov,
    spokes: int = 3,
    target: ArrayLike | None = None,
    phase: str = "free",
    ridge: float | None = None,
    method: str = "auto",
    b0: ArrayLike | None = None,
    slice_thickness: float | None = None,
    scanner: Scanner | None = None,
    *,
    refine: bool | None = None,
    grid: ArrayLike | None = None,
    grid_step: ArrayLike | None = None,
    starts: int = STARTS,
    seed: int = 0,
    subpulse: SubPulse | None = None,
    flip: float | None = None,
    limits: Limits | None = None,
    duration: float | None = None,
    use: str | None = None,
    b0_tolerance: float | None = None,
    importance: ArrayLike | None = None,
    suppress: str | float | None = None,
    slab: float | None = None,
    phase_only: bool = False,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Pulse:
    """Minimise `mean_mask (|x| − |target|)² + ridge · ‖weights‖² · mean_mask Σ_p |b1[p]|²`.

    Here `x(r) = Σ_k exp(2πj (r·k − b0(r) delays[k])) Σ_p b1[p](r) weights[k, p]`. 2-D maps give slice-selective
    spokes, and 3-D maps give non-selective kT-points. Given `flip`, the simulated flip angle over `flip` takes the
    place of `|x|` wherever the two would differ.

    Args:
        b1: (P, nx, ny) or (P, nx, ny, nz), in tesla for each unit of RF. The design itself takes any unit.
        mask: The pixels that count; None takes all. Those where b1 is NaN, or zero on every channel, are left out.
        fov: Metres, as a number or one for each axis; or a `Geometry`, for maps anywhere on the scanner.
        spokes: How many.
        target: A number or a map. The default is 1.
        phase: "free" fits the magnitude. "fixed" minimises `mean_mask |x − target|²` instead, as the paper does.
        ridge: The penalty on power. The default is 1 / M for M pixels in the mask; the paper's is 0.
        method: How spokes are placed on the candidate grid: any method of `solve`, or "fourier" for the largest
            Fourier coefficients of the target. With `refine`, "auto" searches from many starts.
        b0: Off-resonance in Hz; a number or a map.
        slice_thickness: Of 2-D maps: metres, as the full width at half maximum. The default is 5 mm.
        scanner: The default is `Scanner()`.
        refine: Move the spokes off the grid. The default is True for a free phase, False for a fixed one.
        grid: Candidates along each axis: 15, or 7 in 3-D.
        grid_step: Their spacing in cycles/m: `1 / fov`.
        starts: Random starts of the search: 72. More find a better minimum, in proportionally more time.
        seed: Of those starts: 0.
        subpulse: Duration, time-bandwidth product and fly-back.
        flip: Degrees. If given, the design keeps to the scanner's peak RF and to `limits` at this angle,
            or is refused if that would cost more than a tenth of the angle.
        limits: Power and local SAR.
        duration: The most seconds for the whole pulse, which blips and sub-pulses share. The default weighs what
            the limits need against what off-resonance costs.
        use: "excitation", "inversion", "refocusing", "saturation" or "preparation". The default is the first, and
            from 135 degrees the second. A refocusing slice is made for its echo, and holds its own prephaser.
        b0_tolerance: The pulse is designed for this many Hz on either side of `b0`. The default is 100 without a
            b0 map and 50 with one; but 0 up to 90 degrees, if the pulse is too short for that to matter.
        importance: A weight for each pixel in the mean, and in `nrmse`. Those of zero leave the mask.
        suppress: "fat", "water" or an offset in Hz, which is spared within 100 Hz. With "water" the pulse acts on fat.
        slab: Of 3-D maps: select this many metres across their third axis, about the middle of the mask, by spokes.
            Only voxels in the middle 60% of it count.
        phase_only: Give each spoke one amplitude on all channels. The default `ridge` is then 1% of the usual.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        The spokes and their error. `waveforms()` gives the RF and gradients.

    Raises:
        InputError: An argument cannot be used, or the limits do not allow the flip angle.

    Examples:
        >>> head = mf.simulate.head((24, 24))
        >>> mf.design_spokes(head.b1, head.mask, head.fov, 3, flip=10).nrmse < 0.05
        True

    Zelinski, Goyal and Adalsteinsson, "Simultaneously sparse solutions to linear inverse problems with multiple
    system matrices and a single observation vector".
    """
    subject = Subject.checked(b1, mask, fov, target, b0, importance=importance)
    with Run("spokes", backend, threads, progress) as run:
        variables = checked_spokes(
            [subject],
            run,
            spokes,
            phase=phase,
            ridge=ridge,
            method=method,
            slice_thickness=slice_thickness,
            scanner=scanner,
            refine=refine,
            grid=grid,
            grid_step=grid_step,
            starts=starts,
            seed=seed,
            subpulse=subpulse,
            flip=flip,
            limits=limits,
            duration=duration,
            use=use,
            b0_tolerance=b0_tolerance,
            suppress=suppress,
            slab=slab,
            phase_only=phase_only,
        )
        return designed(variables).on_grid(np.shape(b1)[1:])


def checked_spokes(subjects: Sequence[Subject], run: Run, spokes: int, **options: Any) -> Spokes:
    """The variables with their problem, from the arguments of `design_spokes`."""
    own = {name: options.pop(name) for name in _OF_THE_SPOKES if name in options}
    subpulse = checks.settings("subpulse", own.get("subpulse"), SubPulse)
    problem = PulseProblem.checked(subjects, run, subpulse_duration=subpulse.duration, **options)
    if own.get("phase_only") and problem.given_ridge is None:
        problem = replace(problem, given_ridge=_PHASE_ONLY_RIDGE * problem.ridge)
    return Spokes.checked(problem, spokes, **own)


def designed(spokes: Spokes) -> Pulse:
    """Minimise and verify."""
    verified = finish(spokes.problem, lambda problem: best_spokes(spokes.solving(problem)))
    return pulse_of(verified, spokes.count)


@checks_keywords(design_spokes)
@records_settings
def design_universal(
    b1: Sequence[ArrayLike] | Array,
    mask: Sequence[ArrayLike] | Array,
    fov: Fov | Sequence[Geometry],
    spokes: int = 3,
    target: ArrayLike | None = None,
    *,
    b0: Sequence[ArrayLike] | Array | None = None,
    importance: Sequence[ArrayLike] | Array | None = None,
    **options: Any,
) -> Pulse:
    """Minimise the cost of `design_spokes` over the pixels of several subjects at once, with one pulse.

    `b1`, `mask`, `b0` and `importance` hold one entry for each subject, all of one shape; `target` is shared. `fov`
    may be a list with a `Geometry` for each. The result's `excitation`, `mask` and `target` have a first axis of
    subjects. Other arguments are those of `design_spokes`.

    Args:
        b1: In tesla for each unit of RF. One for each subject, all of one shape.
        mask: The pixels that count. One for each subject, all of one shape.
        fov: Metres, or a `Geometry`, or a list with one for each subject.
        spokes: How many.
        target: A number or a map. The default is 1.
        b0: Off-resonance in Hz. One for each subject, all of one shape.
        importance: A weight for each pixel. One for each subject, all of one shape.
        **options: Any other argument of `design_spokes`.

    Returns:
        The one pulse.

    Raises:
        InputError: An argument cannot be used, or the limits do not allow the flip angle.
    """
    subjects = checked_population(b1, mask, fov, target, b0, importance)
    execution = {name: options.pop(name) for name in ("backend", "threads", "progress") if name in options}
    with Run("spokes", **execution) as run:
        return designed(checked_spokes(subjects, run, spokes, **options))


@checks_keywords(design_spokes)
def design_slices(
    b1: ArrayLike,
    mask: ArrayLike,
    fov: Fov,
    spokes: int = 3,
    target: ArrayLike | None = None,
    *,
    b0: ArrayLike | None = None,
    importance: ArrayLike | None = None,
    progress: Progress = False,
    **options: Any,
) -> list[Pulse | None]:
    """Minimise the cost of `design_spokes` for each slice of (P, nx, ny, slices) maps.

    A slice whose mask is empty gives None. With a `Geometry` each pulse selects its own slice. A plain `fov` is that
    of a slice, and each pulse is then for a slice at z = 0. Other arguments are those of `design_spokes`.

    Args:
        b1: (P, nx, ny, slices), in tesla for each unit of RF.
        mask: The pixels that count; None takes all. Those where b1 is NaN, or zero on every channel, are left out.
        fov: Metres, as a number or one for each axis; or a `Geometry`, for maps anywhere on the scanner.
        spokes: How many.
        target: A number or a map. The default is 1.
        b0: Off-resonance in Hz; a number or a map.
        importance: A weight for each pixel in the mean, and in `nrmse`. Those of zero leave the mask.
        progress: True for a bar, or a function of the fraction done.
        **options: Any other argument of `design_spokes`.

    Returns:
        A pulse, or None, for each slice.

    Raises:
        InputError: An argument cannot be used, or the limits do not allow the flip angle.
    """
    maps = checks.numeric("b1", b1)
    if maps.ndim != 4:
        raise InputError(f"b1 has shape {maps.shape}; a stack of slices must be (P, nx, ny, slices)")
    shape = maps.shape[1:]
    # All are checked first, so that no slice fails after others have been designed.
    whole = Subject.checked(maps, mask, 1.0, target, b0, importance=importance)
    inside, pattern = whole.mask.reshape(shape), whole.target.reshape(shape)
    options["scanner"] = with_one_scale(checks.settings("scanner", options.get("scanner"), Scanner), whole)
    execution = {name: options.pop(name) for name in ("backend", "threads") if name in options}

    def design(z: int, share: Run) -> Pulse:
        def layer(name: str, values: ArrayLike | None) -> Array | None:
            return None if values is None else on_grid(name, values, shape)[..., z]

        place = fov.slice(z) if isinstance(fov, Geometry) else np.ravel(fov)[:2]
        own: dict[str, Any] = {"b0": layer("b0", b0), "importance": layer("importance", importance)}
        own |= execution | {"threads": share.threads, "progress": share.report}
        try:
            return design_spokes(maps[..., z], layer("mask", mask), place, spokes, pattern[..., z], **own | options)
        except InputError as error:
            raise InputError(f"slice {z}: {error}") from None

    wanted = np.flatnonzero((inside & (pattern != 0)).any(axis=(0, 1))).tolist()
    with Run("slices", progress=progress, **execution) as run:
        pulses = dict(zip(wanted, run.each(design, wanted), strict=True))
    return [pulses.get(z) for z in range(shape[2])]


def with_one_scale(scanner: Scanner, whole: Subject) -> Scanner:
    """With the one `hz_per_unit` that all slices of these maps share."""
    return replace(scanner, hz_per_unit=scanner.hz_per_unit or scanner.gamma_bar * Region.inside([whole]).mean_field)
