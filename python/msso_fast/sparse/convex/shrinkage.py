"""RBRS and CBCS (Zelinski, Goyal and Adalsteinsson, sections 4.5 and 4.6)."""

from ...core.types import Array
from ...kernels import Descent
from .fixed_point import FixedPointSolver


class RowShrinkage(FixedPointSolver):
    """RBRS: minimise exactly over one row after another."""

    max_iter = 500_000

    def descend(self, lam: float, goal: float, steps: int, rows: Array, residual: Array) -> Descent:
        chosen, problem = self.state.set, self.state.problem
        return problem.run.kernels.descend_by_rows(
            chosen.blocks, problem.data, lam, goal, steps, rows, residual, chosen.grams(), *chosen.spectra()
        )


class ColumnShrinkage(FixedPointSolver):
    """CBCS: minimise over one entry after another, a column at a time, with a test of whole rows."""

    max_iter = 500_000

    def descend(self, lam: float, goal: float, steps: int, rows: Array, residual: Array) -> Descent:
        chosen, problem = self.state.set, self.state.problem
        return problem.run.kernels.descend_by_columns(
            chosen.blocks, problem.data, lam, goal, steps, rows, residual, chosen.grams()
        )
