"""The group lasso of several systems."""

from dataclasses import replace

import numpy as np

from ...core import linalg, memory
from ...core.types import Array, ArrayLike
from ..fit import Fit, support_of
from ..modulated import factored
from ..problem import Problem
from .irls import Irls
from .newton import SweepsThenNewton
from .path import STRIDE, Path, least_norm
from .shrinkage import ColumnShrinkage, RowShrinkage
from .socp import Socp
from .solver import Solver
from .state import State
from .weighted import WeightedSystems

_SOLVERS: dict[str, type[Solver]] = {
    "newton": SweepsThenNewton,
    "irls": Irls,
    "rbrs": RowShrinkage,
    "cbcs": ColumnShrinkage,
    "socp": Socp,
}


class BlockPath(Path):
    def __init__(
        self, problem: Problem, method: str, tol: float, max_iter: int | None, block_weights: ArrayLike | None = None
    ) -> None:
        super().__init__(problem, method, tol, max_iter)
        if (systems := factored(problem.systems)) is not problem.systems:
            problem = replace(problem, systems=systems)
        self._weighted = None if block_weights is None else WeightedSystems(problem, block_weights)
        self.problem = self._weighted.reduced() if self._weighted else problem
        self.state = State(self.problem)
        self._solver = _SOLVERS[method](self.state)
        self.lam_max = self._solved = self.state.lam_max
        self.scores = self.state.scores

    def penalty(self) -> float:
        return float(linalg.norms(self.state.rows).sum())

    def fit(self, lam: float) -> Fit:
        problem, state = self.problem, self.state
        if lam >= self.lam_max * (1 - 1e-14):
            indices, rows, residual, gaps = state.set.indices[:0], state.rows[:0], problem.data, [0.0]
        elif lam == 0:
            (indices, rows, residual), gaps = _least_squares(problem), [0.0]
        else:
            # Far below the last lam nearly every block is a violator, so get there in strides.
            while self._method == "newton" and not self._max_iter and lam < STRIDE**2 * self._solved:
                self._solved *= STRIDE
                self._solver.solve(self._solved, 1e-2, None)
            gaps, self._solved = self._solver.solve(lam, self._tol, self._max_iter), lam
            indices, rows, residual, self.scores = state.set.indices, state.rows, state.residual, state.scores
        weights = problem.weights(*(self._weighted.restore(indices, rows) if self._weighted else (indices, rows)))
        return self._finished(weights, support_of(weights), linalg.energy(residual), gaps, self._solver.left, lam)


def _least_squares(problem: Problem) -> tuple[Array, Array, Array]:
    width, length, count = problem.systems.shape
    memory.require(3 * width * length * count * problem.data.itemsize, "the least-squares fit for lam=0")
    columns = problem.systems.blocks(np.arange(count), problem.run).reshape(-1, length)
    flat = least_norm(columns, problem.data[None])[0]
    return np.arange(count), flat.reshape(count, width), problem.data - flat @ columns
