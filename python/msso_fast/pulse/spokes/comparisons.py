"""What spokes are compared with: the circularly polarised mode, the best shim, and spokes under tighter limits."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import checks, linalg
from ...core.arguments import checks_keywords
from ...core.errors import InputError
from ...core.results import Result
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ..hardware.limits import Limits
from ..maps.geometry import Fov
from ..maps.region import Region
from ..maps.subject import Subject
from ..verifier.refusal import Unmet
from ..verifier.verdict import verify
from .api import checked_spokes, design_spokes
from .design import best_spokes
from .result import Pulse, pulse_of
from .variables import Draft, Spokes

_CENTRE = 0.01  # share of the voxels, around the centre, whose phases are pooled against noise
_PERIOD = 0.1  # s
_STEP = 1.5  # by which each limit lies below the last
_FINEST_STEP = 1.04


@dataclass(frozen=True, eq=False, repr=False)
class Baselines(Result):
    """The errors of one hard pulse on resonance, without limits. They hold at any flip angle.

    Attributes:
        cp_nrmse: Of the circularly polarised mode, at the best overall amplitude.
        cp_step: Its mean step of phase from one channel to the next, in degrees.
        cp: Its flip angle over the nominal one, inside the mask.
        shim_nrmse: Of the best amplitudes and phases.
        shim: The same map for them.
        settings: The numbers, words and switches of the call that made it.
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
    with Run("baselines", backend, threads) as run:
        best_shim = best_spokes(checked_spokes([subject], run, 1, ridge=ridge, starts=24))
    region = best_shim.problem.region
    maps, wanted = region.maps, np.abs(region.target)
    shim = np.abs(best_shim.weights[0] @ maps)

    def error(field: Array) -> float:
        return math.sqrt(linalg.energy(field - wanted) / linalg.energy(wanted))

    def on_grid(field: Array) -> Array:
        grid = np.zeros(subject.mask.shape)
        grid[subject.mask] = field
        return grid

    if cp_mode is None:
        drive = _in_phase_at_the_centre(region)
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


@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff(Result):
    """Designs with ever less SAR or power. The arrays have one entry for each of the `pulses`.

    Attributes:
        pulses: The designs.
        against: "sar" or "power".
        spokes: How many each has.
        nrmse: Its error as played.
        load: Its highest SAR as a share of the limit, or the mean of `Σ_p |rf[p]|²`.
        repetition_time: Seconds over which that is averaged.
        settings: The numbers, words and switches of the call that made it.
    """

    against: str
    spokes: Array
    nrmse: Array
    load: Array
    repetition_time: float
    pulses: list[Pulse]

    _shown = ("against", "nrmse")

    def __getitem__(self, name: str) -> Any:
        """For programs that were written when `load` gave its fields as a dict."""
        return vars(self)[name]


