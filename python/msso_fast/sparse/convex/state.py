"""A point on the way to the optimum, and the duality gap that bounds its error."""

import numpy as np

from ...core import linalg
from ...core.types import Array
from ..problem import Problem
from .working_set import working_set


def duality_gap(lam: float, rows: Array, residual: Array, correlations: Array, largest: float) -> float:
    """(primal − dual) / primal, at the dual point `s · residual` with `s = min(1, lam / largest)`.

    `correlations` are `C_nᴴ residual` for `rows`, and `largest` is the longest of them over all blocks. The
    difference is summed from non-negative terms, so it keeps its digits when small.
    """
    shrink = lam / max(float(largest), lam)
    misfit, penalty = linalg.energy(residual) / 2, lam * float(linalg.norms(rows).sum())
    gap = (1 - shrink) ** 2 * misfit + penalty - shrink * float(np.vdot(rows, correlations).real)
    return max(gap, 0.0) / (misfit + penalty) if misfit + penalty > 0 else 0.0


class State:
    """The rows of the working set, the residual, and what the last look at all blocks found."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.set = problem, working_set(problem)
        self.rows = np.empty((0, problem.systems.shape[0]), problem.data.dtype)
        self.move(self.rows, problem.data.copy())
        self.lam_max = float(self.scores.max())

    def move(self, rows: Array, residual: Array) -> None:
        """Go to a new point, and correlate its residual with every block."""
        self.rows, self.residual = rows, residual
        self.correlations = self.problem.systems.correlate(residual, self.problem.run)
        self.scores = linalg.norms(self.correlations)

    def gap(self, lam: float) -> float:
        return duality_gap(lam, self.rows, self.residual, self.correlations[self.set.indices], float(self.scores.max()))

    def admit(self, threshold: float, most: int) -> tuple[Array, int]:
        """Add the highest scorers above `threshold` to the set, and drop idle blocks once there are many.

        Returns the old places of the blocks that stay, which come first, and how many blocks were left waiting.
        """
        wanted = self.rows.any(axis=1) | (self.scores[self.set.indices] > threshold)
        kept = self.set.keep(wanted) if 4 * wanted.sum() < 3 * len(wanted) else np.arange(len(wanted))
        outside = self.scores.copy()
        outside[self.set.indices] = 0
        new = (outside > threshold).nonzero()[0]
        waiting = max(len(new) - most, 0)
        if waiting:
            new = np.sort(new[np.argpartition(outside[new], waiting)[waiting:]])
        if len(new):
            self.set.extend(new)
        rows = np.zeros((len(self.set), self.set.width), self.rows.dtype)
        rows[: len(kept)] = self.rows[kept]
        self.rows = rows
        return kept, waiting
