"""Row-by-row shrinkage (Zelinski, Goyal and Adalsteinsson, section 4.5)."""

from ...kernels import Step
from .descent import descend
from .working_set import WorkingSet


def rbrs(working: WorkingSet, lam: float, goal: float, limit: int) -> int:
    """Minimise exactly over one group after another.

    Let `b` be a group's correlation with the residual that the others leave, and `G` its Gram matrix. Its weights are
    zero if `‖b‖ ≤ lam`, and otherwise `(G + lam / t)⁻¹ b`, where their length `t` is the root of one scalar equation.
    """
    return descend(working, lam, goal, limit, Step.RBRS)
