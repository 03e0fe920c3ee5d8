"""Error against SAR or power, for several numbers of spokes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.keywords import checks_keywords
from ...core.results import Result
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ..hardware.limits import Limits
from ..maps.geometry import Fov
from ..maps.subject import Subject
from .api import design_spokes
from .design import finished
from .draft import Draft, SpokesProblem
from .duration import fully_stretched
from .request import Request
from .result import Pulse
from .shaping import shaped
from .stages import as_played, unlimited, within_limits

_PERIOD = 0.1  # s
_STEP, _FINEST_STEP = 1.5, 1.04  # by which each limit lies below the last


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
    """

    against: str
    spokes: Array
    nrmse: Array
    load: Array
    repetition_time: float
    pulses: list[Pulse]

    _shown = ("against", "nrmse")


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
            request = Request.checked(subject.grid, count, flip=flip, limits=limits, **options)
            with run.stage(i / len(counts), (i + 1) / len(counts)):
                found += _curve(SpokesProblem.of([subject], request, run), flip, against, points)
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


def _curve(problem: SpokesProblem, flip: float, against: str, points: int) -> list[tuple[Pulse, float]]:
    limits = problem.request.limits
    if against == "power":
        measure = Limits(max_power=1, repetition_time=limits.repetition_time)
    else:
        measure = replace(limits, max_power=math.inf, max_channel_power=None)

    def capped(level: float) -> SpokesProblem:
        if against == "power":
            lowered = replace(limits, max_power=level)
        elif level == math.inf:
            lowered = replace(limits, q=None, max_sar=None, kinds=None)
        else:
            lowered = replace(limits, max_sar=level * np.asarray(limits.max_sar))
        return replace(problem, request=replace(problem.request, limits=lowered))

    def load_of(draft: Draft) -> float:
        budget = draft.timing.budget(draft.pauses, measure, len(problem.region.maps), flip)
        return float(budget.loads(draft.weights)[: len(budget.forms)].max())

    with problem.run.stage(0.0, 0.0):
        free = fully_stretched(capped(math.inf), unlimited(problem, problem.request.timing()), flip)
    curve: list[tuple[Pulse, float]] = []
    levels: list[float] = []  # that passed

    def add(level: float) -> bool:
        if draft := within_limits(capped(level), free, flip):
            draft = shaped(capped(level), as_played(capped(level), draft, flip), flip)
            curve.append((finished(capped(level), draft), load_of(draft)))
            levels.append(curve[-1][1] if level == math.inf else level)
            problem.run.report(len(curve) / points)
        return bool(draft)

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
