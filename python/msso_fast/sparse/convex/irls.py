"""Iteratively reweighted least squares (Zelinski, Goyal and Adalsteinsson, section 4.4)."""

import numpy as np

from ...core.types import Array
from ...kernels import Descent
from .fixed_point import FixedPointSolver
from .reweighted import reweighted

_PLAIN_WORK = 2e6  # multiply-adds of a factorisation, above which its structure and precision are worth a call back


class Irls(FixedPointSolver):
    """Solve the ridge problem with weights `‖h_n‖ / lam`, and search along the line to its solution.

    A test of whole rows takes the place of the paper's ε: it gives exact zeros, and lets a row leave zero.
    """

    max_iter = 20_000

    def descend(self, lam: float, goal: float, steps: int, rows: Array, residual: Array) -> Descent:
        chosen, problem = self.state.set, self.state.problem
        short, long = sorted((chosen.length, rows.size))
        solve = self._ridge if short**2 * long / 2 > _PLAIN_WORK else None
        return problem.run.kernels.descend_by_reweighting(
            chosen.blocks, problem.data, lam, goal, steps, rows, residual, chosen.grams(), solve
        )

    def _ridge(self, weights: Array) -> Array | None:
        try:
            return reweighted(self.state.set, weights).rows
        except np.linalg.LinAlgError:
            return None
