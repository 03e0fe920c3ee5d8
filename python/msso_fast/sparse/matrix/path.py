"""The group lasso of one matrix, on a set of groups that grows from the worst violators."""

import math
from typing import Any

import numpy as np

from ...core import linalg
from ...core.types import Array
from ..convex.path import STRIDE, Path
from ..fit import Fit
from .chosen import Chosen
from .methods import METHODS
from .problem import MatrixProblem
from .reduced import Reduced

_FIRST_SET = 16
_ALL_AT_ONCE = 64  # columns, up to which looking after a set costs more than it saves
_PATIENCE = 3  # rounds without a new group or a lower gap


class MatrixPath(Path):
    """`free` are unpenalised columns beside the matrix, as rows; their weights are not reported."""

    def __init__(
        self,
        problem: MatrixProblem,
        method: str,
        tol: float,
        max_iter: int | None,
        block_weights: Any = None,
        free: Array | None = None,
    ) -> None:
        super().__init__(problem, method, tol, max_iter)
        self._reduced = reduced = Reduced(problem, block_weights, free)
        self._chosen = Chosen(reduced, problem.groups, problem.run)
        make, self._limit = METHODS[method]
        self._solve = make()
        self._take(reduced.pulls)
        self.lam_max = self._solved = self._largest
        if problem.matrix.shape[1] <= _ALL_AT_ONCE:
            reduced.use_whole_gram()
            self._change(None, np.arange(problem.count))

    def penalty(self) -> float:
        return float(self._chosen.sizes(self._chosen.weights).sum())

    def start_from(self, weights: Array, lam: float) -> None:
        """Before the first fit, go to the user's (outputs, columns) weights, which lie near the solution for lam."""
        problem, chosen, scales = self.problem, self._chosen, self._reduced.scales
        weights = problem.folding.folded(weights) if problem.folding else weights
        weights = weights if problem.turn is None else problem.turn.conj() @ weights
        weights = weights if scales is None else weights * linalg.reciprocal(scales)
        used = np.flatnonzero(problem.groups.sums(linalg.column_energies(weights)))
        self._change(None, np.setdiff1d(used, chosen.members))
        chosen.weights = np.ascontiguousarray(weights[:, chosen.columns])
        pulls, chosen.energy = self._reduced.look(chosen.columns, chosen.weights, chosen.rows)
        self._take(pulls)
        self._solved = lam

    def fits(self, lams: Array) -> list[Fit]:
        self._reduced.consider_whole_gram(len(lams), 0)
        return super().fits(lams)

    def fit(self, lam: float) -> Fit:
        reduced, chosen, left, gaps = self._reduced, self._chosen, 1, [0.0]
        if lam >= self.lam_max * (1 - 1e-14):
            columns, weights, energy = chosen.columns[:0], chosen.weights[:, :0], reduced.energy
        elif lam == 0:
            columns, weights, energy = reduced.least_squares()
        else:
            gaps, left = self._descend(lam)
            columns, weights, energy = chosen.columns, chosen.weights, chosen.energy
        weights, support = self.problem.placed(*reduced.restored(columns, weights))
        return self._finished(weights, support, energy, gaps, left, lam)

    def _descend(self, lam: float) -> tuple[list[float], int]:
        """The gap at the start and after each round, and the steps that were left."""
        chosen, tol, left = self._chosen, self._tol, self._max_iter or self._limit
        gaps, idle = [chosen.gap(lam, self._largest)], 0
        while gaps[-1] > tol and left > 0 and idle < _PATIENCE:
            # Far below the last lam nearly every group is a violator, so get there in strides.
            aim = self._solved = max(lam, STRIDE * self._solved)
            added, waiting = self._admit(aim)
            if aim > lam:
                goal = 1e-2
            elif not waiting and added <= len(chosen.members) // 10:
                goal = 0.5 * tol
            else:
                goal = max(0.5 * tol, gaps[-1] * (0.03 if waiting else 1e-3))
            left -= max(self._solve(chosen, aim, goal, left), 1) if len(chosen.members) else 0
            pulls, chosen.energy = self._reduced.look(chosen.columns, chosen.weights, chosen.rows)
            self._take(pulls)
            gap = chosen.gap(lam, self._largest)
            idle = 0 if added or aim > lam or gap < 0.9 * min(gaps) else idle + 1
            gaps.append(gap)
            if 0 < tol < gap < gaps[0]:
                self.problem.run.report(math.log(gaps[0] / gap) / math.log(gaps[0] / tol))
        return gaps, left

    def _take(self, pulls: Array) -> None:
        self._pulls, self.scores = pulls, np.sqrt(self.problem.groups.sums(linalg.column_energies(pulls)))
        self._largest, self._chosen.pulls = (
            self.scores.item(self.scores.argmax()),
            pulls.take(self._chosen.columns, axis=1),
        )

    def _admit(self, lam: float) -> tuple[int, int]:
        """Add the highest scorers, and drop idle groups once there are many. Returns those added and left waiting."""
        chosen = self._chosen
        if len(chosen.members) == self.problem.count:
            return 0, 0
        active, outside = chosen.sizes(chosen.weights) > 0, self.scores.copy()
        outside[chosen.members] = 0
        if not len(new := (outside > lam).nonzero()[0]):
            return 0, 0
        most = max(_FIRST_SET, int(active.sum()))
        if waiting := max(len(new) - most, 0):
            new = new[np.argpartition(outside[new], waiting)[waiting:]]
        added = len(new)
        if not waiting:  # those that are nearly violators would otherwise each cost a further round
            near = ((outside > 0.9 * lam) & (outside <= lam)).nonzero()[0]
            new = np.append(new, near[np.argsort(-outside[near])[: max(most // 4, _FIRST_SET // 2)]])
        wanted = active | (self.scores[chosen.members] > 0.9 * lam)
        if np.count_nonzero(wanted) > 3 * most:  # nearly equal columns have nearly equal scores
            wanted = active | (self.scores[chosen.members] >= np.sort(self.scores[chosen.members])[-2 * most])
        self._change(wanted if 4 * np.count_nonzero(wanted) < 3 * len(wanted) else None, new)
        return added, waiting

    def _change(self, kept: Array | None, new: Array) -> None:
        self._chosen.change(kept, new)
        self._chosen.pulls = self._pulls.take(self._chosen.columns, axis=1)
