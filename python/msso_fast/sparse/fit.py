"""The result of a sparse solver."""

from dataclasses import dataclass

import numpy as np

from ..core.results import Result
from ..core.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A simultaneously sparse fit of `data ≈ Σ_p systems[p] @ weights[p]`.

    Attributes:
        weights: (P, N); columns outside `support` are exactly zero.
        support: Indices of the non-zero columns, ascending; with groups too.
        residual_norm: `‖data − Σ_p systems[p] @ weights[p]‖`.
        method: The method that was asked for.
        history: The residual norm after each greedy step or swap, or the gap after each round of a convex method.
        converged: False if an iteration limit stopped the solver.
        gap: Relative duality gap of the convex problem behind the fit; None for a greedy method.
        lam: The penalty of that problem.
        settings: The numbers, words and switches of the call that made it.
    """

    weights: Array
    support: Array
    residual_norm: float
    method: str
    history: Array
    converged: bool = True
    gap: float | None = None
    lam: float | None = None

    _shown = ("method", "support", "residual_norm", "lam", "gap", "converged")


def support_of(weights: Array) -> Array:
    """The indices of the non-zero columns."""
    return np.logical_or.reduce(weights, dtype=bool).nonzero()[0]
