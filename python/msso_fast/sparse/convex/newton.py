"""Newton's method on the variances of IRLS.

It minimises the smooth, convex `f(v) = ½ dataᴴ r + ½ lam² Σ v_g` over the variances `v ≥ 0` of `ridge.py`. The gradient
is `½ (lam² − ‖c_g‖²)` with `c_g = A_gᴴ r`. Neither r nor the Hessian depends on lam, so along a path the first step
for each lam reuses the last factor, and acts as a predictor.
"""

import numpy as np

from ...core import linalg
from ...core.types import Array
from ...kernels import Run
from .ridge import Ridge, solve_ridge
from .working_set import WorkingSet

_ROUNDING = 1e-13  # of f
_DAMPING = 1e-11  # of the Hessian's diagonal; it moves no optimum
_ARMIJO = 1e-4  # share of the fall that the slope promises, which a step must give
_TRIALS = 30  # of a line search
_NEAR = 3e-3  # a gap below which a step hardly changes the factor
_FAST = 0.1  # of the gap, that a step near the minimum must leave for its Hessian to be used again
_PATIENCE = 4  # steps that lower neither f nor the gap
_FEW_ENTRANTS = 8


def newton(working: WorkingSet, lam: float, goal: float, limit: int) -> int:
    """Step until the gap on the set is at most `goal`, or can fall no more. Returns the steps taken."""
    if working.ridge is None:
        _move(working, solve_ridge(working, working.norms(working.weights) / lam))
    gap = last_gap = least_gap = working.gap(lam)
    wanted = np.zeros(len(working.members), bool)
    hessian = np.zeros((0, 0))
    idle = 0
    for step in range(1, limit + 1):
        # A step about squares the gap, so the solve need be no more accurate than that.
        accuracy = 1e-3 * max(least_gap**2, goal, 1e-9)
        near = least_gap < _NEAR
        previous = wanted
        variances = working.ridge.variances
        scores = working.norms(working.correlations)
        wanted = _free_variables(variances, scores, lam)
        if near and gap < _FAST * last_gap and not (wanted & ~previous).any():
            hessian = hessian[np.ix_(wanted[previous], wanted[previous])]
        else:
            hessian = working.ridge.hessian(wanted)
        direction, slope = _direction(hessian.copy(), scores[wanted], variances[wanted], lam, working.run)
        fall = _line_search(working, lam, wanted, direction, slope, accuracy, near)
        last_gap = gap
        gap = working.gap(lam)
        idle = 0 if gap < least_gap or (fall or 0) > _ROUNDING else idle + 1
        least_gap = min(least_gap, gap)
        if fall is None or gap <= goal or idle == _PATIENCE:
            return step
    return limit


def _line_search(
    working: WorkingSet, lam: float, wanted: Array, direction: Array, slope: float, accuracy: float, near: bool
) -> float | None:
    """Returns the relative fall of f; None if f cannot be lowered."""
    point = working.ridge
    variances = point.variances
    value = _value(working, working, variances, lam)
    length = 1.0
    for _ in range(_TRIALS):
        moved = variances.copy()
        moved[wanted] = np.maximum(variances[wanted] + length * direction, 0)
        trial = solve_ridge(working, moved, accuracy, point if near else None)
        fall = value - _value(working, trial, moved, lam)
        if fall >= -_ARMIJO * length * slope - _ROUNDING * value:
            _move(working, trial)
            return fall / value
        of_parabola = slope * length / (2 * (fall + slope * length) or 1.0)
        length *= min(0.5, max(0.1, of_parabola))
    return None


def _free_variables(variances: Array, scores: Array, lam: float) -> Array:
    """The active groups, and the worst violators among the others."""
    active = variances > 0
    entering = (~active & (scores > lam)).nonzero()[0]
    most = max(_FEW_ENTRANTS, np.count_nonzero(active) // 2)
    active[entering[np.argsort(-scores[entering])[:most]]] = True
    return active


def _move(working: WorkingSet, point: Ridge) -> None:
    working.move(point.weights, point.correlations, point.energy)
    working.ridge = point


def _value(working: WorkingSet, point: Ridge | WorkingSet, variances: Array, lam: float) -> float:
    """f, as the ridge cost at its minimum: errors of the solve enter that only squared."""
    active = variances > 0
    penalty = (working.norms(point.weights)[active] ** 2 / variances[active]).sum()
    return float(point.energy + penalty + lam**2 * variances.sum()) / 2


def _direction(hessian: Array, scores: Array, variances: Array, lam: float, run: Run) -> tuple[Array, float]:
    """The step to the minimum of the quadratic model, and the slope of f along it.

    `1 / ‖c_g‖` is nearly linear in the variances, so Newton on `1 / ‖c_g‖ = 1 / lam` is tried first. With more
    active groups than data, or with equal ones, the Hessian is singular, which the active-set method allows.
    """
    hessian = linalg.add_to_diagonal(hessian, _DAMPING * np.abs(hessian.diagonal()))
    gradient = (lam**2 - scores**2) / 2
    for model in (scores**2 * (1 - scores / lam), gradient):
        best = variances.copy()
        slack = 1e-6 * np.abs(model).max(initial=0)
        run.kernels.minimise_by_active_set(hessian, 0.0, True, slack, 10 * len(best) + 10, best, -model)
        direction = best - variances
        if (slope := float(gradient @ direction)) < 0:
            break
    return direction, slope
