"""The stages of a spokes design. Each takes a draft and returns one."""

import math
from dataclasses import replace

import numpy as np

from ...core import checks, linalg
from ...sparse.problem import Problem
from ...sparse.solve import sparse_fits
from ..hardware.pricing import LEAST_GAIN
from .candidates import SpokeSystems
from .draft import Draft, Task
from .model import SpokesModel
from .objective import Objective
from .polish import polish
from .probe import Probe
from .search import Search
from .timing import Timing

_MISSTATED, _FAR_OFF = 0.05, 0.25  # by which the played error exceeds the small-tip one, as a share of that
_SLIGHT = 1e-3  # of the error
_TYPICAL_PRICE = 0.02  # of a limit that binds: the rise in cost for each share by which it is lowered


def unlimited(task: Task, timing: Timing) -> Draft:
    """The small-tip design without limits."""
    request = task.request
    with task.run.stage(0.0, 0.1 if request.searches else 0.8):
        draft = _placed(task, timing, "omp" if request.searches else request.method)
    if request.searches:
        with task.run.stage(0.1, 0.8):
            draft = _searched(task, draft, None)
    return _settled(task, draft, None) if (request.refine or request.free_phase) and not task.rough else draft


def stretched(task: Task, draft: Draft, flip: float) -> Draft:
    """With sub-pulses of default duration lengthened as far as the peak RF, and means over a given time, need."""
    period = task.request.limits.repetition_time
    while True:
        budget = draft.budget(task, flip)
        factor, longest = budget.peak(draft.weights), math.inf
        if period is not None:
            factor = max(budget.shares(draft.weights).values(), default=0)
            spare = period - draft.timing.length(draft.pauses) * draft.timing.raster
            longest = draft.timing.duration + 0.5 * spare / len(draft.k)  # the blips may yet grow
        if not (longer := draft.timing.stretched(factor, longest)):
            return draft
        if task.timed:
            draft = unlimited(task, longer)
        else:
            draft = replace(draft, timing=longer).reordered(task).shifted(task).retimed(task)


def within_limits(task: Task, free: Draft, flip: float) -> Draft | None:
    """The small-tip design within the limits; None if that loses too much of the flip angle."""
    budget = free.budget(task, flip)
    if (load := budget.loads(free.weights).max()) <= 1:
        return free
    least_gain = LEAST_GAIN * _gain(task, free)
    if budget.reach(task.region.maps, len(free.k)) @ np.abs(task.region.target) < least_gain:
        return None
    task = _for_limits(task, free, load)
    draft = replace(free, weights=budget.scaled_to_fit(free.weights))
    if task.request.searches:
        draft = _searched(task, draft, flip)
    draft = _fitted(task, draft, flip) if task.rough else _settled(task, draft, flip)
    return draft if _gain(task, draft) >= least_gain else None


def as_played(task: Task, draft: Draft, flip: float) -> Draft:
    """Refined on exact rotations, if the small-tip model misstates its error."""
    request = task.request
    probe = Probe.sampled(task.region, draft.k, draft.weights)
    stated = probe.small_tip_nrmse(draft.delays, request.free_phase)
    excess = probe.nrmse(draft.timing, draft.pauses, flip, request.free_phase, task.run) - stated
    if not task.rough and (flip > 180 or excess <= max(_MISSTATED * stated, _SLIGHT)):
        return draft
    if (load := draft.budget(task, flip).loads(draft.weights).max()) > 0.99:
        task = _for_limits(task, draft, load)
    if task.rough or (request.searches and excess > _FAR_OFF * stated + _SLIGHT):
        search = Search(_objective(task, draft, flip, exact=True), request.starts, request.seed)
        k, weights = task.model.unpack(search.best_near(task.model.pack(draft.k, draft.weights)))
        draft = replace(draft, k=k, weights=weights).shifted(task).retimed(task)
    return _settled(task, draft, flip, exact=True)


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
    k = systems.k[chosen] @ task.subjects[0].grid.axes.T if systems.in_space else systems.k[chosen]
    draft = Draft(k, weights, timing, np.zeros(count, int), converged=converged)
    draft = draft.reordered(task).retimed(task)
    if task.timed or method == "fourier":
        return replace(draft, weights=region.best_weights(draft.k, draft.delays, task.ridge))
    return draft


def _objective(task: Task, draft: Draft, flip: float | None, exact: bool = False) -> Objective:
    """Limits hold if there is a flip angle."""
    budget = None if flip is None else draft.budget(task, flip)
    return Objective(task.model, draft.timing, draft.pauses, task.request.refine, budget, flip if exact else None)


def _for_limits(task: Task, draft: Draft, load: float) -> Task:
    """With the variables scaled for a power of about `1 / load` of the draft's."""
    power = linalg.energy(draft.weights) * task.region.power / task.model.target_power
    model = SpokesModel(task.region, task.ridge, task.request.free_phase, task.run, _TYPICAL_PRICE * load / power)
    return replace(task, model=model)


def _searched(task: Task, draft: Draft, flip: float | None) -> Draft:
    search = Search(_objective(task, draft, flip), task.request.starts, task.request.seed)
    start = task.model.pack(draft.k, draft.weights)
    k, weights = task.model.unpack(search.rough(start) if task.rough else search.best(start))
    draft = replace(draft, k=k, weights=weights)
    return (draft if task.timed else draft.reordered(task)).shifted(task).retimed(task)


def _settled(task: Task, draft: Draft, flip: float | None, exact: bool = False) -> Draft:
    """Descend until the blips fit into the pauses that the descent assumed."""
    while True:
        assumed = draft
        pulse, costs, converged = polish(_objective(task, draft, flip, exact), task.model.pack(draft.k, draft.weights))
        k, weights = task.model.unpack(pulse)
        k = k if task.request.refine else draft.k
        draft = Draft(k, weights, draft.timing, draft.blips, (*draft.history, *costs), draft.converged and converged)
        if not task.timed and flip is None:
            return draft.reordered(task).shifted(task).retimed(task)
        draft = draft.shifted(task).retimed(task, least=assumed.blips)
        if np.array_equal(draft.pauses, assumed.pauses):
            break
    return draft if flip is None else _fitted(task, draft, flip)


def _fitted(task: Task, draft: Draft, flip: float) -> Draft:
    return replace(draft, weights=draft.budget(task, flip).scaled_to_fit(draft.weights))


def _gain(task: Task, draft: Draft) -> float:
    x = Probe.of(task.region, draft.k, draft.weights).excitation(draft.delays)
    return float(np.abs(x) @ np.abs(task.region.target))
