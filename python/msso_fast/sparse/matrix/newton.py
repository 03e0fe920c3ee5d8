"""Newton's method on the IRLS weights, for one matrix. `convex/newton.py` has the derivation.

With `S = I + A diag(v) Aᴴ` and the pulls `Z = Aᴴ S⁻¹ data`, the Hessian is `(Aᴴ S⁻¹ A) ∘ conj(Z Zᴴ)`, summed over
groups. S is the same for all outputs.
"""

import numpy as np

from ...core import linalg
from ...core.types import Array
from ..convex.newton import newton_direction, shorter_step
from .chosen import Chosen

_ROUNDING = 1e-14
_PATIENCE = 4  # steps that lower neither the cost nor the gap


class Ridge:
    """The minimum of `‖residual‖² + Σ ‖weights_g‖² / v_g`, factorised on the cheaper side.

    It is found as a change of the present weights, so that rounding errors shrink with that change.
    """

    def __init__(self, chosen: Chosen, v: Array) -> None:
        self.v, self._chosen, each = v, chosen, chosen.each_column(v)
        self._active = active = each.nonzero()[0]
        self._roots = roots = np.sqrt(each[active])
        self._rows = rows = chosen.dense_rows() if chosen.reduced.matrix.shape[0] < len(active) else None

        def fall_of_pulls(change: Array, where: Array) -> Array:
            return change @ chosen.gram()[where] if rows is None else ((change @ rows[where]).conj() @ rows.T).conj()

        weights, pulls = chosen.weights * (each > 0), chosen.pulls
        if len(dropped := ((each == 0) & chosen.weights.any(axis=0)).nonzero()[0]):
            pulls = pulls + fall_of_pulls(chosen.weights[:, dropped], dropped)
        if len(active):
            excess = pulls[:, active] * roots - weights[:, active] / roots
            if self._rows is None:
                inner = chosen.gram().take(active, axis=0).take(active, axis=1) * roots[:, None] * roots
                self._factor = linalg.Cholesky(linalg.add_to_diagonal(inner, 1).T)
                change = self._factor.solve_rows(excess) * roots
            else:
                scaled = self._rows[active] * roots[:, None]
                self._factor = linalg.Cholesky(linalg.add_to_diagonal(linalg.outer_sum(scaled), 1))
                change = (excess - self._factor.solve_rows(excess @ scaled) @ scaled.conj().T) * roots
            weights[:, active] += change
            pulls = pulls - fall_of_pulls(change, active)
        self.weights, self.pulls = weights, pulls
        self.energy = chosen.energy - float(np.vdot(weights - chosen.weights, pulls + chosen.pulls).real)

    def value(self, lam: float) -> float:
        used = self.v > 0
        return (
            self.energy
            + float((self._chosen.sizes(self.weights)[used] ** 2 / self.v[used]).sum())
            + lam**2 * self.v.sum()
        ) / 2

    def hessian(self, wanted: Array) -> Array:
        """On the groups where `wanted` is true."""
        chosen = self._chosen
        columns, sizes = chosen.each_column(wanted).nonzero()[0], np.diff(chosen.starts)[wanted]
        pulls, starts = self.pulls[:, columns], np.cumsum(sizes) - sizes

        def over_groups(array: Array, axis: int) -> Array:
            return array if chosen.singles else np.add.reduceat(array, starts, axis)

        def contracted(gram: Array) -> Array:
            return over_groups(over_groups((gram * (pulls.T @ pulls.conj())).real, 1), 0)

        if self._rows is not None:
            rows, sign, whole = self._rows[columns], 1, np.zeros(1)
        else:
            own = chosen.gram().take(columns, axis=0)
            rows, sign, whole = own.take(self._active, axis=1) * self._roots, -1, contracted(own.take(columns, axis=1))
            if not len(self._active):
                return whole
        if len(pulls) * len(starts) >= len(columns):
            white = self._factor.whiten(rows)
            return whole + sign * contracted(white @ white.conj().T)
        # With few outputs and wide groups, sum over each group first.
        parts = np.hstack([self._factor.whiten(over_groups(rows * own[:, None], 0)) for own in pulls])
        return whole + sign * (parts @ parts.conj().T).real


def newton(chosen: Chosen, lam: float, goal: float, limit: int) -> int:
    """Step until the gap on the chosen groups is at most `goal`, or can fall no more. Returns the steps taken."""
    point, least, idle = Ridge(chosen, chosen.sizes(chosen.weights) / lam), np.inf, 0
    for step in range(limit):
        scores = chosen.sizes(point.pulls)
        wanted = (point.v > 0) | (scores > lam)
        direction, slope = newton_direction(point.hessian(wanted), scores[wanted], point.v[wanted], lam, chosen.run)
        value, length = point.value(lam), 1.0
        for _ in range(30):
            v = point.v.copy()
            v[wanted] = np.maximum(v[wanted] + length * direction, 0)
            fall = value - (trial := Ridge(chosen, v)).value(lam)
            if fall >= -1e-4 * length * slope - 10 * _ROUNDING * value:
                break
            length = shorter_step(length, slope, fall)
        else:
            return step + 1
        chosen.move((point := trial).weights, trial.pulls)
        gap = chosen.gap(lam)
        least, idle = min(least, gap), 0 if gap < least or fall > _ROUNDING * value else idle + 1
        if gap <= goal or idle == _PATIENCE:
            return step + 1
    return limit
