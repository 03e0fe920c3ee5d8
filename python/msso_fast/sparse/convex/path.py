"""Warm-started solutions for any sequence of lam, on a working set that grows from the worst violators."""

import math
from collections.abc import Callable

import numpy as np

from ...core import checks, linalg
from ...core.errors import ConvergenceWarning, warn
from ...core.types import Array, ArrayLike
from ..algebra.matrix_problem import MatrixProblem
from ..fit import Fit
from .cbcs import cbcs
from .hybrid import hybrid
from .irls import irls
from .modulated_set import working_set
from .rbrs import rbrs
from .reduced import Reduced
from .socp import socp
from .working_set import WorkingSet

# Each takes lam, a goal for the gap on the working set and a limit of steps, and returns the steps that it took.
METHODS: dict[str, Callable[[WorkingSet, float, float, int], int]] = {
    "newton": hybrid,
    "irls": irls,
    "rbrs": rbrs,
    "cbcs": cbcs,
    "socp": socp,
}

_MOST_STEPS = 500_000
_MOST_IRLS_STEPS = 50_000
_FIRST_SET = 16  # groups
_FEW_COLUMNS = 64  # up to which, as with these entries, looking after a set costs more than it saves
_FEW_ENTRIES = 30_000
_STRIDE = 0.15  # far below the last lam nearly every group is a violator, so lam falls by this in each round
_LAST_STRIDE = 0.06
_PASSES_IN_A_STRIDE = 3  # over the matrix, with the products of the groups that come
_MOST_AT_ONCE = 2000  # columns
_INCOHERENT = 0.3  # the largest cosine between columns that are nearly orthogonal
_LAGGING = 1.3  # times lam: a score that holds the next stride back, while many groups wait
_NEARLY = 0.9  # of lam: a score that makes a group nearly a violator
_PATIENCE = 3  # rounds without a new group or a lower gap
# Goals for the gap on the set: in a stride; and as shares of the whole gap, while groups wait or have just come.
_ROUGH_GAP = 1e-2
_WHILE_WAITING = 0.03
_WHILE_GROWING = 1e-3


