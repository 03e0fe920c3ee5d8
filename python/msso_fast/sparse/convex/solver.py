"""What the five convex methods have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from .state import State


class Solver(ABC):
    """Moves a `State` to the optimum for one `lam` after another, each from the last."""

    max_iter: ClassVar[int]

    def __init__(self, state: State) -> None:
        self.state = state
        self.left = 0  # iterations that the current lam may still take

    @abstractmethod
    def steps(self, lam: float, tol: float) -> Iterator[None]:
        """Yield after each move of the state; return when no more progress is possible."""

    def solve(self, lam: float, tol: float, max_iter: int | None) -> list[float]:
        """Step until the gap is at most `tol`. Returns the gap at the start and after each move."""
        gaps, self.left = [self.state.gap(lam)], max_iter or self.max_iter
        if gaps[0] > tol:
            for _ in self.steps(lam, tol):
                gaps.append(self.state.gap(lam))
                if gaps[-1] <= tol or self.left <= 0:
                    break
                if tol > 0:
                    self.state.problem.run.report(math.log(gaps[0] / gaps[-1]) / math.log(gaps[0] / tol))
        return gaps
