"""Column-by-column shrinkage (Zelinski, Goyal and Adalsteinsson, section 4.6)."""

from ...kernels import Step
from .descent import descend
from .working_set import WorkingSet


def cbcs(working: WorkingSet, lam: float, goal: float, limit: int) -> int:
    """Minimise over one weight after another: the first of each group, then the second.

    Steps on single weights can neither zero a group nor always move it from zero, so each sweep begins with RBRS's
    test of whole groups. It takes the place of the paper's ε.
    """
    return descend(working, lam, goal, limit, Step.CBCS)
