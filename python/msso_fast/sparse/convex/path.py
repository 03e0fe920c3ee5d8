"""Warm-started solutions of one problem for any sequence of lam."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ...core import checks, linalg, memory
from ...core.errors import warn_unconverged
from ...core.types import Array, ArrayLike
from ..fit import Fit, support_of
from ..modulated import factored
from ..problem import Problem
from .irls import Irls
from .newton import SweepsThenNewton
from .shrinkage import ColumnShrinkage, RowShrinkage
from .socp import Socp
from .solver import Solver
from .state import State
from .weighted import WeightedSystems

METHODS: dict[str, type[Solver]] = {
    "newton": SweepsThenNewton,
    "irls": Irls,
    "rbrs": RowShrinkage,
    "cbcs": ColumnShrinkage,
    "socp": Socp,
}


class Path:
    """Solves for each lam from the solution for the last."""

    def __init__(
        self, problem: Problem, method: str, tol: float, max_iter: int | None, block_weights: ArrayLike | None = None
    ) -> None:
        self._method = checks.choice("method", method, METHODS)
        self._tol = checks.number("tol", tol, zero=True)
        self._max_iter = None if max_iter is None else checks.integer("max_iter", max_iter, 1)
        if (systems := factored(problem.systems)) is not problem.systems:
            problem = replace(problem, systems=systems)
        self._weighted = None if block_weights is None else WeightedSystems(problem, block_weights)
        self.problem = self._weighted.reduced() if self._weighted else problem
        self.state = State(self.problem)
        self._solver = METHODS[method](self.state)
        self.lam_max = self.state.lam_max

    def grid(self, count: int, first: float, last: float) -> Array:
        """Values of lam in geometric steps between two fractions of `lam_max`."""
        return self.lam_max * np.geomspace(first, last, count)

    def fits(self, lams: Array) -> list[Fit]:
        """One fit for each lam, in the order given. They are solved from the largest down."""
        fits = {}
        for done, place in enumerate(np.argsort(-lams, kind="stable")):
            with self.problem.run.stage(done / len(lams), (done + 1) / len(lams)):
                fits[place] = self.fit(float(lams[place]))
        return [fits[place] for place in range(len(lams))]

    def fit(self, lam: float) -> Fit:
        """The fit for one lam. It warns if it did not reach the tolerance."""
        problem, state = self.problem, self.state
        if lam >= self.lam_max * (1 - 1e-14):
            indices, rows, residual, gaps = state.set.indices[:0], state.rows[:0], problem.data, [0.0]
        elif lam == 0:
            (indices, rows, residual), gaps = _least_squares(problem), [0.0]
        else:
            gaps = self._solver.solve(lam, self._tol, self._max_iter)
            indices, rows, residual = state.set.indices, state.rows, state.residual
        if not (converged := gaps[-1] <= self._tol):
            cause = "its iteration limit; raise max_iter" if self._solver.left <= 0 else "rounding error; raise tol"
            warn_unconverged(
                f"{self._method} reached a duality gap of {gaps[-1]:.2g}, not {self._tol:.2g}, at lam={lam:.4g}. "
                f"It was stopped by {cause}"
            )
        weights = problem.weights(*(self._weighted.restore(indices, rows) if self._weighted else (indices, rows)))
        support, norm = support_of(weights), linalg.energy(residual) ** 0.5
        return Fit(weights, support, norm, self._method, np.array(gaps), converged, gaps[-1], lam)


def _least_squares(problem: Problem) -> tuple[Array, Array, Array]:
    width, length, count = problem.systems.shape
    memory.require(3 * width * length * count * problem.data.itemsize, "the least-squares fit for lam=0")
    columns = problem.systems.blocks(np.arange(count), problem.run).reshape(-1, length)
    used = columns.any(axis=1)
    flat = np.zeros(len(columns), columns.dtype)
    cutoff = max(columns.shape) * np.finfo(float).eps
    flat[used] = scipy.linalg.lstsq(columns[used].T, problem.data, cutoff, check_finite=False)[0]
    return np.arange(count), flat.reshape(count, width), problem.data - flat @ columns
