"""The stages of a spokes design. Each takes a draft and returns one."""

import math
from dataclasses import replace

import numpy as np

from ...core import checks, linalg
from ...sparse.algebra.systems_problem import SystemsProblem
from ...sparse.solve import sparse_fits
from ..hardware.lagrangian import LEAST_GAIN
from ..maps.region import Region
from .candidates import SpokeSystems
from .draft import LARGEST_REFINED, Draft, SpokesProblem
from .model import SpokesModel
from .objective import Objective
from .polish import polish
from .probe import Probe
from .search import Search
from .time_share import TimeShare
from .timing import Timing

_MISSTATED, _FAR_OFF = 0.05, 0.25  # by which the played error exceeds the small-tip one, as a share of that
_SLIGHT = 1e-3  # of the error
_MOST_RETIMINGS = 12
_SPARE = 1.02  # on a duration that a limit needs
_OF_THE_SPARE = 0.5  # share of the repetition time's rest that the sub-pulses may take, as the blips may yet grow
_TYPICAL_MULTIPLIER = 0.02  # of a limit that binds: the rise in cost for each share by which it is lowered


def unlimited(problem: SpokesProblem, timing: Timing) -> Draft:
    """The small-tip design without limits."""
    request = problem.request
    with problem.run.stage(0.0, 0.1 if request.searches else 0.8):
        draft = _placed(problem, timing, "omp" if request.searches else request.method)
    if request.searches:
        with problem.run.stage(0.1, 0.8):
            draft = _searched(problem, draft, None)
    return _settled(problem, draft, None) if (request.refine or request.free_phase) and not problem.rough else draft


def stretched(problem: SpokesProblem, draft: Draft, flip: float, longest: float) -> Draft:
    """With sub-pulses of default duration lengthened, up to `longest`, as far as the limits need."""
    if not problem.request.chooses_duration:
        return draft
    while (factor := shortfall(problem, draft, flip)) > 1:
        timing = draft.timing
        most = math.floor(min(longest, longest_subpulse(problem, draft)) / timing.raster + 1e-9) * timing.raster
        if timing.duration > most - 1e-9:
            break
        longer = timing.lasting(min(_SPARE * factor * timing.duration, most))
        if problem.timed:
            draft = unlimited(problem, longer)
        else:
            draft = replace(draft, timing=longer).reordered(problem).shifted(problem).retimed(problem)
    return draft


def shortfall(problem: SpokesProblem, draft: Draft, flip: float) -> float:
    """By how much longer sub-pulses would meet the limit on peak RF, and those on means over a given time."""
    budget = draft.budget(problem, flip)
    if problem.request.limits.repetition_time is None:
        return budget.peak(draft.weights)
    return max(budget.shares(draft.weights).values(), default=0)


def longest_subpulse(problem: SpokesProblem, draft: Draft) -> float:
    """That fits into the repetition time."""
    period, timing = problem.request.limits.repetition_time, draft.timing
    if period is None:
        return math.inf
    spare = period - timing.length(draft.pauses) * timing.raster
    return timing.duration + _OF_THE_SPARE * spare / len(draft.k)


def within_limits(problem: SpokesProblem, free: Draft, flip: float) -> Draft | None:
    """The small-tip design within the limits; None if that loses too much of the flip angle."""
    budget = free.budget(problem, flip)
    if (load := budget.loads(free.weights).max()) <= 1:
        return free
    least_gain = LEAST_GAIN * _gain(problem, free)
    if not _could_reach(problem, free, flip, least_gain):
        return None
    problem = _for_limits(problem, free, load)
    draft = replace(free, weights=budget.scaled_to_fit(free.weights))
    if problem.request.searches:
        draft = _searched(problem, draft, flip)
    draft = fitted(problem, draft, flip) if problem.rough else _settled(problem, draft, flip)
    return draft if _gain(problem, draft) >= least_gain else None


def hopeless(problem: SpokesProblem, free: Draft, flip: float, timing: Timing) -> bool:
    """Whether no drive within the limits keeps enough of the flip angle, with that timing."""
    return not _could_reach(problem, replace(free, timing=timing), flip, LEAST_GAIN * _gain(problem, free))


def _could_reach(problem: SpokesProblem, draft: Draft, flip: float, gain: float) -> bool:
    roomiest = replace(draft, k=0 * draft.k).retimed(problem) if problem.shares_time else draft
    region = problem.region.weighted
    return bool(roomiest.budget(problem, flip).largest_field(region.maps, len(draft.k)) @ np.abs(region.target) >= gain)


def as_played(problem: SpokesProblem, draft: Draft, flip: float, settle: bool = True) -> Draft:
    """Refined on exact rotations, if the small-tip model misstates its error. Without `settle`, only roughly."""
    request = problem.request
    probe = Probe.sampled(problem.region, draft.k, draft.weights)
    stated = probe.small_tip_nrmse(draft.delays, request.free_phase)
    excess = probe.nrmse(draft.timing, draft.pauses, flip, request.free_phase, problem.run) - stated
    if not problem.rough and (problem.angle > LARGEST_REFINED or excess <= max(_MISSTATED * stated, _SLIGHT)):
        return draft
    if (load := draft.budget(problem, flip).loads(draft.weights).max()) > 0.99:
        problem = _for_limits(problem, draft, load)
    if problem.rough or (request.searches and excess > _FAR_OFF * stated + _SLIGHT):
        search = Search(objective_of(problem, draft, flip, exact=True), request.starts, request.seed)
        k, weights = problem.model.unpack(search.best_near(problem.model.pack(draft.k, draft.weights)))
        draft = replace(draft, k=k, weights=weights).shifted(problem).retimed(problem)
    return _settled(problem, draft, flip, exact=True) if settle else fitted(problem, draft, flip)


