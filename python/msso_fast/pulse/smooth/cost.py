"""The cost of `design_waveform`, and L-BFGS on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core import linalg
from ...core.types import Array
from ...kernels import Run, Stop
from .encoding import Encoding

ROUNDING = 1e-2  # of |u| at zero, over its RMS
_MEMORY = 20  # steps that L-BFGS remembers
_WINDOW = 10  # steps over which the cost's change is judged
_LINEAR_STEPS = 20
_MOST_STEPS = 5000


@dataclass(frozen=True)
class SmoothCost:
    """A function of u, which is (P, T)."""

    encoding: Encoding
    data: Array
    ridge: float
    smoothness: float

    def gain(self, u: Array) -> float:
        return float(np.vdot(self.data, self.encoding.excitation(u)).real)

    def __call__(self, u: Array, rounding: float) -> tuple[float, Array]:
        """The cost and its slope, with `|u|` rounded off at zero."""
        residual = self.encoding.excitation(u) - self.data
        sizes = np.sqrt(u.real**2 + u.imag**2 + rounding**2)
        jumps = np.diff(sizes, prepend=rounding, append=rounding)
        slope = self.encoding.adjoint(residual) + (self.ridge - self.smoothness * np.diff(jumps) / sizes) * u
        penalties = self.ridge * linalg.energy(u) + self.smoothness * linalg.energy(jumps)
        return linalg.energy(residual) + penalties, 2 * slope


class _Rested(Exception):
    """Ends a descent from within its cost."""


def minimise(cost: Callable[[Array], tuple[float, Array]], u: Array, steps: int, run: Run) -> Stop:
    """L-BFGS on u, in place."""
    x = u.reshape(-1).view(float)
    trial, slope = np.empty((2, len(x)))

    def evaluate() -> float:
        value, slope.view(complex).reshape(u.shape)[...] = cost(trial.view(complex).reshape(u.shape))
        return value

    return Stop(run.kernels.minimise_function(evaluate, x, trial, slope, steps, _MEMORY, 1e-9)[1])


def descend(
    cost: SmoothCost, density: Array, tol: float, max_iter: int | None, run: Run
) -> tuple[Array, list[float], bool]:
    """From a rough design with a quadratic penalty. Returns u, the falling costs, and whether they came to rest.

    The cost curves more along samples that crowd in k-space, so each variable is scaled by the root of its `density`.
    """
    u = _quadratic_start(cost)
    unit, power = math.sqrt(linalg.energy(u)), linalg.energy(cost.data)
    if unit == 0:
        return u, [power], True
    scale = unit * np.sqrt(np.median(density) / density)
    rounding, history, best = ROUNDING * unit / math.sqrt(u.size), [math.inf], u.copy()

    def watched(trial: Array) -> tuple[float, Array]:
        value, slope = cost(scale * trial, rounding)
        if value < history[-1]:
            history.append(value)
            best[...] = scale * trial
            if len(history) > _WINDOW + 1:
                change = (history[-1 - _WINDOW] / value - 1) / _WINDOW
                if change <= tol:
                    raise _Rested
                run.report(math.log(change) / math.log(tol) if 0 < tol < 1 else 0.0)
        return value / power, scale / power * slope

    try:
        converged = minimise(watched, u / scale, max_iter or _MOST_STEPS, run) == Stop.CONVERGED
    except _Rested:
        converged = True
    return best, history[1:], converged


def _quadratic_start(cost: SmoothCost) -> Array:
    """Conjugate gradients, with jumps in u penalised in the place of jumps in its magnitude."""
    residual = cost.encoding.adjoint(cost.data).astype(complex, order="C")
    u, direction, size = np.zeros_like(residual), residual.copy(), linalg.energy(residual)
    for _ in range(_LINEAR_STEPS):
        if size == 0:
            break
        product = cost.encoding.adjoint(cost.encoding.excitation(direction)) + cost.ridge * direction
        product -= cost.smoothness * np.diff(direction, 2, prepend=0, append=0)
        step = size / np.vdot(direction, product).real
        u += step * direction
        residual -= step * product
        size, last = linalg.energy(residual), size
        direction = residual + size / last * direction
    return u
