"""How long a pulse should be, and how many of its spokes a given time has room for."""

import math
from collections.abc import Callable

import numpy as np

from .draft import LARGEST_REFINED, Draft, SpokesProblem
from .stages import as_played, hopeless, longest_subpulse, objective_of, shortfall, stretched, unlimited, within_limits
from .timing import Timing

LONGEST_SUBPULSE = 10e-3  # s; beyond it relaxation, which is not simulated, would spoil any pulse
_HARMLESS_SUBPULSE = 1.2e-3  # s; up to here a small-tip sub-pulse takes what the limits need, without a search
_STEP = 1.4  # between the durations that are tried
_TIME_EXPONENT = 0.2  # power of the duration by which a cost is multiplied: twice the time must lower the error by 7 %
_QUICK_STARTS = 3  # a trial has this many times fewer
_CROWDED = 0.25  # share of a given duration without RF, from which on fewer spokes are tried
_FEWER = 0.7


def timed_design(problem: SpokesProblem, free: Draft, flip: float) -> Draft | None:
    """The pulse as played, at the given duration or at the best. None if the limits allow none."""
    draft = stretched(problem, free, flip, _HARMLESS_SUBPULSE)
    in_doubt = shortfall(problem, draft, flip) > 1 or (problem.rough and problem.timed)
    if problem.request.chooses_duration and in_doubt and problem.angle <= LARGEST_REFINED:
        if hopeless(problem, draft, flip, draft.timing.lasting(_longest(problem, draft))):
            return None
        best = _best_duration(problem, draft, flip, free.timing.duration)
        if best is None:
            draft = fully_stretched(problem, draft, flip)
        elif problem.rough:
            return as_played(problem, best, flip)
        else:
            draft = unlimited(problem, best.timing)
    limited = within_limits(problem, draft, flip)
    return limited and as_played(problem, limited, flip)


def passes(problem: SpokesProblem, free: Draft, flip: float) -> bool:
    """Whether the design gives a pulse, as far as that is known without finishing it."""
    if within_limits(problem, fully_stretched(problem, free, flip), flip) is not None:
        return True
    if problem.request.duration is None or not problem.request.searches or problem.request.spokes == 1:
        return False
    fewer = problem.asking(spokes=_fewer(problem.request.spokes))
    return passes(fewer, unlimited(fewer, fewer.request.timing()), flip)


def fully_stretched(problem: SpokesProblem, free: Draft, flip: float) -> Draft:
    """A pulse that is not refined cannot make up for off-resonance, so it stays short."""
    return stretched(problem, free, flip, LONGEST_SUBPULSE if problem.angle <= LARGEST_REFINED else _HARMLESS_SUBPULSE)


def _longest(problem: SpokesProblem, draft: Draft) -> float:
    raster = draft.timing.raster
    return math.floor(min(LONGEST_SUBPULSE, longest_subpulse(problem, draft)) / raster) * raster


def _fewer(spokes: int) -> int:
    return min(math.ceil(_FEWER * spokes), spokes - 1)


def _best_duration(problem: SpokesProblem, start: Draft, flip: float, shortest: float) -> Draft | None:
    """Walk to longer sub-pulses while that pays, and otherwise to shorter ones."""
    quick = problem.asking(starts=max(problem.request.starts // _QUICK_STARTS, 1))
    longest = _longest(problem, start)
    needed = start.timing.duration * max(shortfall(problem, start, flip), 1.0)

    def trial(timing: Timing) -> tuple[float, Draft | None]:
        limited = within_limits(quick, unlimited(quick, timing), flip)
        if limited is None:
            return math.inf, None
        draft = as_played(quick, limited, flip, settle=False)
        return cost_of(problem, draft, flip) * draft.timing.length(draft.pauses) ** _TIME_EXPONENT, draft

    with problem.run.stage(0.0, 0.0):
        first = min(math.sqrt(needed * start.timing.duration), longest)
        least, best = trial(start.timing.lasting(first))
        for step in (_STEP, 1 / _STEP):
            duration, improved = first * step, False
            while shortest <= duration <= longest:
                score, draft = trial(start.timing.lasting(duration))
                if score >= least and (best is not None or step < 1):
                    break
                least, best, improved = score, draft, True
                duration *= step
            if improved:
                break
    return best


def cost_of(problem: SpokesProblem, draft: Draft, flip: float | None) -> float:
    """On exact rotations where there is a flip angle, and over the whole band of frequencies."""
    objective = objective_of(problem, draft, flip, exact=flip is not None)
    return objective.cost(problem.model.pack(draft.k, draft.weights).astype(np.float32))[0]


def with_best_count(problem: SpokesProblem, design: Callable[[SpokesProblem], Draft | None]) -> Draft | None:
    """In a given duration each spoke takes time from the others, so the best pulse may leave some out."""
    request, best = problem.request, design(problem)
    if request.duration is None or not request.searches:
        return best
    least = math.inf if best is None else cost_of(problem, best, request.flip)
    latest, count = best, request.spokes
    while count > 1 and (latest is None or count * latest.timing.duration < (1 - _CROWDED) * request.duration):
        count = _fewer(count)
        with problem.run.stage(1.0, 1.0):
            latest = design(problem.asking(spokes=count))
        cost = math.inf if latest is None else cost_of(problem, latest, request.flip)
        if cost >= least and best is not None:
            break
        least, best = cost, latest
    return best