@checks_keywords(design_spokes)
def spokes_tradeoff(
    b1: ArrayLike,
    mask: ArrayLike | None,
    fov: Fov,
    spokes: Sequence[int] | int = (1, 2, 3),
    target: ArrayLike | None = None,
    *,
    flip: float,
    limits: Limits | None = None,
    against: str | None = None,
    points: int = 8,
    b0: ArrayLike | None = None,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
    **options: Any,
) -> Tradeoff:
    """Minimise the cost of `design_spokes` under ever tighter limits; `mf.plot.tradeoff` draws the outcome.

    Each curve starts at the design without a limit on the quantity that it is drawn against, keeps its sub-pulses,
    and ends after `points` designs or where the flip angle is refused. A design that another beats on both counts
    is left out. All other limits hold throughout.

    Args:
        b1: (P, nx, ny) or (P, nx, ny, nz), in tesla for each unit of RF. The design itself takes any unit.
        mask: The pixels that count; None takes all. Those where b1 is NaN, or zero on every channel, are left out.
        fov: Metres, as a number or one for each axis; or a `Geometry`, for maps anywhere on the scanner.
        spokes: The numbers of spokes.
        target: A number or a map. The default is 1.
        flip: Degrees.
        limits: Its `repetition_time` is 0.1 s by default here, so that pulses of any length compare.
        against: "sar", the default if `limits` has `q`, or "power".
        points: The most designs on a curve.
        b0: Off-resonance in Hz; a number or a map.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.
        **options: Any other argument of `design_spokes`.

    Returns:
        The pulses, with the error, power and SAR of each.

    Raises:
        InputError: An argument cannot be used.
    """
    subject = Subject.checked(b1, mask, fov, target, b0, importance=options.pop("importance", None))
    limits = checks.settings("limits", limits, Limits)
    against = checks.choice("against", against or ("power" if limits.q is None else "sar"), ("sar", "power"))
    if against == "sar" and limits.q is None:
        raise InputError("a trade-off against SAR needs limits with q")
    period = limits.repetition_time or _PERIOD
    limits = replace(limits, repetition_time=period)
    flip, points = checks.number("flip", flip), checks.integer("points", points, 1)
    counts = [checks.integer("spokes", count, 1) for count in checks.numeric("spokes", spokes).ravel().tolist()]
    found: list[tuple[Pulse, float]] = []
    with Run("trade-off", backend, threads, progress) as run:
        for i, count in enumerate(counts):
            variables = checked_spokes([subject], run, count, flip=flip, limits=limits, **options)
            with run.stage(i / len(counts), (i + 1) / len(counts)):
                found += _curve(variables, against, points)
    if not found:
        raise InputError(f"no design reaches {flip:g} degrees within the other limits; design_spokes says what would")
    pulses = [pulse.on_grid(np.shape(b1)[1:]) for pulse, _ in found]
    return Tradeoff(
        against,
        np.array([len(pulse.k) for pulse in pulses]),
        np.array([pulse.nrmse for pulse in pulses]),
        np.array([load for _, load in found]),
        period,
        pulses,
    )


def _curve(spokes: Spokes, against: str, points: int) -> list[tuple[Pulse, float]]:
    problem = spokes.problem
    limits = problem.limits
    if against == "power":
        measure = Limits(max_power=1, repetition_time=limits.repetition_time)
    else:
        measure = replace(limits, max_power=math.inf, max_channel_power=None)

    def capped(level: float) -> Limits:
        if against == "power":
            return replace(limits, max_power=level)
        if level == math.inf:
            return replace(limits, q=None, max_sar=None, kinds=None)
        return replace(limits, max_sar=level * np.asarray(limits.max_sar))

    def load_of(draft: Draft) -> float:
        shares = draft.waveforms().shares(measure)
        return max(share for name, share in shares.items() if name != "peak RF")

    curve: list[tuple[Pulse, float]] = []
    levels: list[float] = []  # that passed

    def add(level: float) -> bool:
        """Every design has the sub-pulses and the band of the first."""
        lowered = replace(problem, limits=capped(level))
        if curve and spokes.chooses_duration:
            first = curve[0][0]
            band = first.b0_tolerance
            lowered = replace(lowered, subpulse_duration=first.subpulse.duration, b0_tolerance=band, band=band)
        try:
            with problem.run.stage(0.0, 0.0):
                verified = verify(best_spokes(spokes.solving(lowered)))
        except Unmet:
            return False
        load = load_of(verified.design)
        curve.append((pulse_of(verified, spokes.count), load))
        levels.append(load if level == math.inf else level)
        problem.run.report(len(curve) / points)
        return True

    step = _STEP if add(math.inf) else 1.0
    while len(curve) < points and step > _FINEST_STEP:  # down to where the flip angle is refused
        step = step if add(curve[-1][1] / step) else math.sqrt(step)
    while 1 < len(curve) < points:  # then into the widest gaps
        lower, higher = max(itertools.pairwise(sorted(levels)), key=lambda pair: pair[1] / pair[0])
        if higher < _FINEST_STEP * lower or not add(math.sqrt(higher * lower)):
            break
    useful: list[tuple[Pulse, float]] = []  # those that no other beats on both counts
    for pulse, load in sorted(curve, key=lambda point: (point[1], point[0].nrmse)):
        if not useful or pulse.nrmse < useful[0][0].nrmse * (1 - 1e-3):
            useful.insert(0, (pulse, load))
    return useful
