"""The default method: RBRS for as long as its rate is good, and then one that factorises.

Work is counted in the multiply-adds of a sweep.
"""

import contextlib
import math

import numpy as np

from ...kernels import Step
from .descent import is_direct, take_steps
from .newton import newton
from .rbrs import rbrs
from .ridge import factoring_work
from .working_set import WorkingSet

_FIRST_SWEEPS = 10
_FEW_COLUMNS = 48  # on which the active-set method is at once the fastest
_FEW_SPARSE_COLUMNS = 300  # beyond which sweeps are tried again in each round
_MOST_FOR_A_FACTOR = 6000  # columns
_NEWTON_STEPS = 3  # that a solution usually takes
_MOST_NEWTON_STEPS = 200
_VISIT = 100  # the work of visiting a group, beside its products
_CALLS = 1e6  # the work that the Python of a Newton step is worth
_BLAS_3 = 6  # how much faster than a sweep a factorisation runs


def hybrid(working: WorkingSet, lam: float, goal: float, limit: int) -> int:
    """The real lasso is finished by an exact active-set method, and any other problem by Newton's."""
    outputs, count = working.weights.shape
    sparse = working.reduced.matrix.sparse
    lasso = working.singles and outputs == 1 and working.weights.dtype.kind == "f"
    if max(len(working.members), min(count, working.length)) > _MOST_FOR_A_FACTOR:
        return rbrs(working, lam, goal, limit)
    taken = 0
    small = lasso and count <= _FEW_COLUMNS and not (sparse and is_direct(working))
    if not (working.sweeps_are_slow or small):
        taken, finished = _sweep_while_fast(working, lam, goal, limit, lasso)
        if finished:
            return taken
        working.sweeps_are_slow = not sparse or count < _FEW_SPARSE_COLUMNS
    if lasso:
        return taken + _active_set(working, lam, goal, min(limit - taken, 50 * count))
    with contextlib.suppress(np.linalg.LinAlgError):  # lam is so small that the variances swamp the identity
        return taken + newton(working, lam, goal, min(limit - taken, _MOST_NEWTON_STEPS))
    return taken + rbrs(working, lam, goal, limit - taken)


def _sweep_while_fast(working: WorkingSet, lam: float, goal: float, limit: int, lasso: bool) -> tuple[int, bool]:
    """The sweeps taken, and whether they reached the goal or the limit."""
    taken = 0
    steps = _FIRST_SWEEPS
    last = working.gap(lam)
    while True:
        more, gap, _ = take_steps(working, lam, goal, min(steps, limit - taken), Step.RBRS)
        taken += more
        if taken >= limit or gap <= goal:
            return taken, True
        needed = math.inf
        if gap < last and goal > 0:
            rate = math.log(last / gap)
            needed = more * math.log(gap / goal) / rate
        worth = _sweeps_worth(working, lasso)
        if taken > worth or (needed > worth and taken > worth / 5):
            return taken, False
        steps = 5 * math.ceil(max(taken, worth / 5) / 5)
        last = gap


def _active_set(working: WorkingSet, lam: float, goal: float, limit: int) -> int:
    weights = working.weights.copy()
    correlations = working.correlations.copy()
    slack = 0.1 * goal * lam
    steps = working.run.kernels.minimise_by_active_set(
        working.gram(), lam, False, slack, limit, weights[0], correlations[0]
    )
    working.move(weights, correlations)
    return steps


def _sweeps_worth(working: WorkingSet, lasso: bool) -> float:
    """The sweeps that would cost as much as the method that factorises."""
    outputs, count = working.weights.shape
    groups = len(working.members)
    length = working.length
    used = int(working.weights.any(axis=0).sum()) or 1
    if not is_direct(working):
        sweep = outputs * used * count
        gram = 0.0
    elif working.reduced.matrix.sparse:
        entries = working.rows().nnz
        sweep = (8 + outputs) * entries
        as_sparse = 20 * entries**2 / length
        as_dense = count**2 * length / _BLAS_3
        gram = min(as_sparse, as_dense) + 20 * count**2 + _CALLS / 3
    else:
        sweep = outputs * (2 * used + count / 5) * length
        gram = count**2 * length / 2 / _BLAS_3 if lasso else 0.0  # Newton's is part of `factoring_work`
    sweep += _VISIT * groups
    if lasso:
        factor = used**3 / 4
        pivots = (used / 8 + 10) * used * count
        return (gram + factor + pivots) / sweep
    side = min(used, length)
    factor = min(factoring_work(working, groups, used)) / _BLAS_3
    whitening = (side**2 / _BLAS_3 + outputs * side) * min(count, outputs * groups)
    hessian = whitening + 15 * min(count, outputs * groups + side) ** 2
    step = factor + hessian + groups**3 / 8 + _CALLS
    return (gram + _NEWTON_STEPS * step) / sweep
