"""What to tell a user whose flip angle the limits do not allow. Each figure in it has been tried."""

import math
from dataclasses import replace

from ...core.errors import InputError
from ..hardware.pricing import largest_passing
from .draft import Draft, Task
from .stages import stretched, unlimited, within_limits

_LONGEST = 10e-3  # s, of a sub-pulse that is worth naming


def refusal(task: Task, free: Draft, flip: float) -> InputError:
    """Names the limits that the free design breaks, and the flip angle and the duration that pass."""
    longest = stretched(task, free, flip)
    budget = longest.budget(task, flip)
    unchanged = flip / math.sqrt(budget.loads(longest.weights).max())
    remedies = []
    frees = {task.rough: free}

    def passes(angle: float) -> bool:
        trial = replace(task, request=replace(task.request, flip=angle))
        if trial.rough not in frees:
            frees[trial.rough] = unlimited(trial, trial.request.timing())
        return _passes(trial, frees[trial.rough], angle)

    if angle := largest_passing(passes, unchanged, flip):
        remedies.append(f"a flip angle of at most {angle:g} degrees")
    if angle and (duration := _duration(task, longest, flip, flip / angle)):
        remedies.append(duration)
    on_means = budget.loads(longest.weights)[: len(budget.forms)].max(initial=0) > 1
    remedies.append("a longer repetition time" if on_means else "more spokes")
    needs = budget.excess(longest.weights)
    return InputError(f"a flip angle of {flip:g} degrees needs {needs}; use {', or '.join(remedies)}")


def _passes(task: Task, free: Draft, flip: float) -> bool:
    return within_limits(task, stretched(task, free, flip), flip) is not None


def _duration(task: Task, draft: Draft, flip: float, shortfall: float) -> str | None:
    """Peaks fall as the duration grows, and means over a given time too: by `shortfall`, or by its square."""
    request = task.request
    whole = request.duration is not None
    now = request.duration or draft.timing.duration
    spokes = len(draft.k)
    most = min(_LONGEST * spokes, request.limits.repetition_time or math.inf) / (1 if whole else spokes)
    if draft.timing.duration * shortfall > _LONGEST:
        return None

    def seconds(rate: float) -> float:
        return float(f"{1 / rate:.3g}")

    def passes(rate: float) -> bool:
        if whole:
            longer = replace(request, duration=seconds(rate))
        else:
            longer = replace(request, subpulse=replace(request.subpulse, duration=seconds(rate)))
        trial = replace(task, request=longer)
        try:
            return _passes(trial, unlimited(trial, longer.timing()), flip)
        except InputError:  # the pulse no longer fits into its repetition time
            return False

    rate = largest_passing(passes, 1 / (now * shortfall * 1.3), 1 / now, least=1 / most)
    if rate is None:
        return None
    return f"{'a duration' if whole else 'sub-pulses'} of about {seconds(rate) * 1e3:.3g} ms"
