"""Repeats the step of RBRS, CBCS or IRLS in a kernel, on the cheapest form of the working set's columns."""

import math

import numpy as np

from ...core import linalg
from ...kernels import Descent, RidgeSolver, Step
from ..algebra.matrices import SparseMatrix
from .working_set import WorkingSet

_BATCH = 200  # steps between looks at the progress
_PATIENCE = 5  # looks with neither a lower cost nor a lower gap, after which rounding has the last word
_SPARSE_ENTRY = 6  # entries of a Gram matrix that cost a sweep as much as one of a sparse column
_FEW_SWEEPS = 15  # that any solution takes
_COLUMNS_FOR_A_SWEEP = 10  # of a Gram matrix, which take as long to form as a sweep takes without it


def descend(
    working: WorkingSet, lam: float, goal: float, limit: int, step: Step, ridge: RidgeSolver | None = None
) -> int:
    """Step until the gap on the set is at most `goal`, or can fall no more. Returns the steps taken."""
    taken = idle = 0
    least_gap = least_cost = math.inf
    while taken < limit and idle < _PATIENCE:
        steps = min(max(_BATCH, taken // 8), limit - taken)
        more, gap, cost = take_steps(working, lam, goal, steps, step, ridge)
        taken += more
        if gap <= goal:
            break
        idle = 0 if cost < least_cost or gap < least_gap else idle + 1
        least_gap = min(gap, least_gap)
        least_cost = min(cost, least_cost)
    return taken


def is_direct(working: WorkingSet) -> bool:
    """Whether sweeps over the matrix's own entries are likely to cost less than those over the Gram matrix."""
    outputs, count = working.weights.shape
    if not (missing := working.missing_from_gram()):
        return False
    if working.reduced.matrix.sparse:
        entries = working.rows().nnz
        sweeps_for_the_gram = _FEW_SWEEPS + 2 * entries / working.length
        return bool(_SPARSE_ENTRY * entries < count**2 or working.direct_sweeps * outputs < sweeps_for_the_gram)
    saving = 1 - count / (1.5 * working.length)  # of each sweep, by the Gram matrix
    sweeps = working.direct_sweeps * outputs
    expected = max(sweeps, _FEW_SWEEPS) if working.singles else sweeps + _FEW_SWEEPS  # groups also need their own part
    return saving * expected < missing / _COLUMNS_FOR_A_SWEEP


def take_steps(
    working: WorkingSet, lam: float, goal: float, steps: int, step: Step, ridge: RidgeSolver | None = None
) -> Descent:
    """One call of the kernel. Without a ridge solver, IRLS factorises the dense columns itself."""
    kernels = working.run.kernels
    reduced = working.reduced
    weights = working.weights.copy()
    shared = working.starts, lam, goal, steps, step, weights, working.eigenvalues, working.eigenvectors
    if not (is_direct(working) or (step == Step.IRLS and ridge is None)):
        correlations = working.correlations.copy()
        descent = kernels.descend_on_gram(ridge, working.gram(), correlations, working.energy, *shared)
        working.move(weights, correlations)
        return descent
    residual = working.residual(weights)
    if isinstance(matrix := reduced.matrix, SparseMatrix):
        columns = working.columns
        stored = matrix.pointers[columns], matrix.pointers[columns + 1], matrix.indices, matrix.array.data
        scales = np.ones(len(columns)) if reduced.scales is None else reduced.scales[columns]
        state = linalg.padded(residual.T, working.length + len(reduced.span))
        descent = kernels.descend_on_sparse(ridge, *stored, scales, reduced.overlaps[columns], state, *shared)
        residual = reduced.projected(state[: working.length].T)
    else:
        descent = kernels.descend_on_dense(ridge, working.dense_rows(), residual, *shared)
    working.direct_sweeps += descent[0]
    working.move_with_residual(weights, residual)
    return descent
