"""Runs a cheap descent step to convergence, on working sets."""

import math
from abc import abstractmethod
from collections.abc import Iterator

from ...core.types import Array
from ...kernels import Descent
from .solver import Solver

_FIRST_SET = 16
_ROUND = 5  # steps that the kernels take between extrapolations
_PATIENCE = 1000  # steps with neither a lower cost nor a lower gap, after which rounding has the last word
_FRESH_RESIDUAL = 100  # steps, after which the residual has drifted enough to be computed again

# Work is counted in the multiply-adds of a sweep, of which a call from Python costs about this many.
_CALL = 3e4


class FixedPointSolver(Solver):
    """A solver whose step never raises the cost, and rests only at the optimum."""

    @abstractmethod
    def descend(self, lam: float, goal: float, steps: int, rows: Array, residual: Array) -> Descent:
        """Improve `rows` of the working set in place, keeping `residual` theirs, as a `descend_by` kernel does."""

    def gives_up(self, gaps: list[float], work: float, tol: float) -> bool:
        """Whether to stop, given the gap on the working set after each batch of steps, and the work of a batch."""
        return False

    def steps(self, lam: float, tol: float) -> Iterator[None]:
        state, last = self.state, math.inf
        count = state.problem.systems.shape[2]
        if self._sweep_work(count) <= 2 * _CALL:  # idle blocks cost less than looking after a working set does
            state.admit_all()
            while (gap := state.gap(lam)) < last:
                reached, last = self._approach(lam, 0.9 * tol, tol), gap
                yield
                if not reached:
                    break
            return
        while True:
            gap, size = state.gap(lam), len(state.set)
            kept, waiting = state.admit(lam, max(_FIRST_SET, 2 * int(state.rows.any(axis=1).sum())))
            if len(state.set) == len(kept) and gap >= last:
                return
            last = gap if len(state.set) == len(kept) else math.inf
            settled = len(state.set) - len(kept) <= size // 10 and not waiting
            goal = 0.9 * tol if settled else max(0.9 * tol, gap * (0.1 if waiting else 0.001))
            reached = self._approach(lam, goal, tol)
            yield
            if not reached:
                return

    def _sweep_work(self, blocks: int) -> float:
        problem = self.state.problem
        width, length, _ = problem.systems.shape
        return blocks * (2 * width * length + (500 if problem.run.native else 2 * _CALL))

    def _approach(self, lam: float, goal: float, tol: float) -> bool:
        """Move the state until the gap on its set is at most `goal`. Returns whether it got there."""
        state, gaps, before = self.state, [], self.left
        rows, residual = state.rows, state.residual.copy()
        work = self._sweep_work(max(len(state.set), 1))
        batch = _ROUND * math.ceil(30 * _CALL / (_ROUND * work))
        least_gap, least_cost, idle = math.inf, math.inf, 0
        while True:
            taken, gap, cost = self.descend(lam, goal, min(batch, self.left), rows, residual)
            self.left -= taken
            gaps.append(gap)
            idle = 0 if cost < least_cost or gap < least_gap else idle + taken
            least_gap, least_cost = min(gap, least_gap), min(cost, least_cost)
            if gap <= goal or self.left <= 0 or idle > _PATIENCE or self.gives_up(gaps, batch * work, tol):
                break
        state.move(rows, state.set.residual(rows) if before - self.left > _FRESH_RESIDUAL else residual)
        return gap <= goal
