"""Newton's method on the IRLS weights, after sweeps for as long as those are the faster way."""

import math
from collections.abc import Iterator

import numpy as np

from ...core import linalg
from ...core.types import Array
from ...kernels import Run
from .reweighted import Reweighted, factoring_work, reweighted
from .shrinkage import RowShrinkage
from .solver import Solver
from .state import State

_ROUNDING = 1e-13
_DAMPING = 1e-11  # of the Hessian's diagonal; it moves no optimum
_NEAR = 3e-3  # a gap below which a step hardly changes the factorisation
_PATIENCE = 5  # steps that lower neither the cost nor the gap


class Newton(Solver):
    """Minimise the smooth, convex `f(v) = ½ dataᴴ r + ½ lam² Σ v_n` over the weights `v ≥ 0` of `Reweighted`.

    The gradient is `½ (lam² − ‖c_n‖²)` with `c_n = C_nᴴ r`. Neither r nor the Hessian depends on lam, so along
    a path the first step for each lam reuses the last factorisation, and acts as a predictor.
    """

    max_iter = 500

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._point: Reweighted | None = None

    def steps(self, lam: float, tol: float) -> Iterator[None]:
        state = self.state
        try:
            if self._point is None:
                self._move(reweighted(state.set, linalg.norms(state.rows) / lam))
            least, idle = state.gap(lam), 0
            # A step about squares the gap, so the solve need be no more accurate than that.
            while idle < _PATIENCE and (fall := self._step(lam, 1e-3 * max(least**2, tol, 1e-9))) is not None:
                self.left -= 1
                yield
                gap = state.gap(lam)
                least, idle = min(least, gap), 0 if gap < least or fall > _ROUNDING else idle + 1
        except np.linalg.LinAlgError:  # lam is so small that the weights swamp the identity
            yield

    def _move(self, point: Reweighted) -> None:
        self._point = point
        self.state.move(point.rows, point.residual)

    def _step(self, lam: float, accuracy: float) -> float | None:
        """Take one step, and return the relative fall of f; None if f cannot be lowered."""
        state, point = self.state, self._point
        assert point is not None
        kept, _ = state.admit(lam, max(8, int(np.count_nonzero(point.weights)) // 2))
        weights = np.zeros(len(state.set))
        weights[: len(kept)] = point.weights[kept]
        scores = state.scores[state.set.indices]
        places = ((weights > 0) | (scores > lam)).nonzero()[0]
        hessian = point.curvature(places, state.correlations[state.set.indices])
        direction, slope = newton_direction(hessian, scores[places], weights[places], lam, state.problem.run)
        value, length = self._value(point, lam), 1.0
        near = point if state.gap(lam) < _NEAR else None
        for _ in range(30):
            trial = weights.copy()
            trial[places] = np.maximum(weights[places] + length * direction, 0)
            candidate = reweighted(state.set, trial, accuracy, near)
            fall = value - self._value(candidate, lam)
            if fall >= -1e-4 * length * slope - _ROUNDING * value:
                self._move(candidate)
                return fall / value
            length = shorter_step(length, slope, fall)
        return None

    @staticmethod
    def _value(point: Reweighted, lam: float) -> float:
        """f, as the ridge cost at its minimum: errors of the solve enter that only squared."""
        active = point.weights > 0
        sizes, weights = linalg.norms(point.rows)[active], point.weights[active]
        return (linalg.energy(point.residual) + float((sizes**2 / weights + lam**2 * weights).sum())) / 2


def shorter_step(length: float, slope: float, fall: float) -> float:
    """Near the minimum of the parabola through a step that failed."""
    return length * min(0.5, max(0.1, slope * length / (2 * (fall + slope * length) or 1.0)))


def newton_direction(hessian: Array, scores: Array, weights: Array, lam: float, run: Run) -> tuple[Array, float]:
    """The step to the minimum of the quadratic model, and the slope of f along it.

    `1 / ‖c_n‖` is nearly linear in the weights, so Newton on `1 / ‖c_n‖ = 1 / lam` is tried first. With more
    active blocks than data, or with equal ones, the Hessian is singular, which the active-set method allows.
    """
    hessian = linalg.add_to_diagonal(np.ascontiguousarray(hessian), _DAMPING * np.abs(hessian.diagonal()))
    gradient = (lam**2 - scores**2) / 2
    for model in (scores**2 * (1 - scores / lam), gradient):
        best, slack = weights.copy(), 1e-6 * np.abs(model).max(initial=0)
        run.kernels.minimise_by_active_set(hessian, 0.0, True, slack, 10 * len(best) + 10, best, -model)
        direction = best - weights
        if (slope := float(gradient @ direction)) < 0:
            break
    return direction, slope


class _ImpatientSweeps(RowShrinkage):
    """RBRS that gives up once its rate says that Newton would finish sooner."""

    def gives_up(self, gaps: list[float], work: float, tol: float) -> bool:
        if len(gaps) < 2:
            return False
        chosen = self.state.set
        # Four steps. A factorisation runs about six times faster than a sweep, and a step's calls cost some too.
        products = 6 * len(chosen) * chosen.width * chosen.length
        newton_work = 4 * (min(factoring_work(chosen, len(chosen))) / 6 + products + 1e6)
        rate = math.log(gaps[0] / gaps[-1]) / (len(gaps) - 1)
        batches_left = math.log(gaps[-1] / max(tol, 1e-16)) / rate if rate > 0 else math.inf
        return min(batches_left, 4 * (len(gaps) + 1)) * 1.2 * work > newton_work and batches_left > 1


class SweepsThenNewton(Solver):
    """The default. Sweeps win on well-conditioned blocks; once they slow down, Newton takes the rest of the path."""

    max_iter = 100_000

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._solver: Solver = _ImpatientSweeps(state)

    def steps(self, lam: float, tol: float) -> Iterator[None]:
        if not isinstance(self._solver, Newton):
            yield from self._delegate(lam, tol)
            self._solver = Newton(self.state)
        self.left = min(self.left, Newton.max_iter)
        yield from self._delegate(lam, tol)

    def _delegate(self, lam: float, tol: float) -> Iterator[None]:
        self._solver.left = self.left
        for _ in self._solver.steps(lam, tol):
            self.left = self._solver.left
            yield
