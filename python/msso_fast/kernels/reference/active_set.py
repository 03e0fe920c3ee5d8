"""Twin of cpp/sparse/active_set.hpp."""

import math

import numpy as np
import scipy.linalg

from ...core import linalg
from ...core.types import Array

_CLEAR = 1e-8
_DEPENDENT = 1e-14


def minimise_by_active_set(
    hessian: Array, lam: float, nonnegative: bool, slack: float, limit: int, x: Array, correlation: Array, /
) -> int:
    method = _ActiveSet(hessian, lam, x, correlation)
    settled = False
    for j in x.nonzero()[0].tolist():
        method.bring_in(j, x[j], False)
    while method.steps < limit:
        if not settled:
            settled = method.settle()
            continue
        may_enter = (method.signs == 0) & (hessian.diagonal() > 0)
        sizes = may_enter * (correlation if nonnegative else np.abs(correlation))
        if sizes.max(initial=0) <= lam + slack:
            break
        worst = int(sizes.argmax())
        settled = method.bring_in(worst, correlation[worst], True)
    return method.steps


class _ActiveSet:
    def __init__(self, hessian: Array, lam: float, x: Array, correlation: Array) -> None:
        self._hessian = hessian
        self._lam = lam
        self._x = x
        self._correlation = correlation
        self.signs = np.zeros(len(x))
        self.steps = 0
        self._members: Array = np.zeros(0, int)
        self._upper = np.zeros((0, 0), order="F")

    def settle(self) -> bool:
        step = self._solved(self._solved(self._excess(self._members), 1), 0)
        return self._move(1.0, self._members, step) is None

    def bring_in(self, j: int, sign: float, moving: bool) -> bool:
        self.signs[j] = np.sign(sign)
        diagonal = self._hessian[j, j]
        undisturbed = True
        while True:
            solved = self._solved(self._hessian[j, self._members], 1)
            both = np.append(self._members, j)
            pivot = max(diagonal - solved @ solved, _DEPENDENT * diagonal)
            if moving or not pivot > _CLEAR * diagonal:
                step = np.append(-self._solved(solved, 0), 1)
                slope = step @ self._excess(both)
                length = abs(slope) / pivot if pivot > 0 else math.inf
                left = self._move(length, both, -step if slope < 0 else step)
                if left == j:
                    return False
                if left is not None:
                    undisturbed = False
                    continue
            upper = np.zeros((len(both), len(both)), order="F")
            upper[:-1, :-1] = self._upper
            upper[:-1, -1] = solved
            upper[-1, -1] = math.sqrt(pivot)
            self._upper = upper
            self._members = both
            return undisturbed

    def _excess(self, chosen: Array) -> Array:
        return self._correlation[chosen] - self._lam * self.signs[chosen]

    def _solved(self, vector: Array, transposed: int) -> Array:
        return linalg.routine("trsv", float)(self._upper, vector, trans=transposed) if len(vector) else vector

    def _move(self, length: float, chosen: Array, step: Array) -> int | None:
        towards_zero = step * self.signs[chosen] < 0
        ends = np.divide(-self._x[chosen], step, out=np.full(len(step), math.inf), where=towards_zero)
        first = int(ends.argmin()) if len(ends) and ends.min() <= length else None
        change = step * (length if first is None else ends[first])
        self._x[chosen] += change
        self._correlation -= change @ self._hessian[chosen]
        self.steps += 1
        if first is None:
            return None
        self._x[chosen[first]] = self.signs[chosen[first]] = 0
        if first < (count := len(self._members)):
            upper = scipy.linalg.qr_delete(np.eye(count), self._upper, first, which="col", check_finite=False)[1]
            self._upper = np.asfortranarray(upper[:-1])
            self._members = np.delete(self._members, first)
        return int(chosen[first])
