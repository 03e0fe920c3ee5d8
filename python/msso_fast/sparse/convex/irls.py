"""Iteratively reweighted least squares (Zelinski, Goyal and Adalsteinsson, section 4.4)."""

import numpy as np
import scipy.optimize

from ...core import linalg
from ...core.types import Array
from .fixed_point import FixedPointSolver
from .reweighted import reweighted

_LONGEST_STEP = 2.0  # the reweighted cost lies above the true one, so the best step is often beyond 1


class Irls(FixedPointSolver):
    """Solve the ridge problem with weights `‖h_n‖ / lam`, and search along the line to its solution.

    A test of whole rows takes the place of the paper's ε: it gives exact zeros, and lets a row leave zero.
    """

    max_iter = 20_000

    def step(self, lam: float, rows: Array, residual: Array) -> None:
        chosen = self.state.set
        chosen.problem.run.kernels.gate_rows(chosen.blocks, chosen.grams(), lam, rows, residual)
        sizes = linalg.norms(rows)
        try:
            direction = reweighted(chosen, sizes / lam).rows - rows
        except np.linalg.LinAlgError:
            return
        change = direction.ravel() @ chosen.columns
        lean, bend = np.einsum("np,np->n", rows.conj(), direction).real, linalg.norms(direction) ** 2
        pull, stiffness = np.vdot(change, residual).real, linalg.energy(change)

        def slope(length: float) -> float:
            norms = np.sqrt(np.maximum(sizes**2 + length * (2 * lean + length * bend), 1e-300))
            return length * stiffness - pull + lam * float(((lean + length * bend) / norms).sum())

        length = 1.0  # where rounding hides the slope
        if slope(0.0) < 0:
            at_end = slope(_LONGEST_STEP) <= 0
            length = _LONGEST_STEP if at_end else scipy.optimize.brentq(slope, 0.0, _LONGEST_STEP, xtol=1e-2)
        rows += length * direction
        residual -= length * change
