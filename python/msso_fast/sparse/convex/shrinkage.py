"""RBRS and CBCS (Zelinski, Goyal and Adalsteinsson, sections 4.5 and 4.6)."""

from ...core.types import Array
from .fixed_point import FixedPointSolver


class RowShrinkage(FixedPointSolver):
    """RBRS: minimise exactly over one row after another."""

    max_iter = 500_000

    def step(self, lam: float, rows: Array, residual: Array) -> None:
        chosen = self.state.set
        chosen.problem.run.kernels.sweep_rows(chosen.blocks, chosen.grams(), *chosen.spectra(), lam, rows, residual)


class ColumnShrinkage(FixedPointSolver):
    """CBCS: minimise over one entry after another, a column at a time, with a test of whole rows."""

    max_iter = 500_000

    def step(self, lam: float, rows: Array, residual: Array) -> None:
        chosen = self.state.set
        chosen.problem.run.kernels.sweep_columns(chosen.blocks, chosen.grams(), lam, rows, residual)
