"""Second-order cone programming with Clarabel (Zelinski, Goyal and Adalsteinsson, section 4.7)."""

import numpy as np
import scipy

from ...core import linalg
from ...core.extras import optional
from ...core.types import Array
from .rbrs import rbrs
from .working_set import WorkingSet

_MOST_STEPS = 200
_TOLERANCE = 1e-12  # as many digits as Clarabel can give
_DAMPING = 1e-13  # of the longest column's energy, so that dependent columns have a Cholesky factor


def socp(working: WorkingSet, lam: float, goal: float, limit: int) -> int:
    """An interior point has no exact zeros, and about ten digits. RBRS supplies the zeros, and any further digits."""
    taken = interior_point(working, lam, min(limit, _MOST_STEPS))
    return taken + rbrs(working, lam, goal, max(limit - taken, 1))


def interior_point(working: WorkingSet, lam: float, limit: int) -> int:
    """Minimise `½‖r‖² + lam Σ t_g` with `r + A w = data` and `‖w_g‖ ≤ t_g`, over the real vector (w, t, r)."""
    clarabel = optional("clarabel", "socp")
    rows, data = _least_squares_term(working)
    data_unit = np.linalg.norm(data) or 1.0
    column_unit = linalg.norms(rows).max() or 1.0
    owners = working.each_column(np.arange(len(working.members)))
    if rows.dtype.kind == "c":
        rows = np.stack([rows, 1j * rows], axis=1).view(float).reshape(2 * len(rows), -1)
        data = np.ascontiguousarray(data).view(float)
        owners = owners.repeat(2)
    owners = np.tile(owners, len(data))
    size = len(owners) + len(working.members)  # of w and t
    r = size + np.arange(data.size)
    quadratic = scipy.sparse.csc_matrix((np.ones(len(r)), (r, r)))
    linear = np.zeros(size + len(r))
    linear[len(owners) : size] = lam / (data_unit * column_unit)
    constraints = _constraints(rows / column_unit, len(data), owners)
    bounds = np.append(data / data_unit, np.zeros(size))
    cones = [clarabel.ZeroConeT(data.size), *(clarabel.SecondOrderConeT(count + 1) for count in np.bincount(owners))]

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_iter = limit
    settings.max_threads = working.run.threads
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    solution = clarabel.DefaultSolver(quadratic, linear, constraints, bounds, cones, settings).solve()
    weights = np.nan_to_num(solution.x[: len(owners)]) * (data_unit / column_unit)
    weights = weights.view(working.weights.dtype).reshape(working.weights.shape)
    working.move_with_residual(weights, working.residual(weights))
    return max(solution.iterations, 1)


def _least_squares_term(working: WorkingSet) -> tuple[Array, Array]:
    """The columns, as rows, and the data; or shorter ones with the same inner products."""
    if len(working.columns) >= working.length:
        return working.dense_rows(), working.reduced.data
    gram = working.gram().copy()
    factor = linalg.Cholesky(linalg.add_to_diagonal(gram, _DAMPING * gram.diagonal().real.max()))
    correlations = working.reduced.correlations[:, working.columns]
    return np.ascontiguousarray(np.tril(factor.lower)), factor.whiten(correlations.conj()).conj()


def _constraints(rows: Array, outputs: int, owners: Array) -> "scipy.sparse.csc_matrix":
    """`A w + r` for each output, and below it `−(t_g, w_g)` for each group. `owners` has the group of each w.

    It is written entry by entry, as stacking sparse blocks takes longer than a small problem's solve.
    """
    count, length = rows.shape
    groups = np.arange(owners.max() + 1)
    size = len(owners) + len(groups)
    each_output = np.arange(outputs)[:, None]
    equations = np.arange(outputs * length)
    unknown, equation = rows.nonzero()
    in_cones = np.append(len(owners) + groups, np.arange(len(owners)))[
        np.argsort(np.append(groups, owners), kind="stable")
    ]
    values = [np.tile(rows[unknown, equation], outputs), np.ones(len(equations)), -np.ones(size)]
    places = [(each_output * length + equation).ravel(), equations, len(equations) + np.arange(size)]
    variables = [(each_output * count + unknown).ravel(), size + equations, in_cones]
    return scipy.sparse.csc_matrix((np.concatenate(values), (np.concatenate(places), np.concatenate(variables))))
