"""The best spokes for a problem: how many are played, for how long, and with what shape."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..problem.problem import HALF_TURN
from ..verifier.refusal import LONGEST_SUBPULSE, Unmet
from ..verifier.verdict import LEAST_GAIN, Outcome
from .routes import LargeTipRoute, SmallTipRoute, check_reach, played_cost, route_for
from .shaping import shaped
from .variables import Draft, Spokes

_HARMLESS_SUBPULSE = 1.2e-3  # s; up to here a sub-pulse takes what the limits need, without a search
_SPARE = 1.02  # on a duration that a limit needs
_OF_THE_REST = 0.5  # share of the repetition time's rest that the sub-pulses may take, as the blips may yet grow
_STEP = 1.4  # between the durations that are tried
_TIME_EXPONENT = 0.2  # power of the duration by which a cost is multiplied: twice the time must lower the error by 7 %
_QUICK_STARTS = 3  # a trial has this many times fewer
_CROWDED = 0.25  # share of a given duration without RF, from which on fewer spokes are tried
_FEWER = 0.7
_LOW = 0.55  # a share of the wanted angle
_FEW = 0.005  # the share of the voxels that may stay below it
_AVERSION = 16.0  # a miss of a quarter of the angle counts twice


def best_spokes(spokes: Spokes) -> Draft:
    """Raises `Unmet` if the limits or the time allow none."""
    run = spokes.problem.run
    if spokes.problem.flip is None:
        return with_best_count(spokes)
    with run.stage(0.0, 0.8):
        draft = with_best_count(spokes)
    with run.stage(0.8, 0.8):
        draft = _without_holes(spokes, draft)
    with run.stage(0.8, 1.0):
        return shaped(draft)


def with_best_count(spokes: Spokes) -> Draft:
    """In a given duration each spoke takes time from the others, so the best pulse may leave some out."""
    duration = spokes.problem.duration
    if duration is None or not (spokes.fills_duration and spokes.starts):
        return _with_best_duration(spokes)
    spokes.timing()  # all of them must fit
    drafts: list[Draft] = []
    failures: list[Unmet] = []
    while spokes.count:
        try:
            draft = _with_best_duration(spokes)
        except Unmet as unmet:
            failures.append(unmet)
            if drafts:
                break
        else:
            if drafts and played_cost(draft) >= played_cost(drafts[-1]):
                break
            drafts.append(draft)
            if spokes.count * draft.timing.duration >= (1 - _CROWDED) * duration:
                break
        spokes = replace(spokes, count=min(math.ceil(_FEWER * spokes.count), spokes.count - 1))
    if not drafts:
        raise failures[0]
    return drafts[-1]


def _with_best_duration(spokes: Spokes) -> Draft:
    """Sub-pulses last as long as they were asked to, or else as the limits need and off-resonance allows."""
    timing = spokes.timing()
    spokes = spokes.solving(spokes.problem.lasting(timing.seconds(np.zeros(spokes.count, int))))
    problem, route = spokes.problem, route_for(spokes)
    with problem.run.stage(0.0, 1.0 if problem.flip is None else 0.5):
        free = route.free(spokes, timing)
    if problem.flip is None:
        return free

    with problem.run.stage(0.5, 0.5):
        if spokes.chooses_duration:
            needed = free.duration + spokes.count * timing.duration * max(_shortfall(free) - 1, 0)
            if (longer := problem.lasting(min(needed, problem.longest))) is not problem:
                return _with_best_duration(spokes.solving(longer))
            free = _stretched(route, free, _HARMLESS_SUBPULSE)
            if problem.angle <= HALF_TURN and (_shortfall(free) > 1 or route.prefers_short(free)):
                if trial := _best_trial(route, free, timing.duration):
                    return route.completed(trial, spokes)
                free = _stretched(route, free, LONGEST_SUBPULSE)
    with problem.run.stage(0.5, 1.0):
        return route.played(route.limited(free))


def _shortfall(draft: Draft) -> float:
    """By how much longer sub-pulses would meet the limit on peak RF, and those on means over a given time."""
    if draft.problem.limits.repetition_time is None:
        return draft.budget.peak(draft.weights)
    return max(draft.budget.shares(draft.weights).values(), default=0)


def _longest_subpulse(draft: Draft, most: float) -> float:
    """On the raster, and within the repetition time."""
    timing = draft.timing
    rest = draft.problem.longest - draft.duration
    seconds = min(most, timing.duration + _OF_THE_REST * rest / len(draft.k))
    return math.floor(seconds / timing.raster + 1e-9) * timing.raster


def _stretched(route: SmallTipRoute, free: Draft, most: float) -> Draft:
    """With the sub-pulses lengthened as far as the limits need, up to `most` seconds."""
    while (factor := _shortfall(free)) > 1:
        before = free.timing.duration
        longest = _longest_subpulse(free, most)
        if before > longest - 1e-9:
            break
        timing = free.timing.lasting(min(_SPARE * factor * before, longest))
        if free.problem.off_resonant:
            free = route.free(free.spokes, timing)
        else:
            free = replace(free, timing=timing).reordered().shifted().retimed()
        if free.timing.duration <= before:
            break
    return free


def _best_trial(route: SmallTipRoute, free: Draft, shortest: float) -> Draft | None:
    """A quick design with the best sub-pulses, or None if none that is tried passes."""
    spokes = free.spokes
    longest = _longest_subpulse(free, LONGEST_SUBPULSE)
    check_reach(replace(free, timing=free.timing.lasting(longest)).retimed(), LEAST_GAIN * free.gain)
    quick = replace(spokes, starts=math.ceil(spokes.starts / _QUICK_STARTS))

    def trial(seconds: float) -> tuple[float, Draft | None]:
        try:
            draft = route.raced_as_played(route.limited(route.free(quick, free.timing.lasting(seconds))))
        except Unmet:
            return math.inf, None
        return played_cost(draft) * draft.duration**_TIME_EXPONENT, draft

    first = free.timing.duration * math.sqrt(max(_shortfall(free), 1.0))
    return _walk(trial, min(first, longest), shortest, longest)


def _walk(
    trial: Callable[[float], tuple[float, Draft | None]], first: float, shortest: float, longest: float
) -> Draft | None:
    """Go to longer sub-pulses while that pays or none has passed, and otherwise to shorter ones."""
    least, best = trial(first)
    for step in (_STEP, 1 / _STEP):
        seconds = first * step
        while shortest <= seconds <= longest:
            score, draft = trial(seconds)
            if score >= least and (best is not None or step < 1):
                break
            least, best = score, draft
            seconds *= step
        if seconds != first * step:
            break
    return best


def _without_holes(spokes: Spokes, draft: Draft) -> Draft:
    """A mean of squares accepts a small region without any flip. If there is one, search again with more aversion."""
    problem = draft.problem
    if not isinstance(route_for(spokes), LargeTipRoute):
        return draft
    assert problem.flip is not None
    voxels = problem.voxels.at_most(8192)
    angles = Outcome.of(problem.labelled(draft.waveforms()), voxels, problem.free_phase, problem.run).angles
    if voxels.mean(angles < _LOW * problem.flip * np.abs(voxels.target)) < _FEW:
        return draft
    drafts = [replace(draft, spokes=replace(draft.spokes, aversion=_AVERSION))]
    with suppress(Unmet):
        drafts.append(with_best_count(replace(spokes.solving(problem), aversion=_AVERSION)))
    return min(drafts, key=played_cost)
