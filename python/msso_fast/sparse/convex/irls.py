"""Iteratively reweighted least squares (Zelinski, Goyal and Adalsteinsson, section 4.4)."""

import numpy as np

from ...core.types import Array
from ...kernels import Step
from .descent import descend
from .ridge import solve_ridge
from .working_set import WorkingSet

_PLAIN_WORK = 2e6  # multiply-adds of a factorisation, above which its structure and precision are worth a call back


def irls(working: WorkingSet, lam: float, goal: float, limit: int) -> int:
    """Solve the ridge problem with the variances `‖weights_g‖ / lam`, and search along the line to its solution.

    A test of whole groups takes the place of the paper's ε: it gives exact zeros, and lets a group leave zero.
    """

    def ridge(variances: Array) -> Array | None:
        try:
            return solve_ridge(working, variances).weights
        except np.linalg.LinAlgError:
            return None

    outputs, count = working.weights.shape
    short, long = sorted((working.length, count))
    plain = outputs == 1 and not working.reduced.matrix.sparse and short**2 * long / 2 <= _PLAIN_WORK
    return descend(working, lam, goal, limit, Step.IRLS, None if plain else ridge)
