"""The spokes or kT-points that a descent on every sample begins from."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.errors import InputError
from ..play.waveforms import Waveforms
from ..spokes.design import drafted
from ..spokes.draft import SpokesProblem
from ..spokes.request import LONGEST_PULSE, Request
from ..spokes.shaping import with_right_width

_SPOKES, _POINTS = 2, 7
_MOST_VOXELS = 8192  # the descent needs only the right valley, which a sample shows
_FLATTENING = 1.5  # by this much a slice's free gradient surely lowers the peak of a sinc
_LONGER = 1.25  # between the durations that a refusal tries


def spokes_start(problem: SpokesProblem, spokes: int | None) -> Waveforms:
    """Of at most that many spokes. A refusal names a duration that has been tried."""
    request = problem.request
    spokes = spokes or (_POINTS if request.slab is None else _SPOKES)
    request = replace(request, spokes=spokes, ridge=problem.ridge, b0_tolerance=problem.model.b0_tolerance)
    subjects = [subject.thinned(math.ceil(len(problem.region) / _MOST_VOXELS)) for subject in problem.subjects]
    problem = SpokesProblem.of(subjects, request, problem.run)
    if start := _first_that_fits(problem):
        return start
    wanted = f"a flip angle of {request.flip:g} degrees within the limits"
    if duration := request.duration:
        while (duration := float(f"{_LONGER * duration:.3g}")) <= (request.limits.repetition_time or LONGEST_PULSE):
            with problem.run.stage(0.0, 0.0):
                if _first_that_fits(problem.asking(duration=duration)):
                    raise InputError(
                        f"{request.duration * 1e3:.4g} ms is too short for {wanted}; give {duration * 1e3:.3g} ms"
                    )
    raise InputError(f"no duration gives {wanted}; use a smaller angle, or a longer repetition time")


def _first_that_fits(problem: SpokesProblem) -> Waveforms | None:
    flip = problem.request.flip
    assert flip is not None
    for request in _variants(problem.request):
        trial = replace(problem, request=request)
        if draft := drafted(trial)[0]:
            if request.slab is not None:
                draft = with_right_width(trial, draft, flip)
            waves = draft.timing.play(draft.k, flip * draft.weights, draft.pauses)
            return replace(waves, flip=flip, use=problem.use)
    return None


def _variants(request: Request) -> Iterator[Request]:
    """The most spokes that the time has room for, and then those of a slice with a higher peak."""
    for count in range(request.spokes, 0, -1):
        fewer = replace(request, spokes=count)
        try:
            fewer.timing()
        except InputError:
            continue
        yield fewer
        if request.slab is not None:
            peak = _FLATTENING * np.asarray(request.scanner.max_rf)
            yield replace(fewer, scanner=replace(request.scanner, max_rf=peak.tolist()))
        return
