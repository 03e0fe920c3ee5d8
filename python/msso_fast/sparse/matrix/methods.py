"""The five convex methods, on the chosen groups. Each returns the steps that it took."""

import contextlib
import functools
import math
from collections.abc import Callable

import numpy as np
import scipy.sparse

from ...core.extras import optional
from ...core.types import Array
from ...kernels import ENTRIES, GATE, WHOLE_GROUPS
from ...kernels.reference.descent import anderson_shares
from ..convex.socp import solve_cones
from .chosen import Chosen
from .newton import Ridge, newton

Method = Callable[[Chosen, float, float, int], int]

_BATCH, _PATIENCE = 200, 5  # sweeps between looks, and looks without progress after which rounding has the last word
_FEW = 48  # columns on which the active-set method is at once the fastest
_MOST_FOR_A_FACTOR = 6000  # columns
_CALL = 3e5  # multiply-adds of a sweep that the calls of a Newton step are worth


def _sweeps(chosen: Chosen, lam: float, goal: float, limit: int, rule: int = WHOLE_GROUPS) -> int:
    taken, idle, least_gap, least_cost = 0, 0, math.inf, math.inf
    while taken < limit and idle < _PATIENCE:
        more, gap, cost = chosen.sweep(lam, goal, min(max(_BATCH, taken // 8), limit - taken), rule)
        taken, idle = taken + more, 0 if cost < least_cost or gap < least_gap else idle + 1
        least_gap, least_cost = min(gap, least_gap), min(cost, least_cost)
        if gap <= goal:
            break
    return taken


class Default:
    """Sweeps win while the columns are well conditioned. Once their rate says that they will not, a method that
    factorises takes over: an exact one for the real lasso, and otherwise Newton's."""

    def __init__(self) -> None:
        self._hard = False

    def __call__(self, chosen: Chosen, lam: float, goal: float, limit: int) -> int:
        (outputs, count), taken = chosen.weights.shape, 0
        lasso = chosen.singles and outputs == 1 and chosen.weights.dtype.kind == "f"
        if max(len(chosen.members), min(count, chosen.reduced.matrix.shape[0])) > _MOST_FOR_A_FACTOR:
            return _sweeps(chosen, lam, goal, limit)
        if not (
            self._hard
            or (lasso and count <= _FEW and not (chosen.reduced.matrix.sparse and chosen.sweeps_are_direct()))
        ):
            steps, last = 10, chosen.gap(lam)
            while True:
                more, gap, _ = chosen.sweep(lam, goal, min(steps, limit - taken), WHOLE_GROUPS)
                if (taken := taken + more) >= limit or gap <= goal:
                    return taken
                needed = more * math.log(gap / goal) / math.log(last / gap) if gap < last and goal > 0 else math.inf
                worth = self._worth(chosen, lasso)
                if taken > worth or (needed > 2 * worth and taken > worth / 5):
                    break
                steps, last = 5 * math.ceil(max(taken, worth / 5) / 5), gap
            self._hard = not chosen.reduced.matrix.sparse or count < 300
        if lasso:
            weights, pulls = chosen.weights.copy(), chosen.pulls.copy()
            arguments = lam, False, 0.1 * goal * lam, min(limit - taken, 50 * count), weights[0], pulls[0]
            taken += chosen.run.kernels.minimise_by_active_set(chosen.gram(), *arguments)
            chosen.move(weights, pulls)
            return taken
        with contextlib.suppress(np.linalg.LinAlgError):  # lam is so small that the weights swamp the identity
            return taken + newton(chosen, lam, goal, min(limit - taken, 200))
        return taken + _sweeps(chosen, lam, goal, limit - taken)

    @staticmethod
    def _worth(chosen: Chosen, lasso: bool) -> float:
        """The sweeps that would cost as much as the other method."""
        (outputs, count), matrix = chosen.weights.shape, chosen.reduced.matrix
        used, groups = int(chosen.weights.any(axis=0).sum()) or 1, len(chosen.members)
        sweep, first = outputs * used * count + 100 * groups, 0.0
        if chosen.sweeps_are_direct() and not matrix.sparse:
            sweep = outputs * (used + count) * matrix.shape[0] + 100 * groups
            first = count**2 * matrix.shape[0] / 8 if lasso or used <= matrix.shape[0] else 0.0
        elif chosen.sweeps_are_direct():
            sweep = (8 + outputs) * chosen.rows().nnz + 100 * groups
            first = (
                min(20 * chosen.rows().nnz ** 2 / matrix.shape[0], count**2 * matrix.shape[0] / 4)
                + 20 * count**2
                + _CALL
            )
        if lasso:
            return (first + used**3 / 4 + (used / 8 + 10) * used * count) / sweep
        side = min(used, matrix.shape[0])
        return (
            first
            + 5
            * (
                side**2 * count / 4
                + (outputs / 4 + 15) * min(count, outputs * groups + side) ** 2
                + groups**3 / 8
                + 3 * _CALL
            )
        ) / sweep


def _reweighting(chosen: Chosen, lam: float, goal: float, limit: int) -> int:
    """IRLS, with a test of whole groups in place of the paper's ε, and Anderson extrapolation."""
    least, idle = math.inf, 0
    iterates: list[tuple[Array, Array]] = []
    for step in range(1, limit + 1):
        _, gap, cost = chosen.sweep(lam, 0.0, 1, GATE)
        least, idle = min(least, cost), 0 if cost < least else idle + 1
        if gap <= goal or idle > _BATCH:
            return step
        point = Ridge(chosen, chosen.sizes(chosen.weights) / lam)
        chosen.move(point.weights, point.pulls)
        iterates.append((chosen.weights, chosen.pulls))
        if len(iterates) > 5:
            weights, pulls = (np.array(own) for own in zip(*iterates))
            iterates, cost = [], chosen.energy / 2 + lam * chosen.sizes(chosen.weights).sum()
            if (shares := anderson_shares(weights.reshape(len(weights), -1))) is not None:
                chosen.move(np.tensordot(shares, weights[1:], 1), np.tensordot(shares, pulls[1:], 1))
                if chosen.energy / 2 + lam * chosen.sizes(chosen.weights).sum() > cost:
                    chosen.move(weights[-1], pulls[-1])
    return limit


def _cone_programme(chosen: Chosen, lam: float, goal: float, limit: int) -> int:
    """Clarabel on `½ wᴴ (G ⊗ I) w − Re bᴴ w + lam Σ t_g` with `‖w_g‖ ≤ t_g`. Sweeps then give exact zeros."""
    clarabel, gram, outputs = optional("clarabel", "socp"), chosen.gram(), len(chosen.weights)
    linear = chosen.pulls + chosen.weights @ gram
    gram_unit, unit = gram.diagonal().real.max(), np.abs(linear).max()
    quadratic = scipy.sparse.kron(gram.real / gram_unit, scipy.sparse.eye(outputs * gram.itemsize // 8))
    if gram.dtype.kind == "c":
        quadratic += scipy.sparse.kron(gram.imag / gram_unit, np.kron(np.eye(outputs), [[0, 1], [-1, 0]]))
    count, starts = len(chosen.members), chosen.starts * (outputs * gram.itemsize // 8)
    order = np.insert(np.arange(starts[-1]), starts[:-1], starts[-1] + np.arange(count))  # each t before its group
    solution = solve_cones(
        scipy.sparse.triu(scipy.sparse.block_diag([quadratic, scipy.sparse.csc_matrix((count, count))]), format="csc"),
        np.append(-np.ascontiguousarray(linear.T).view(float), np.full(count, lam)) / unit,
        -scipy.sparse.eye(len(order), format="csr")[order].tocsc(),
        np.zeros(len(order)),
        [clarabel.SecondOrderConeT(size + 1) for size in np.diff(starts)],
        limit,
        chosen.run.threads,
    )
    weights = np.nan_to_num(solution.x[: starts[-1]]).view(gram.dtype).reshape(-1, outputs).T * (unit / gram_unit)
    chosen.move(np.ascontiguousarray(weights), linear - weights @ gram)
    taken = max(solution.iterations, 1)
    return taken + _sweeps(chosen, lam, goal, max(limit - taken, 1))


# Each with its limit of steps.
METHODS: dict[str, tuple[Callable[[], Method], int]] = {
    "newton": (Default, 500_000),
    "irls": (lambda: _reweighting, 50_000),
    "rbrs": (lambda: _sweeps, 500_000),
    "cbcs": (lambda: functools.partial(_sweeps, rule=ENTRIES), 500_000),
    "socp": (lambda: _cone_programme, 500_000),
}
