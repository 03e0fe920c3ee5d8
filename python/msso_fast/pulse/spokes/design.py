"""A spokes design, from checked input to a `Pulse`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ...core import linalg, memory
from ...core.errors import warn_unconverged
from ...core.types import Array
from ...kernels import Run
from ..maps.subject import Subject
from ..parts.holes import FAR_BELOW, warn_of_holes
from ..play.error import flip_angles, played_nrmse
from ..play.plausibility import check_scales
from .draft import Draft, SpokesProblem
from .duration import cost_of, timed_design, with_best_count
from .probe import Probe
from .refusal import refusal
from .request import Request
from .result import Pulse
from .shaping import shaped
from .stages import unlimited

_LOW, _FEW = 0.55, 0.005  # a share of the wanted angle, and the share of the voxels that may stay below it
_AVERSION = 16.0  # a miss of a quarter of the angle counts twice
_BINDS = 0.99  # share of a limit


def design(subjects: Sequence[Subject], request: Request, run: Run) -> Pulse:
    """Run the whole design."""
    memory.require(150.0 * sum(len(s.b1) * np.count_nonzero(s.mask) for s in subjects), "the design")
    problem, flip = SpokesProblem.of(subjects, request, run), request.flip
    if flip is not None:
        check_scales(problem.region, request.scanner, flip)
    draft, free = drafted(problem)
    if draft is None:
        assert flip is not None
        raise refusal(problem, free, flip)
    if problem.rough and flip is not None:
        draft = _without_holes(problem, draft, flip)
    if flip is not None:
        with run.stage(0.8, 1.0):
            draft = shaped(problem, draft, flip)
    pulse = finished(problem, draft)
    _warn_of_holes(problem, draft, pulse)
    return pulse


def drafted(problem: SpokesProblem) -> tuple[Draft | None, Draft]:
    """The best pulse before its sub-pulse is shaped, or None if the limits allow none; and the best without them."""
    flip, run = problem.request.flip, problem.run
    free: dict[int, Draft] = {}  # by the number of spokes

    def with_count(trial: SpokesProblem) -> Draft | None:
        with run.stage(0.0, 1.0 if flip is None else 0.4):
            draft = free[trial.request.spokes] = unlimited(trial, trial.request.timing())
        if flip is None:
            return draft
        with run.stage(0.4, 0.8):
            return timed_design(trial, draft, flip)

    return with_best_count(problem, with_count), free[problem.request.spokes]


def _without_holes(problem: SpokesProblem, draft: Draft, flip: float) -> Draft:
    """A mean of squares accepts a small region without any flip. If there is one, search again with more aversion."""
    region = problem.region
    angles = flip_angles(
        *Probe.of(region, draft.k, draft.weights).simulate(draft.timing, draft.pauses, flip, problem.run)
    )
    if region.mean(angles < _LOW * flip * np.abs(region.target)) < _FEW:
        return draft
    averse = replace(problem, aversion=_AVERSION)
    with problem.run.stage(0.8, 0.8):
        other = with_best_count(
            averse, lambda trial: timed_design(trial, unlimited(trial, trial.request.timing()), flip)
        )
    return other if other and cost_of(averse, other, flip) < cost_of(averse, draft, flip) else draft


def _warn_of_holes(problem: SpokesProblem, draft: Draft, pulse: Pulse) -> None:
    angles = np.abs(pulse.excitation) if pulse.flip_angles is None else pulse.flip_angles
    if (angles[pulse.mask] > FAR_BELOW * (pulse.flip or 1.0) * np.abs(problem.region.target)).all():
        return
    advice = "more spokes would help, or importance= with more weight there"
    if (
        pulse.flip is not None
        and max(draft.budget(problem, pulse.flip).shares(draft.weights).values(), default=0) > _BINDS
    ):
        advice = f"the limits bind, so a longer pulse or {advice}"
    for number, subject in enumerate(problem.subjects):
        wanted = (pulse.flip or 1.0) * np.abs(pulse.target[number])
        warn_of_holes(subject, angles[number], wanted, advice, f" in subject {number}" * (len(problem.subjects) > 1))


def finished(problem: SpokesProblem, draft: Draft) -> Pulse:
    """The result. Its maps have a first axis of subjects."""
    request, region, subjects = problem.request, problem.region, problem.subjects
    if not draft.converged:
        warn_unconverged("the spokes design stopped before it converged; a larger ridge would help")
    if request.free_phase:
        strongest = draft.weights.flat[np.abs(draft.weights).argmax()]
        draft = replace(draft, weights=draft.weights * np.exp(-1j * np.angle(strongest)))
    excitation = np.array([subject.excitation(draft.k, draft.weights, draft.delays) for subject in subjects])
    mask = np.array([subject.mask for subject in subjects])
    angles = None
    if request.flip is None:
        x = excitation[mask]
        miss = np.abs(x) - np.abs(region.target) if request.free_phase else x - region.target
        nrmse = math.sqrt(region.mean(np.abs(miss) ** 2) / problem.model.target_power)
    else:
        mxy, mz = Probe.of(region, draft.k, draft.weights).simulate(
            draft.timing, draft.pauses, request.flip, problem.run
        )
        nrmse = played_nrmse(mxy, mz, region.target, request.flip, request.free_phase, region.importance)
        angles = np.zeros(mask.shape)
        angles[mask] = flip_angles(mxy, mz)
    power = linalg.energy(draft.weights) * region.power
    cost = nrmse**2 * problem.model.target_power + problem.ridge * power
    grid, silent = subjects[0].grid, request.spokes - len(draft.k)
    return Pulse(
        k=_with_silent(draft.k if grid.geometry is None else draft.k @ grid.axes, silent, "edge"),
        weights=_with_silent(draft.weights, silent, "constant"),
        excitation=excitation,
        nrmse=nrmse,
        power=power,
        cost=cost,
        delays=_with_silent(draft.delays, silent, "edge"),
        mask=mask,
        target=np.array([np.where(subject.mask, subject.target, 0) for subject in subjects]),
        fov=grid.fov,
        ridge=problem.ridge,
        phase="free" if request.free_phase else "fixed",
        method=request.method,
        slice_thickness=None if request.slab is None else request.slab.thickness,
        subpulse=draft.timing.subpulse,
        scanner=request.scanner,
        limits=request.limits,
        flip=request.flip,
        hz_per_unit=request.scanner.hz_per_unit or request.scanner.gamma_bar * region.mean_field,
        converged=draft.converged,
        history=np.array(draft.history or [cost]),
        geometry=grid.geometry,
        slab=request.slab,
        flip_angles=angles,
        left_out=sum(subject.left_out for subject in subjects),
        probe=Probe.sampled(region, draft.k, draft.weights),
        use=problem.use,
        b0_tolerance=problem.model.b0_tolerance,
        silent=silent,
    )


def _with_silent(rows: Array, count: int, mode: Literal["edge", "constant"]) -> Array:
    return np.pad(rows, [(count, 0)] + [(0, 0)] * (rows.ndim - 1), mode) if count else rows
