"""The stages of a spokes design, from checked input to a `Pulse`. Each takes a draft and returns one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core import checks, linalg
from ...core.errors import warn_unconverged
from ...kernels import Run
from ...sparse.problem import Problem
from ...sparse.solve import sparse_fits
from ..hardware.limits import Budget
from ..hardware.scanner import GAMMA_BAR
from ..maps.region import Subject
from .candidates import SpokeSystems
from .draft import Draft, Task
from .polish import polish, polish_within
from .request import Request
from .result import Pulse, budget_of
from .search import Search
from .timing import Timing

_LEAST_GAIN = 0.9  # share of its flip angle that a pulse must keep under the limits


def design(subjects: Sequence[Subject], request: Request, run: Run) -> Pulse:
    """Run the whole design."""
    task = Task.of(subjects, request, run)
    draft = _unlimited(task, Timing(request.subpulse, request.slice_thickness, request.scanner))
    if request.flip is not None:
        draft = _within_limits(task, _stretched(task, draft), request.flip)
    if not draft.converged:
        warn_unconverged("the spokes design stopped before it converged; a larger ridge would help")
    return _result(task, draft)


def _unlimited(task: Task, timing: Timing) -> Draft:
    request = task.request
    with task.run.stage(0.0, 0.1 if request.searches else 0.8):
        draft = _placed(task, timing, "omp" if request.searches else request.method)
    if request.searches:
        with task.run.stage(0.1, 0.8):
            draft = _searched(task, draft)
    return _settled(task, draft, limited=False)


def _placed(task: Task, timing: Timing, method: str) -> Draft:
    """The paper's design: spokes from the grid, for the target's own phase."""
    request, region = task.request, task.region
    systems = SpokeSystems.of(task.subjects, region, request.grid, request.grid_step)
    count = checks.integer("spokes", request.spokes, 1, systems.shape[2])
    weights = np.zeros((count, systems.shape[0]), complex)
    converged = True
    if method == "fourier":
        chosen = systems.strongest(region.target, count)
    else:
        problem = Problem(systems, region.target, task.run, task.ridge * region.power * len(region))
        fit = sparse_fits(problem, [count], method)[0]
        chosen = fit.support
        converged = fit.converged
        if len(chosen) < count:  # fewer spokes fit exactly: the others go nearest the centre, and stay silent
            nearest = np.argsort(linalg.norms(systems.k), kind="stable")
            chosen = np.append(chosen, nearest[~np.isin(nearest, chosen)])[:count]
        weights = fit.weights.T[chosen]
    draft = Draft(systems.k[chosen], weights, timing, np.zeros(count, int), converged=converged)
    draft = draft.reordered(request.free_phase).tightened(free_phase=False)
    if task.timed or method == "fourier":
        return replace(draft, weights=region.best_weights(draft.k, draft.delays, task.ridge))
    return draft


def _searched(task: Task, draft: Draft) -> Draft:
    search = Search(task.model, draft.delays, task.request.starts, task.request.seed)
    k, weights = task.model.unpack(search.best(task.model.pack(draft.k, draft.weights)))
    return _arranged(task, replace(draft, k=k, weights=weights), reorder=not task.timed)


def _arranged(task: Task, draft: Draft, reorder: bool) -> Draft:
    free_phase = task.request.free_phase
    return (draft.reordered(free_phase) if reorder else draft).tightened(free_phase)


def _settled(task: Task, draft: Draft, limited: bool) -> Draft:
    """Descend until the blips fit into the pauses that the descent assumed."""
    request, model = task.request, task.model
    while limited or request.refine or request.free_phase:
        start = model.pack(draft.k, draft.weights)
        assumed = draft.pauses
        history = list(draft.history)
        if request.refine and not limited:
            pulse, converged = polish(model, start, draft.delays, history)
        else:
            budget = _budget(task, draft) if limited else None
            pulse, converged = polish_within(model, start, draft.delays, history, budget, request.refine)
        k, weights = model.unpack(pulse)
        k = k if request.refine else draft.k
        draft = Draft(k, weights, draft.timing, assumed, tuple(history), draft.converged and converged)
        draft = _arranged(task, draft, reorder=not (task.timed or limited))
        if not (task.timed or limited):
            break
        draft = replace(draft, pauses=np.maximum(draft.pauses, assumed))
        if np.array_equal(draft.pauses, assumed):
            break
    return draft


def _stretched(task: Task, draft: Draft) -> Draft:
    """With sub-pulses of default duration lengthened as far as the peak RF needs."""
    while longer := draft.timing.stretched(_budget(task, draft).peak(draft.weights)):
        draft = _unlimited(task, longer) if task.timed else _arranged(task, replace(draft, timing=longer), reorder=True)
    return draft


def _within_limits(task: Task, free: Draft, flip: float) -> Draft:
    if _budget(task, free).loads(free.weights).max() <= 1:
        return free
    draft = _settled(task, free, limited=True)
    excess = max(_budget(task, draft).loads(draft.weights).max() * (1 + 1e-9), 1.0)
    draft = replace(draft, weights=draft.weights / math.sqrt(excess))
    if _gain(task, draft) < _LEAST_GAIN * _gain(task, free):
        raise _budget(task, free).refusal(free.weights, flip, free.timing.subpulse.duration)
    return draft


def _budget(task: Task, draft: Draft) -> Budget:
    return budget_of(draft.timing, draft.pauses, task.request.limits, len(task.region.maps), task.request.flip or 0)


def _gain(task: Task, draft: Draft) -> float:
    x = np.einsum("km,km->m", task.region.phasors(draft.k, draft.delays), draft.weights @ task.region.maps)
    return float(np.abs(x) @ np.abs(task.region.target))


def _result(task: Task, draft: Draft) -> Pulse:
    request, region, subjects, weights = task.request, task.region, task.subjects, draft.weights
    if request.free_phase:
        weights = weights * np.exp(-1j * np.angle(weights.flat[np.abs(weights).argmax()]))
    excitation = np.array([subject.excitation(draft.k, weights, draft.delays) for subject in subjects])
    mask = np.array([subject.mask for subject in subjects])
    target = np.array([np.where(subject.mask, subject.target, 0) for subject in subjects])
    x = excitation[mask]
    error = linalg.energy(np.abs(x) - np.abs(region.target) if request.free_phase else x - region.target) / len(x)
    power = linalg.energy(weights) * region.power
    return Pulse(
        k=draft.k,
        weights=weights,
        excitation=excitation,
        nrmse=math.sqrt(error / task.model.target_power),
        power=power,
        cost=error + task.ridge * power,
        delays=draft.delays,
        mask=mask,
        target=target,
        fov=subjects[0].fov,
        ridge=task.ridge,
        phase="free" if request.free_phase else "fixed",
        method=request.method,
        slice_thickness=draft.timing.thickness,
        subpulse=draft.timing.subpulse,
        scanner=draft.timing.scanner,
        limits=request.limits,
        flip=request.flip,
        hz_per_unit=GAMMA_BAR * region.reach,
        converged=draft.converged,
        history=np.array(draft.history or [error + task.ridge * power]),
    )
