"""Magnitudes and phases, with the running residuals that the sweeps keep."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ..core import linalg
from ..core.types import Array
from .problem import Problem

_TINY = 1e-300  # its inverse is finite


def phases_of(x: Array, fallback: Array | float = 1.0) -> Array:
    """`x / |x|`, or the fallback where x is zero."""
    return np.divide(x, np.abs(x), out=np.full(x.shape, fallback, x.dtype), where=x != 0)


def _compressed(matrix: Any) -> tuple[Array, Array, Array]:
    return matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)


class Point:
    """`x = magnitudes · phases`. With `gram` the sweeps keep `Aᴴ (data − A x)`, and without it `data − A x`."""

    def __init__(self, problem: Problem, x: Array, gram: bool) -> None:
        self.problem = problem
        self.magnitudes = np.abs(x)
        self.phases = phases_of(x)
        self._gram = gram
        kernels = problem.run.kernels
        columns = problem.columns
        self._term: tuple[Any, ...]
        self._sweep_phases: Callable[..., None]
        self._sweep_magnitudes: Callable[..., None]
        if scipy.sparse.issparse(columns) and not gram:
            self._term = (*_compressed(columns), problem.energies)
            self._sweep_phases = kernels.sweep_sparse_phases
            self._sweep_magnitudes = kernels.sweep_sparse_magnitudes
        else:
            self._term = (problem.gram if gram else columns, problem.energies, gram)
            self._sweep_phases = kernels.sweep_phases
            self._sweep_magnitudes = kernels.sweep_magnitudes
        self._pull = problem.correlate(problem.data)
        self._energy = linalg.energy(problem.data)
        self._penalty = (*_compressed(problem.real_penalty), problem.penalty_diagonal)
        self.refresh()

    @property
    def x(self) -> Array:
        return self.magnitudes * self.phases

    def refresh(self) -> None:
        """Recompute the residuals, which sheds the rounding that they have gathered."""
        self.running = self._pull - self.x @ self.problem.gram if self._gram else self.problem.residual(self.x)
        self.roughness = self.problem.real_penalty @ self.magnitudes

    def restart(self, x: Array, data: Array) -> None:
        """From x, on other data. Not with `gram`."""
        self.problem.data = data
        self.magnitudes = np.abs(x)
        self.phases = phases_of(x, self.phases)
        self.refresh()

    def cost(self) -> float:
        return self._cost(self.x, self.running, self.roughness)

    def sweep_phases(self) -> None:
        floor = 1e-14 * self._energy**0.5
        self._sweep_phases(*self._term, self.running, self.phases, self.magnitudes, floor)

    def sweep_magnitudes(self) -> None:
        self._sweep_magnitudes(*self._term, self.running, self.phases, self.magnitudes, *self._penalty, self.roughness)

    def move_if_better(self, x: Array, running: Array) -> bool:
        """Go to x, whose running residual is given, if that lowers the cost."""
        magnitudes = np.abs(x)
        roughness = self.problem.real_penalty @ magnitudes
        if better := self._cost(x, running, roughness) < self.cost():
            self.magnitudes = magnitudes
            self.phases = x * (1 / magnitudes) if magnitudes.min() > _TINY else phases_of(x, self.phases)
            self.running = running
            self.roughness = roughness
        return better

    def _cost(self, x: Array, running: Array, roughness: Array) -> float:
        misfit = self._energy - np.vdot(x, self._pull + running).real if self._gram else linalg.energy(running)
        return max(float(misfit), 0.0) + linalg.energy(roughness)
