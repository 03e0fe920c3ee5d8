"""Runs a cheap descent step to convergence, on working sets and with Anderson extrapolation."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from ...core import linalg
from ...core.types import Array
from .solver import Solver
from .state import duality_gap

_DEPTH = 5  # steps between extrapolations
_FIRST_SET = 16
_PATIENCE = 200  # rounds with neither a lower cost nor a lower gap, after which rounding has the last word


class FixedPointSolver(Solver):
    """A solver whose `step` never raises the cost, and rests only at the optimum."""

    @abstractmethod
    def step(self, lam: float, rows: Array, residual: Array) -> None:
        """Improve `rows` of the working set in place, keeping `residual` theirs."""

    def gives_up(self, gaps: list[float], tol: float) -> bool:
        """Whether to stop, given the gaps on the current working set after each round."""
        return False

    def steps(self, lam: float, tol: float) -> Iterator[None]:
        state, last = self.state, np.inf
        while True:
            gap, size = state.gap(lam), len(state.set)
            kept, waiting = state.admit(lam, max(_FIRST_SET, 2 * int(state.rows.any(axis=1).sum())))
            if len(state.set) == len(kept) and gap >= last:
                return
            last = gap if len(state.set) == len(kept) else np.inf
            settled = len(state.set) - len(kept) <= size // 10 and not waiting
            goal = 0.9 * tol if settled else max(0.9 * tol, gap * (0.1 if waiting else 0.001))
            reached = self._descend(lam, goal, tol, gap)
            yield
            if not reached:
                return

    def _descend(self, lam: float, goal: float, tol: float, start: float) -> bool:
        blocks, rows, residual = self.state.set, self.state.rows, self.state.residual.copy()
        iterates = np.empty((_DEPTH + 1, *rows.shape), rows.dtype)
        gaps, least_gap, least_cost, idle = [start], np.inf, np.inf, 0
        while True:
            iterates[0], depth = rows, min(_DEPTH, self.left)
            for i in range(depth):
                self.step(lam, rows, residual)
                iterates[i + 1] = rows
            self.left -= depth
            cost = linalg.energy(residual) / 2 + lam * linalg.norms(rows).sum()
            if (gap := self._gap(lam, rows, residual)) <= goal:
                break
            gaps.append(gap)
            idle = 0 if cost < least_cost or gap < least_gap else idle + 1
            least_gap, least_cost = min(gap, least_gap), min(cost, least_cost)
            if self.left <= 0 or idle > _PATIENCE or self.gives_up(gaps, tol):
                break
            guess = _extrapolate(iterates)
            guess_residual = blocks.residual(guess)
            if linalg.energy(guess_residual) / 2 + lam * linalg.norms(guess).sum() <= cost:
                rows, residual = guess, guess_residual
        self.state.move(rows, blocks.residual(rows) if len(gaps) > 20 else residual)  # drift grows with the steps
        return gap <= goal

    def _gap(self, lam: float, rows: Array, residual: Array) -> float:
        correlations = self.state.set.correlate(residual)
        return duality_gap(lam, rows, residual, correlations, linalg.norms(correlations).max())


def _extrapolate(iterates: Array) -> Array:
    """The affine combination of the iterates whose changes cancel best. Rows that ended at zero stay there."""
    flat = iterates.reshape(len(iterates), -1)
    changes = (flat[1:] - flat[:-1]).view(np.float64)
    gram = changes @ changes.T
    if not (size := gram.trace()) > 0:
        return iterates[-1].copy()
    shares = np.linalg.solve(linalg.add_to_diagonal(gram / size, 1e-13), np.ones(len(gram)))
    return ((shares / shares.sum()) @ flat[1:]).reshape(iterates.shape[1:]) * iterates[-1].any(axis=1, keepdims=True)
