"""What to tell a user whose pulse cannot be had. Each figure in the advice has been tried."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ...core.errors import InputError
from ...core.types import Array
from ..hardware.limits import LONGEST_REPETITION, Budget
from ..problem.problem import LONGEST_PULSE, PulseProblem

LONGEST_SUBPULSE = 10e-3  # s; beyond it relaxation would spoil any pulse
_CLOSE = 1.04  # ratio of what is known to fail to what is known to pass
_STRIDE = 1.3
_ADVICE = {
    "flip": "a flip angle of at most {:g} degrees",
    "duration": "a duration of about {:g} ms",
    "subpulse_duration": "sub-pulses of about {:g} ms",
    "thickness": "a thickness of about {:g} mm",
    "repetition_time": "a repetition time of at least {:g} ms",
}


class Remedy(NamedTuple):
    """An argument to change: from `failing`, by way of a value that is `likely` to pass, as far as `bound`."""

    argument: str
    failing: float
    likely: float
    bound: float
    advice: str | None = None


class Unmet(Exception):
    """Raised inside a design that cannot give its pulse. `refusal` turns it into the user's error."""

    def __init__(self, reason: str, *remedies: Remedy) -> None:
        super().__init__(reason)
        self.remedies = remedies


def too_short(reason: str, argument: str, least: float, advice: str = "give {:g} ms") -> Unmet:
    """For a time that must be at `least` so many seconds."""
    bounds = {"duration": LONGEST_PULSE, "subpulse_duration": LONGEST_SUBPULSE, "repetition_time": LONGEST_REPETITION}
    digit = 10.0 ** (math.floor(math.log10(least)) - 2)
    rounded_up = math.ceil(least / digit - 1e-6) * digit
    return Unmet(reason, Remedy(argument, rounded_up, rounded_up, max(bounds[argument], rounded_up), advice))


def no_time(problem: PulseProblem, least: float, purpose: str) -> Unmet:
    """For a pulse that needs that many seconds, and has fewer by its duration or its repetition time."""
    if problem.duration is not None and problem.duration < least:
        reason = f"a duration of {problem.duration * 1e3:.4g} ms is too short {purpose}"
        return too_short(reason, "duration", least)
    reason = f"a repetition time of {problem.longest * 1e3:.4g} ms is too short {purpose}"
    return too_short(reason, "repetition_time", least, "make it {:g} ms")


def beyond_limits(problem: PulseProblem, budget: Budget, drive: Array, length: float) -> Unmet:
    """For a drive that gives the flip angle in that many seconds, and breaks the limits."""
    on_means = budget.mean_loads(drive).max(initial=0) > 1
    return short_of_rf(problem, budget.excess(drive), math.sqrt(budget.loads(drive).max()), on_means, length)


def short_of_rf(problem: PulseProblem, needs: str, shortfall: float, on_means: bool, length: float) -> Unmet:
    """For RF that would have to be `shortfall` times what the limits allow."""
    assert problem.flip is not None
    period = problem.limits.repetition_time
    remedies = [Remedy("flip", problem.flip, problem.flip / shortfall, 1e-6 * problem.flip / shortfall)]
    longer = _STRIDE * shortfall
    if (whole := problem.duration) is not None:
        remedies.append(Remedy("duration", whole, longer * whole, min(period or math.inf, LONGEST_PULSE)))
    elif (each := problem.subpulse_duration) is not None:
        remedies.append(Remedy("subpulse_duration", each, longer * each, LONGEST_SUBPULSE))
    if on_means or period is not None and length > 0.9 * period:
        period = period or length
        remedies.append(Remedy("repetition_time", period, period * shortfall**2, LONGEST_REPETITION))
    return Unmet(f"a flip angle of {problem.flip:g} degrees needs {needs}", *remedies)


def refusal(problem: PulseProblem, unmet: Unmet, attempt: Callable[[PulseProblem], object]) -> InputError:
    """With each remedy that passes `attempt`, which raises `Unmet` for a problem that fails."""
    advice = [words for remedy in unmet.remedies if (words := _advice(problem, remedy, attempt))]
    if advice:
        lead = "" if unmet.remedies[0].advice else "use "
        return InputError(f"{unmet}; {lead}{', or '.join(advice)}")
    if unmet.remedies and (first := unmet.remedies[0]).advice:  # more time alone does not do it
        changed = _changed(problem, first.argument, first.likely)
        try:
            attempt(changed)
        except Unmet as further:
            if further.remedies[:1] != (first,):
                rest = refusal(changed, further, attempt)
                return InputError(f"{unmet}; {first.advice.format(1e3 * first.likely)}, and then {rest}")
    return InputError(str(unmet))


def _advice(problem: PulseProblem, remedy: Remedy, attempt: Callable[[PulseProblem], object]) -> str | None:
    def passes(value: float) -> bool:
        try:
            attempt(_changed(problem, remedy.argument, value))
        except Unmet:
            return False
        return True

    value = _nearest_passing(passes, remedy)
    if value is None:
        return None
    unit = 1.0 if remedy.argument == "flip" else 1e3
    return (remedy.advice or _ADVICE[remedy.argument]).format(unit * value)


def _changed(problem: PulseProblem, argument: str, value: float) -> PulseProblem:
    if argument == "repetition_time":
        return replace(problem, limits=replace(problem.limits, repetition_time=value))
    if argument == "thickness":
        return problem.with_thickness(value)
    return replace(problem, **{argument: value})  # type: ignore[arg-type]


def _nearest_passing(passes: Callable[[float], bool], remedy: Remedy) -> float | None:
    """A value of three digits that passes, and is close to one that fails."""
    direction = -1 if remedy.argument == "flip" else 1

    def distance(start: float, end: float) -> float:
        return float((end / start) ** direction)

    def moved(value: float, factor: float) -> float:
        return float(f"{value * factor**direction:.3g}")

    failing = remedy.failing
    passing = moved(remedy.likely if distance(remedy.likely, remedy.bound) >= 1 else remedy.bound, 1)
    if distance(failing, passing) < 1 - 1e-9:
        return None
    stride = _STRIDE
    while not passes(passing):
        failing = passing
        if distance(failing, remedy.bound) < _CLOSE:
            return None
        passing = moved(failing, min(stride, distance(failing, remedy.bound)))
        stride *= _STRIDE
    while distance(failing, passing) > _CLOSE:
        guess = moved(passing, 1 / min(math.sqrt(distance(failing, passing)), _STRIDE))
        if passes(guess):
            passing = guess
        else:
            failing = guess
    return passing
