"""What to tell a user whose flip angle the limits do not allow. Each figure in it has been tried."""

import math
from dataclasses import replace

from ...core.errors import InputError
from ..hardware.lagrangian import largest_passing
from .draft import Draft, SpokesProblem
from .duration import LONGEST_SUBPULSE, fully_stretched, passes
from .stages import unlimited


def refusal(problem: SpokesProblem, free: Draft, flip: float) -> InputError:
    """Names the limits that the free design breaks, and the flip angle and the duration that pass."""
    longest = fully_stretched(problem, free, flip)
    budget = longest.budget(problem, flip)
    unchanged = flip / math.sqrt(budget.loads(longest.weights).max())
    remedies = []
    frees = {(problem.rough, problem.timed): free}

    def angle_passes(angle: float) -> bool:
        trial = SpokesProblem.of(problem.subjects, replace(problem.request, flip=angle), problem.run, problem.region)
        if (kind := (trial.rough, trial.timed)) not in frees:
            frees[kind] = unlimited(trial, trial.request.timing())
        return passes(trial, frees[kind], angle)

    if angle := largest_passing(angle_passes, unchanged, flip):
        remedies.append(f"a flip angle of at most {angle:g} degrees")
    if angle and (duration := _duration(problem, longest, flip, flip / angle)):
        remedies.append(duration)
    on_means = budget.loads(longest.weights)[: len(budget.forms)].max(initial=0) > 1
    remedies.append("a longer repetition time" if on_means else "more spokes")
    needs = budget.excess(longest.weights)
    return InputError(f"a flip angle of {flip:g} degrees needs {needs}; use {', or '.join(remedies)}")


def _duration(problem: SpokesProblem, draft: Draft, flip: float, shortfall: float) -> str | None:
    """Peaks fall as the duration grows, and means over a given time too: by `shortfall`, or by its square."""
    request = problem.request
    whole = request.duration is not None
    now = request.duration or draft.timing.duration
    spokes = len(draft.k)
    most = min(LONGEST_SUBPULSE * spokes, request.limits.repetition_time or math.inf) / (1 if whole else spokes)
    if draft.timing.duration * shortfall > LONGEST_SUBPULSE:
        return None

    def seconds(rate: float) -> float:
        return float(f"{1 / rate:.3g}")

    def rate_passes(rate: float) -> bool:
        if whole:
            longer = replace(request, duration=seconds(rate))
        else:
            longer = replace(request, subpulse=replace(request.subpulse, duration=seconds(rate)))
        trial = replace(problem, request=longer)
        try:
            return passes(trial, unlimited(trial, longer.timing()), flip)
        except InputError:  # the pulse no longer fits into its repetition time
            return False

    rate = largest_passing(rate_passes, 1 / (now * shortfall * 1.3), 1 / now, least=1 / most)
    if rate is None:
        return None
    return f"{'a duration' if whole else 'sub-pulses'} of about {seconds(rate) * 1e3:.3g} ms"