class Path:
    """Solves for each lam from the solution for the last. A group's score is the length of its correlation.

    `free` are unpenalised columns beside the matrix, as rows; their weights are not reported.
    """

    warning: type[Warning] = ConvergenceWarning

    def __init__(
        self,
        problem: MatrixProblem,
        method: str,
        tol: float,
        max_iter: int | None,
        block_weights: ArrayLike | None = None,
        free: Array | None = None,
    ) -> None:
        self.problem = problem
        self._method = checks.choice("method", method, METHODS)
        self._tol = checks.number("tol", tol, zero=True)
        self._limit = _MOST_IRLS_STEPS if method == "irls" else _MOST_STEPS
        if max_iter is not None:
            self._limit = checks.integer("max_iter", max_iter, 1)
        self._reduced = Reduced(problem, block_weights, free)
        self.working = working_set(self._reduced, problem.groups, problem.run)
        self._score(self._reduced.correlations)
        self.lam_max = self._solved = self._largest
        length, count = problem.matrix.shape
        small = problem.matrix.entries * len(problem.data) <= _FEW_ENTRIES
        is_tall = count <= min(length, _MOST_AT_ONCE)
        has_few_groups = problem.count <= _FEW_COLUMNS
        if count <= _FEW_COLUMNS or (small and (has_few_groups or is_tall)):
            self.admit_all()

    def grid(self, count: int, first: float, last: float) -> Array:
        """Values of lam in geometric steps between two fractions of `lam_max`."""
        return self.lam_max * np.geomspace(first, last, count)

    def penalty(self) -> float:
        """The weighted sum of the groups' lengths in the last solution."""
        return float(self.working.norms(self.working.weights).sum())

    def start_from(self, weights: Array, lam: float) -> None:
        """Before the first fit, go to the user's (outputs, columns) weights, which lie near the solution for lam."""
        problem = self.problem
        scales = self._reduced.scales
        weights = problem.folding.folded(weights) if problem.folding else weights
        weights = weights if problem.turn is None else problem.turn.conj() @ weights
        weights = weights if scales is None else weights * linalg.reciprocal(scales)
        used = np.flatnonzero(problem.groups.norms(weights))
        self.working.change(None, np.setdiff1d(used, self.working.members), self._correlations)
        self.working.weights = weights.take(self.working.columns, axis=1)
        self._look()
        self._solved = lam

    def fits(self, lams: Array) -> list[Fit]:
        """One fit for each lam, in the order given. They are solved from the largest down."""
        self._reduced.consider_whole_gram(len(lams))
        fits = {}
        for done, place in enumerate(np.argsort(-lams, kind="stable").tolist()):
            with self.problem.run.stage(done / len(lams), (done + 1) / len(lams)):
                fits[place] = self.fit(lams.item(place))
        return [fits[place] for place in range(len(lams))]

    def fit(self, lam: float) -> Fit:
        """It warns if it did not reach the tolerance."""
        working = self.working
        gaps = [0.0]
        if lam >= self.lam_max * (1 - 1e-14):
            columns = working.columns[:0]
            weights = working.weights[:, :0]
            energy = self._reduced.energy
        elif lam == 0:
            columns, weights, energy = self._reduced.least_squares()
        else:
            gaps = self._descend(lam)
            columns, weights, energy = working.columns, working.weights, working.energy
        weights, support = self.problem.placed(*self._reduced.restored(columns, weights))
        return Fit(
            weights, support, math.sqrt(energy), self._method, np.array(gaps), gaps[-1] <= self._tol, gaps[-1], lam
        )

    def admit_all(self) -> None:
        outside = np.ones(self.problem.count, bool)
        outside[self.working.members] = False
        self.working.change(None, outside.nonzero()[0], self._correlations)

    def _descend(self, lam: float) -> list[float]:
        """The gap at the start and after each round."""
        working = self.working
        tol = self._tol
        gaps = [working.gap(lam, self._largest)]
        left = self._limit
        idle = waiting = 0
        if gaps[-1] > tol and self._is_far(lam):
            self._plan_strides(lam)
        while gaps[-1] > tol and left > 0 and idle < _PATIENCE:
            lagging = 2 * waiting > len(working.members) and self._largest > _LAGGING * self._solved
            if not lagging:
                self._solved = _STRIDE * self._solved if self._is_far(lam) else lam
            strides = self._solved > lam
            added, waiting = self._admit(self._solved)
            if strides:
                goal = _ROUGH_GAP
            elif waiting or added > len(working.members) // 10:
                goal = max(tol / 2, gaps[-1] * (_WHILE_WAITING if waiting else _WHILE_GROWING))
            else:
                goal = tol / 2
            if len(working.members):
                left -= max(METHODS[self._method](working, self._solved, goal, left), 1)
            self._look()
            gap = working.gap(lam, self._largest)
            idle = 0 if added or strides or gap < 0.9 * min(gaps) else idle + 1
            gaps.append(gap)
            if 0 < tol < gap < gaps[0]:
                self.problem.run.report(math.log(gaps[0] / gap) / math.log(gaps[0] / tol))
        if not gaps[-1] <= tol:
            cause = "its iteration limit; raise max_iter" if left <= 0 else "rounding error; raise tol"
            reached = f"{self._method} reached a duality gap of {gaps[-1]:.2g}, not {tol:.2g}, at lam={lam:.4g}"
            warn(f"{reached}. It was stopped by {cause}", self.warning)
        return gaps

    def _is_far(self, lam: float) -> bool:
        return lam < _LAST_STRIDE * self._solved and self._method != "socp"

    def _plan_strides(self, lam: float) -> None:
        """A nearly dense solution needs none. Many make a tall matrix's Gram matrix worth its cost."""
        if self._is_nearly_dense(lam):
            self.admit_all()
            self._solved = lam
        else:
            self._reduced.consider_whole_gram(_PASSES_IN_A_STRIDE * int(math.log(lam / self._solved, _STRIDE)))

    def _is_nearly_dense(self, lam: float) -> bool:
        """Whether the solution will use most groups. Their scores foretell that where columns are nearly orthogonal."""
        length, count = self.problem.matrix.shape
        violators = np.count_nonzero(self.scores > lam)
        if count > min(length, _MOST_AT_ONCE) or 2 * violators < len(self.scores):
            return False
        width = self.problem.systems
        leaders = np.argsort(-self.scores)[: max(2, _FIRST_SET // width)]
        first_blocks = [self.problem.groups.columns(leader)[:width] for leader in leaders[:, None]]
        rows = self._reduced.rows(np.concatenate(first_blocks))
        overlaps = np.abs(rows @ rows.conj().T)
        lengths = np.sqrt(overlaps.diagonal())
        return bool((np.tril(overlaps, -1) <= _INCOHERENT * np.outer(lengths, lengths)).all())

    def _look(self) -> None:
        """Correlate the residual with every column."""
        working = self.working
        weights = working.weights
        correlations, working.energy = self._reduced.look(working.columns, weights, lambda: working.residual(weights))
        working.correlations = correlations.take(working.columns, axis=1)
        self._score(correlations)

    def _score(self, correlations: Array) -> None:
        self._correlations = correlations
        self.scores = self.problem.groups.norms(correlations)
        self._largest = self.scores.item(self.scores.argmax())

    def _admit(self, lam: float) -> tuple[int, int]:
        """Add the highest scorers, and drop idle groups once there are many. Returns those added and left waiting."""
        working = self.working
        if len(working.members) == self.problem.count:
            return 0, 0
        outside = self.scores.copy()
        outside[working.members] = 0
        new = (outside > lam).nonzero()[0]
        if not len(new):
            return 0, 0
        active = working.norms(working.weights) > 0
        most = max(_FIRST_SET, int(active.sum()))
        waiting = max(len(new) - most, 0)
        added = len(new) - waiting
        if waiting:
            new = new[np.argpartition(outside[new], waiting)[waiting:]]
        else:  # those that are nearly violators would otherwise each cost a further round
            near = ((outside > _NEARLY * lam) & (outside <= lam)).nonzero()[0]
            new = np.append(new, near[np.argsort(-outside[near])[: max(most // 4, _FIRST_SET // 2)]])
        inside = self.scores[working.members]
        wanted = active | (inside > _NEARLY * lam)
        if np.count_nonzero(wanted) > 3 * most:  # nearly equal columns have nearly equal scores
            wanted = active | (inside >= np.sort(inside)[-2 * most])
        many_idle = 4 * np.count_nonzero(wanted) < 3 * len(wanted)
        working.change(wanted if many_idle else None, new, self._correlations)
        return added, waiting
