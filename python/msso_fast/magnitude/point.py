"""Magnitudes and phases, with the running residuals that the sweeps keep."""

import numpy as np

from ..core import linalg
from ..core.types import Array
from .problem import Problem


def phases_of(x: Array, fallback: Array | float = 1.0) -> Array:
    """`x / |x|`, or the fallback where x is zero."""
    return np.divide(x, np.abs(x), out=np.full(x.shape, fallback, x.dtype), where=x != 0)


class Point:
    """`x = magnitudes · phases`. With `gram` the sweeps keep `Aᴴ (data − A x)`, and without it `data − A x`."""

    def __init__(self, problem: Problem, x: Array, gram: bool) -> None:
        self.problem, self._gram = problem, gram
        self.magnitudes, self.phases = np.abs(x), phases_of(x)
        self._term = (problem.gram if gram else problem.columns, problem.energies, gram)
        self._pull, self._energy = problem.correlate(problem.data), linalg.energy(problem.data)
        penalty = problem.real_penalty
        stiffness = np.asarray(penalty.multiply(penalty).sum(axis=0), float).ravel()
        self._penalty = (penalty.data, penalty.indices.astype(np.int64), penalty.indptr.astype(np.int64), stiffness)
        self.refresh()

    @property
    def x(self) -> Array:
        return self.magnitudes * self.phases

    def refresh(self) -> None:
        """Recompute the residuals, which sheds the rounding that they have gathered."""
        self.running = self._pull - self.x @ self.problem.gram if self._gram else self.problem.residual(self.x)
        self.roughness = self.problem.real_penalty @ self.magnitudes

    def cost(self) -> float:
        return self._cost(self.x, self.running, self.roughness)

    def sweep_phases(self) -> None:
        floor = 1e-14 * self._energy**0.5
        self.problem.run.kernels.sweep_phases(*self._term, self.running, self.phases, self.magnitudes, floor)

    def sweep_magnitudes(self) -> None:
        kernel = self.problem.run.kernels.sweep_magnitudes
        kernel(*self._term, self.running, self.phases, self.magnitudes, *self._penalty, self.roughness)

    def move_if_better(self, x: Array, running: Array) -> bool:
        """Go to x, whose running residual is given, if that lowers the cost."""
        roughness = self.problem.real_penalty @ np.abs(x)
        if better := self._cost(x, running, roughness) < self.cost():
            self.magnitudes, self.phases = np.abs(x), phases_of(x, self.phases)
            self.running, self.roughness = running, roughness
        return better

    def _cost(self, x: Array, running: Array, roughness: Array) -> float:
        misfit = self._energy - np.vdot(x, self._pull + running).real if self._gram else linalg.energy(running)
        return max(float(misfit), 0.0) + linalg.energy(roughness)
