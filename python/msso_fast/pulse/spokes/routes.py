"""From the grid to the best spokes for one timing: without limits, within them, and as they are played."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...core.types import Array
from ..optimiser import Lagrangian, Round, minimise
from ..problem.problem import HALF_TURN
from ..verifier.refusal import Unmet, beyond_limits
from ..verifier.verdict import LEAST_GAIN
from .candidates import from_the_grid
from .costs import RHO, RotationCost, SmallTipCost, TimeShare
from .starts import Search
from .timing import Timing
from .variables import Draft, Packing, Spokes

CostOf: TypeAlias = Callable[[Draft], SmallTipCost]

_STEPS = 150  # of one round
_ROUNDS = 200
_LIMITED_ROUNDS = 40
_PATIENCE = 30  # rounds, after which a descent is taken to creep along a valley
_MOST_RETIMINGS = 12
_COMPARED = 512  # isochromats on which the two models are compared
_MISSTATED = 0.05  # by which the played error exceeds the small-tip one, as a share of that
_FAR_OFF = 0.25
_SLIGHT = 1e-3  # of the error
_TYPICAL_MULTIPLIER = 0.02  # of a limit that binds: the rise in cost for each share by which it is lowered


class SmallTipRoute:
    """The small-tip model is searched in full. Exact rotations follow only where it misstates the error."""

    def free(self, spokes: Spokes, timing: Timing) -> Draft:
        """Without limits. The paper's own designs end at the grid."""
        with spokes.problem.run.stage(0.0, 0.1):
            draft = from_the_grid(spokes, timing)
        if spokes.move or spokes.problem.free_phase or spokes.packing.phase_only:
            with spokes.problem.run.stage(0.1, 1.0):
                draft = self.improved(draft, SmallTipCost.free)
        return draft

    def limited(self, free: Draft) -> Draft:
        """Within the limits, unless that loses too much of the flip angle."""
        if (load := free.load) <= 1:
            return free
        free_gain = free.gain
        check_reach(free, LEAST_GAIN * free_gain)
        draft = self.improved(_scaled_for_limits(free, load).turned_down(), SmallTipCost.limited).turned_down()
        if draft.gain < LEAST_GAIN * free_gain:
            raise _beyond_limits(free)
        return replace(draft, spokes=free.spokes, free_gain=free_gain)

    def improved(self, draft: Draft, cost_of: CostOf) -> Draft:
        return polished(raced(draft, cost_of, Search.thorough), cost_of)

    def raced_as_played(self, draft: Draft) -> Draft:
        if draft.problem.angle > HALF_TURN or _misstatement(draft) <= _FAR_OFF:
            return draft
        return _raced_on_rotations(draft)

    def played(self, draft: Draft) -> Draft:
        """The last descent, on the model that describes the pulse."""
        if draft.problem.angle > HALF_TURN or _misstatement(draft) <= _MISSTATED:
            return draft
        return _polished_on_rotations(self.raced_as_played(draft))

    def completed(self, trial: Draft, spokes: Spokes) -> Draft:
        """The full design at the timing of a quick trial."""
        return self.played(self.limited(self.free(spokes, trial.timing)))

    def prefers_short(self, draft: Draft) -> bool:
        """Whether a sub-pulse that is shorter than the limits need could do better."""
        return False


class LargeTipRoute(SmallTipRoute):
    """The small-tip model gives only a start, and the search is on exact rotations."""

    def improved(self, draft: Draft, cost_of: CostOf) -> Draft:
        return raced(draft, cost_of, Search.quick)

    def raced_as_played(self, draft: Draft) -> Draft:
        return _raced_on_rotations(draft)

    def played(self, draft: Draft) -> Draft:
        return _polished_on_rotations(_raced_on_rotations(draft))

    def completed(self, trial: Draft, spokes: Spokes) -> Draft:
        return self.played(replace(trial, spokes=spokes))

    def prefers_short(self, draft: Draft) -> bool:
        return draft.problem.off_resonant


def route_for(spokes: Spokes) -> SmallTipRoute:
    """The one place that chooses between the two models."""
    if spokes.problem.large_tip and spokes.starts and spokes.count > 1:
        return LargeTipRoute()
    return SmallTipRoute()


