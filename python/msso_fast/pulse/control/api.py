"""Optimal control, as users call it."""

from typing import Any

import numpy as np

from ...core.arguments import checks_keywords
from ...core.results import records_settings
from ...core.types import ArrayLike
from ...kernels import Progress, Run
from ..hardware.limits import Limits
from ..hardware.scanner import Scanner
from ..maps.geometry import Fov
from ..maps.subject import checked_subjects, is_population
from ..play.waveforms import Waveforms
from ..problem.problem import PulseProblem
from ..spokes.result import Pulse
from .design import Control, designed
from .start import checked_start, inherited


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
    slice_thickness: float | None = None,
    scanner: Scanner | None = None,
    limits: Limits | None = None,
    ridge: float | None = None,
    smoothness: float = 0.0,
    start: Pulse | Waveforms | None = None,
    spokes: int | None = None,
    starts: int | None = None,
    dt: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    suppress: str | float | None = None,
    slab: float | None = None,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Waveforms:
    """Minimise the simulated error plus `ridge · power + smoothness · roughness`, over every sample of RF and gradient.

    The error is the squared NRMSE of the flip angle over the mask and the band of frequencies. For a slice, what leaks
    within 150 mm is added, and a refocusing pulse has the miss of its echo in the place of that NRMSE. `power` is
    the mean of `Σ_p |rf[p]|²`, over that of an even pulse of the flip angle in the RMS field.

    Without a `ridge`, energy beyond the start's must pay for itself: each 1% more must lower the error by 0.75%.

    Args:
        b1: (P, nx, ny) for a slice or (P, nx, ny, nz), in tesla for each unit of RF. A list gives a universal pulse.
        mask: The pixels that count, or a list of them; None takes all.
        fov: Metres, as a number or one for each axis; or a `Geometry`, or a list of those.
        target: A number or a map, as a share of `flip`. The default is 1.
        flip: Degrees. The default is that of `start`; or else 180 for an inversion or a refocusing, and 10.
        duration: The most seconds. The default is that of the start.
        use: "excitation", "inversion", "refocusing", "saturation" or "preparation", as in `design_spokes`.
        phase: "free" fits the flip angle, and "fixed" the target's phase too.
        b0: Off-resonance in Hz; a number, a map or a list of maps.
        b0_tolerance: Hz on either side of `b0`, with the defaults of `design_spokes`.
        importance: A weight for each pixel, or a list of them.
        slice_thickness: Of 2-D maps: metres, as the full width at half maximum. The default is that of `start`,
            or 5 mm.
        scanner: Its peak RF and gradient limits hold on the result. The default is that of `start`, or `Scanner()`.
        limits: Power and local SAR. The default is those of `start`.
        ridge: The penalty on power. The default is 0.01 / M for M pixels in the mask.
        smoothness: MACO's penalty on jumps in the RF's magnitude, on the scale of `ridge`, for samples of 50 µs.
        start: A pulse to begin from. The default designs spokes or kT-points.
        spokes: How many that start has. The default is 2 spokes, or up to 7 kT-points; with `suppress`, up to 8 or
            16.
        starts: Random starts of its search: 24, or 6 with `suppress`.
        dt: Seconds for each free sample, a multiple of the gradient's raster. The default is 50 µs, or less for a
            short pulse.
        effort: A factor on the number of steps. Below 1, a descent that is cut short does not warn.
        seed: Of the search, and of the voxels that each round draws.
        suppress: "fat", "water" or an offset in Hz, as in `design_spokes`.
        slab: Of 3-D maps, the metres to select, as in `design_spokes`.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        Waveforms on the scanner's rasters, whose cost is no higher than the start's. Their `fit` holds the error on all
        voxels at the nominal frequency, at which the descent had none of them if there is a tolerance.

    Raises:
        InputError: An argument cannot be used, or the limits do not allow the flip angle in that duration.

    Examples:
        >>> head = mf.simulate.head((10, 10, 8))
        >>> mf.optimal_control(head.b1, head.mask, head.fov, flip=30, duration=2e-3).fit.nrmse < 0.05
        True
    """
    subjects = checked_subjects(b1, mask, fov, target, b0, importance)
    given: dict[str, Any] = {
        "flip": flip,
        "use": use,
        "duration": duration,
        "slice_thickness": slice_thickness,
        "slab": slab,
        "scanner": scanner,
        "limits": limits,
        "suppress": suppress,
    }
    first = checked_start(start, subjects[0], spokes, starts)
    options = inherited(given, first, subjects[0])
    with Run("optimal control", backend, threads, progress) as run:
        problem = PulseProblem.checked(
            subjects, run, phase=phase, ridge=ridge, b0_tolerance=b0_tolerance, seed=seed, **options
        )
        control = Control.checked(problem, first, smoothness, dt, effort)
        return designed(problem, control, None if is_population(b1, mask) else np.shape(b1)[1:])