def _placed(problem: SpokesProblem, timing: Timing, method: str) -> Draft:
    """The paper's design: spokes from the grid, for the target's own phase."""
    request, subjects = problem.request, problem.subjects
    region = problem.region.weighted
    if any(
        subject.grid.geometry is not subjects[0].grid.geometry for subject in subjects
    ):  # the candidates need one grid
        subjects, region = subjects[:1], Region.inside(subjects[:1]).weighted
    systems = SpokeSystems.of(subjects, region, request.grid, request.grid_step)
    count = checks.integer("spokes", request.spokes, 1, systems.shape[2])
    weights = np.zeros((count, systems.shape[0]), complex)
    converged = True
    if method == "fourier":
        chosen = systems.strongest(region.target, count)
    else:
        linear = SystemsProblem(systems, region.target, problem.run, problem.ridge * region.power * len(region))
        fit = sparse_fits(linear, [count], method)[0]
        chosen = fit.support
        converged = fit.converged
        if len(chosen) < count:  # fewer spokes fit exactly: the others go nearest the centre, and stay silent
            nearest = np.argsort(linalg.norms(systems.k), kind="stable")
            chosen = np.append(chosen, nearest[~np.isin(nearest, chosen)])[:count]
        weights = fit.weights.T[chosen]
    k = systems.k[chosen] @ problem.subjects[0].grid.axes.T if systems.in_space else systems.k[chosen]
    draft = Draft(k, weights, timing, np.zeros(count, int), converged=converged)
    draft = draft.reordered(problem).retimed(problem)
    if problem.timed or method == "fourier" or len(subjects) < len(problem.subjects):
        return replace(draft, weights=problem.region.best_weights(draft.k, draft.delays, problem.ridge))
    return draft


def objective_of(
    problem: SpokesProblem, draft: Draft, flip: float | None, exact: bool = False, keep_pauses: bool = False
) -> Objective:
    """Limits hold if there is a flip angle."""
    budget = None if flip is None else draft.budget(problem, flip)
    time = None
    if problem.shares_time:
        time = TimeShare.of(problem.model, draft.timing, draft.k, draft.pauses if keep_pauses else None)
    refine = problem.request.refine
    return Objective(
        problem.model, draft.timing, draft.pauses, refine, budget, flip if exact else None, time, problem.aversion
    )


def _for_limits(problem: SpokesProblem, draft: Draft, load: float) -> SpokesProblem:
    """With the variables scaled for a power of about `1 / load` of the draft's."""
    model = problem.model
    power = linalg.energy(draft.weights) * problem.region.power / model.target_power
    extra_ridge = _TYPICAL_MULTIPLIER * load / power
    scaled = SpokesModel(problem.region, problem.ridge, model.free_phase, problem.run, extra_ridge, model.b0_tolerance)
    return replace(problem, model=scaled)


def _searched(problem: SpokesProblem, draft: Draft, flip: float | None) -> Draft:
    search = Search(objective_of(problem, draft, flip), problem.request.starts, problem.request.seed)
    start = problem.model.pack(draft.k, draft.weights)
    k, weights = problem.model.unpack(search.rough(start) if problem.rough else search.best(start))
    draft = replace(draft, k=k, weights=weights)
    return (draft if problem.timed else draft.reordered(problem)).shifted(problem).retimed(problem)


def _settled(problem: SpokesProblem, draft: Draft, flip: float | None, exact: bool = False) -> Draft:
    """Descend until the blips fit into the pauses that the descent assumed."""
    for _ in range(_MOST_RETIMINGS):
        assumed = draft
        pulse, costs, converged = polish(
            objective_of(problem, draft, flip, exact, keep_pauses=True), problem.model.pack(draft.k, draft.weights)
        )
        k, weights = problem.model.unpack(pulse)
        k = k if problem.request.refine else draft.k
        draft = Draft(k, weights, draft.timing, draft.blips, (*draft.history, *costs), draft.converged and converged)
        if not problem.timed and flip is None:
            return draft.reordered(problem).shifted(problem).retimed(problem)
        draft = draft.shifted(problem).retimed(problem, least=assumed.blips)
        if np.array_equal(draft.pauses, assumed.pauses):
            break
    return draft if flip is None else fitted(problem, draft, flip)


def fitted(problem: SpokesProblem, draft: Draft, flip: float) -> Draft:
    return replace(draft, weights=draft.budget(problem, flip).scaled_to_fit(draft.weights))


def _gain(problem: SpokesProblem, draft: Draft) -> float:
    region = problem.region.weighted
    return float(np.abs(Probe.of(region, draft.k, draft.weights).excitation(draft.delays)) @ np.abs(region.target))