def raced(draft: Draft, cost_of: CostOf, search: Callable[[Search, Array], Array]) -> Draft:
    """The best of the draft and of random starts, if the spokes have any."""
    if not draft.spokes.starts:
        return draft
    cost = cost_of(draft)
    draft = draft.unpacked(search(Search(cost), draft.packed()))
    if not (draft.problem.off_resonant or isinstance(cost, RotationCost)):
        draft = draft.reordered()
    return draft.shifted().retimed()


def polished(draft: Draft, cost_of: CostOf) -> Draft:
    """Descend to the end, and again until the blips fit into the pauses that the descent assumed."""
    for _ in range(_MOST_RETIMINGS):
        assumed = draft
        cost = replace(cost_of(draft), time=TimeShare.of(draft, draft.pauses))
        pulse: Array = draft.packed().astype(cost.dtype)
        count = _LIMITED_ROUNDS if cost.budget or draft.spokes.shares_time else _ROUNDS
        early = max(cost.rest, draft.spokes.rest)
        late = max(early, RotationCost.rest) if draft.spokes.shares_time else early
        rests = [early] * _PATIENCE + [late] * count
        descent = minimise((Round(cost, _STEPS, rest) for rest in rests[:count]), pulse, Lagrangian(RHO))
        costs = [value * draft.problem.target_power for value in descent.costs]
        draft = draft.unpacked(pulse.astype(float))
        draft = replace(draft, history=(*draft.history, *costs), converged=draft.converged and descent.converged)
        if not draft.problem.off_resonant and cost.budget is None:
            return draft.reordered().shifted().retimed()
        draft = draft.shifted().retimed(least=assumed.blips)
        if np.array_equal(draft.pauses, assumed.pauses):
            break
    return draft


def check_reach(draft: Draft, gain: float) -> None:
    """Refuse at once if no drive within the limits gives that share of the target, even without blips."""
    region = draft.problem.region
    longest = replace(draft, k=0 * draft.k).retimed() if draft.spokes.shares_time else draft
    if region.gain(longest.budget.largest_field(region.maps, len(draft.k))) < gain:
        raise _beyond_limits(draft)


def played_cost(draft: Draft) -> float:
    """On exact rotations where there is a flip angle, and over the whole band."""
    kind = SmallTipCost if draft.problem.flip is None else RotationCost
    return kind.free(draft).cost(draft.packed().astype(np.float32))


def _beyond_limits(free: Draft) -> Unmet:
    return beyond_limits(free.problem, free.budget, free.weights, free.duration)


def _misstatement(draft: Draft) -> float:
    """By what share the played error exceeds that of the small-tip model."""
    problem = draft.problem
    pulse = draft.packed()
    count = min(_COMPARED, problem.all_isochromats)
    penalty = problem.ridge * draft.power / problem.target_power
    costs = [kind.free(draft).cost_and_slope(pulse, count)[0] for kind in (SmallTipCost, RotationCost)]
    stated, played = (math.sqrt(max(cost - penalty, 0)) for cost in costs)
    return 0.0 if played - stated <= _SLIGHT else played / max(stated, 1e-30) - 1


def _raced_on_rotations(draft: Draft) -> Draft:
    found = raced(_scaled_for_limits(draft, draft.load), RotationCost.limited, Search.near)
    return replace(found.turned_down(), spokes=draft.spokes)


def _polished_on_rotations(draft: Draft) -> Draft:
    found = polished(_scaled_for_limits(draft, draft.load), RotationCost.limited)
    return replace(found.turned_down(), spokes=draft.spokes)


def _scaled_for_limits(draft: Draft, load: float) -> Draft:
    """With the variables scaled for a power of about `1 / load` of the draft's, if limits bind."""
    if load < 0.99:
        return draft
    extra_ridge = _TYPICAL_MULTIPLIER * load * draft.problem.target_power / draft.power
    packing = Packing(draft.problem, draft.spokes.packing.phase_only, extra_ridge)
    return replace(draft, spokes=replace(draft.spokes, packing=packing))
