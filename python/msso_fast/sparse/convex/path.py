"""Warm-started solutions of one problem for any sequence of lam."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.linalg

from ...core import checks
from ...core.errors import ConvergenceWarning, warn
from ...core.types import Array
from ..fit import Fit

METHODS = ("newton", "irls", "rbrs", "cbcs", "socp")
STRIDE = 0.15  # the least that lam is multiplied by between one solution and the next


def least_norm(columns: Array, data: Array) -> Array:
    """The solution for lam = 0: (outputs, N) weights, for N columns as rows and (outputs, M) data."""
    weights, used = np.zeros((len(data), len(columns)), columns.dtype), columns.any(axis=1)
    cutoff = max(columns.shape) * np.finfo(float).eps
    weights[:, used] = scipy.linalg.lstsq(columns[used].T, data.T, cutoff, check_finite=False)[0].T
    return weights


class Path(ABC):
    """Solves for each lam from the solution for the last."""

    warning: type[Warning] = ConvergenceWarning
    lam_max: float
    scores: Array  # the length of each block's correlation with the last residual

    def __init__(self, problem: Any, method: str, tol: float, max_iter: int | None) -> None:
        self.problem, self._method = problem, checks.choice("method", method, METHODS)
        self._tol = checks.number("tol", tol, zero=True)
        self._max_iter = None if max_iter is None else checks.integer("max_iter", max_iter, 1)

    @abstractmethod
    def fit(self, lam: float) -> Fit:
        """The fit for one lam. It warns if it did not reach the tolerance."""

    @abstractmethod
    def penalty(self) -> float:
        """The weighted sum of the blocks' lengths in the last solution."""

    def grid(self, count: int, first: float, last: float) -> Array:
        """Values of lam in geometric steps between two fractions of `lam_max`."""
        return self.lam_max * np.geomspace(first, last, count)

    def fits(self, lams: Array) -> list[Fit]:
        """One fit for each lam, in the order given. They are solved from the largest down."""
        fits = {}
        for done, place in enumerate(np.argsort(-lams, kind="stable").tolist()):
            with self.problem.run.stage(done / len(lams), (done + 1) / len(lams)):
                fits[place] = self.fit(lams.item(place))
        return [fits[place] for place in range(len(lams))]

    def _finished(self, weights: Array, support: Array, energy: float, gaps: list[float], left: int, lam: float) -> Fit:
        if not (converged := gaps[-1] <= self._tol):
            cause = "its iteration limit; raise max_iter" if left <= 0 else "rounding error; raise tol"
            warn(
                f"{self._method} reached a duality gap of {gaps[-1]:.2g}, not {self._tol:.2g}, at lam={lam:.4g}. "
                f"It was stopped by {cause}",
                self.warning,
            )
        return Fit(weights, support, math.sqrt(energy), self._method, np.array(gaps), converged, gaps[-1], lam)
