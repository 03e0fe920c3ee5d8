"""The pulse that a descent on every sample begins from: the user's, or spokes or kT-points of its own."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError, warn
from ..hardware.gradients import still_to_come
from ..maps.region import Region
from ..maps.subject import Subject
from ..play.waveforms import JUDGED_BY_MZ, Waveforms
from ..problem.problem import PulseProblem
from ..spokes.design import with_best_count
from ..spokes.result import Pulse, waveforms_of
from ..spokes.shaping import with_right_width
from ..spokes.variables import Packing, Spokes, default_subpulse, warn_of_a_long_search
from ..verifier.refusal import Unmet

_SPOKES = 2
_POINTS = 7
_SPECTRAL_SPOKES = 8  # a pulse that spares an offset needs a train of them
_SPECTRAL_POINTS = 16
_STARTS = 24
_SPECTRAL_STARTS = 6
_REST = 0.03  # as in `Round`; a start need not be polished
_MOST_ISOCHROMATS = 8192  # the descent needs only the right valley, which a sample shows
_FLATTENING = 1.5  # by this much a slice's free gradient surely lowers the peak of a sinc


@dataclass(frozen=True)
class Start:
    """The user's waveforms, or else how many spokes to design, and from how many random starts."""

    waves: Waveforms | None
    spokes: int | None = None
    starts: int | None = None

    def solving(self, problem: PulseProblem) -> Waveforms:
        """At the flip angle and the thickness of that problem. Raises `Unmet` if no spokes can be had."""
        assert problem.flip is not None
        if self.waves is None:
            if problem.sets_axis and problem.slab is not None and self.spokes is None and self.starts is None:
                # The least-squares shim. A search finds spokes whose axis winds about a point, and that never heals.
                with suppress(Unmet):
                    return _own_spokes(problem, 1, 0)
            starts = self.starts or (_STARTS if problem.suppress is None else _SPECTRAL_STARTS)
            count = self.spokes or _default_count(problem)
            warn_of_a_long_search(problem, count, starts)
            return _own_spokes(problem, count, starts)
        waves = replace(self.waves, rf=self.waves.rf * (problem.flip / (self.waves.flip or problem.flip)))
        if waves.slab is None or problem.slab is None or waves.slab.thickness == problem.slab.thickness:
            return waves
        return _with_thickness(waves, problem.slab.thickness)


def checked_start(start: Any, subject: Subject, spokes: int | None, starts: int | None) -> Start:
    if start is None:
        spokes = None if spokes is None else checks.integer("spokes", spokes, 1)
        starts = None if starts is None else checks.integer("starts", starts, 1, 100_000)
        return Start(None, spokes, starts)
    if isinstance(start, Pulse):
        start = waveforms_of(start, start.flip or 10.0)
    if not isinstance(start, Waveforms):
        raise InputError(f"start must be a Pulse or Waveforms, not {type(start).__name__}")
    if len(start.rf) != len(subject.b1) or not start.rf.any():
        raise InputError(f"start must have RF on {len(subject.b1)} channels, as b1 has, but it has {len(start.rf)}")
    if spokes is not None or starts is not None:
        warn(f"{spelt('spokes')} and {spelt('starts')} are not used, as there is a {spelt('start')}")
    return Start(start)


def inherited(given: dict[str, Any], start: Start, subject: Subject) -> dict[str, Any]:
    """The arguments of the problem. Those that were not given are the start's."""
    defaults: dict[str, Any] = {"flip": 180.0 if given["use"] in JUDGED_BY_MZ else 10.0}
    if (waves := start.waves) is not None:
        defaults |= {"scanner": waves.scanner, "limits": waves.limits, "use": waves.use, "duration": waves.duration}
        defaults["flip"] = waves.flip or defaults["flip"]
        defaults["suppress"] = "water" if waves.frequency else waves.suppress
        if waves.slab is not None and subject.mask.ndim == 2:
            defaults["slice_thickness"] = waves.slab.thickness
        elif waves.slab is not None and given["slab"] is None:
            raise InputError(
                f"start selects a slice, but the maps are a volume; give the maps of that slice, or {spelt('slab')}"
            )
    return defaults | {name: value for name, value in given.items() if value is not None}


def _with_thickness(waves: Waveforms, thickness: float) -> Waveforms:
    """With the gradient across the slice scaled, and the carrier that keeps it in its place."""
    assert waves.slab is not None
    extra = (waves.slab.thickness / thickness - 1) * (waves.gradient @ waves.slab.normal)
    cycles = waves.scanner.gamma_bar * waves.dt * waves.slab.offset * extra
    carrier = np.exp(2j * np.pi * still_to_come(cycles))
    gradient = waves.gradient + np.outer(extra, waves.slab.normal)
    return Waveforms(waves.rf * carrier, gradient, waves.dt, waves.scanner)


def _default_count(problem: PulseProblem) -> int:
    if problem.suppress is None:
        return _POINTS if problem.slab is None else _SPOKES
    return _SPECTRAL_POINTS if problem.slab is None else _SPECTRAL_SPOKES


def _own_spokes(problem: PulseProblem, most: int, starts: int) -> Waveforms:
    """As many as the time has room for, up to `most`."""
    factor = math.ceil(problem.all_isochromats / _MOST_ISOCHROMATS)
    subjects = [subject.thinned(factor) for subject in problem.subjects]
    problem = replace(problem, subjects=subjects, voxels=Region.inside(subjects), given_ridge=problem.ridge)
    spokes = Spokes(Packing(problem, phase_only=False), most, default_subpulse(problem), starts=starts, rest=_REST)
    while spokes.count > 1 and not _fit_in_time(spokes):
        spokes = replace(spokes, count=spokes.count - 1)
    if problem.slab is None:
        return with_best_count(spokes).waveforms()
    try:
        draft = with_best_count(spokes)
    except Unmet as unmet:
        scanner = replace(problem.scanner, max_rf=(_FLATTENING * np.asarray(problem.scanner.max_rf)).tolist())
        try:
            draft = with_best_count(spokes.solving(replace(problem, scanner=scanner)))
        except Unmet:
            raise unmet from None
    return with_right_width(draft).waveforms()


def _fit_in_time(spokes: Spokes) -> bool:
    try:
        spokes.timing()
    except Unmet:
        return False
    return True
