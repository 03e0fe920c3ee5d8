"""A point on the way to the optimum, and the duality gap that bounds its error."""

import numpy as np

from ...core import linalg
from ...core.types import Array
from ..problem import Problem
from .working_set import working_set


class State:
    """The rows of the working set, the residual, and what the last look at all blocks found."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.set = problem, working_set(problem)
        self.rows = np.empty((0, problem.systems.shape[0]), problem.data.dtype)
        self.move(self.rows, problem.data.copy())
        self.lam_max = self._largest

    def move(self, rows: Array, residual: Array) -> None:
        """Go to a new point, and correlate its residual with every block."""
        self.rows, self.residual = rows, residual
        self.correlations = self.problem.systems.correlate(residual, self.problem.run)
        self.scores = linalg.norms(self.correlations)
        self._largest = self.scores.item(self.scores.argmax())

    def gap(self, lam: float) -> float:
        """The relative duality gap of the whole problem."""
        correlations = self.correlations.take(self.set.indices, axis=0)
        return self.problem.run.kernels.duality_gap(lam, self.rows, self.residual, correlations, self._largest)

    def admit_all(self) -> None:
        """Add every block to the set."""
        inside = np.zeros(len(self.scores), bool)
        inside[self.set.indices] = True
        self._extend((~inside).nonzero()[0], self.rows)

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
        self._extend(new, self.rows[kept])
        return kept, waiting

    def _extend(self, new: Array, rows: Array) -> None:
        if len(new):
            self.set.extend(new)
        self.rows = np.zeros((len(self.set), self.set.width), rows.dtype)
        self.rows[: len(rows)] = rows
