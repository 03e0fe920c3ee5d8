"""A checked problem with several systems."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ...core import checks, linalg, memory
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ...kernels import Basis, Candidates, Run
from ..fit import Fit, support_of
from .groups import Groups
from .matrices import BlockMatrix
from .matrix_problem import EXACT, MatrixProblem
from .modulated import factored
from .systems import DenseSystems, Systems


@dataclass(frozen=True)
class SystemsProblem:
    """`data ≈ Σ_n C_n h_n`. Fits on a chosen support minimise `‖residual‖² + ridge ‖h‖²`."""

    systems: Systems
    data: Array
    run: Run
    ridge: float = 0.0
    rounding: float = field(init=False)  # the residual norm of an exact fit

    def __post_init__(self) -> None:
        object.__setattr__(self, "rounding", EXACT * math.sqrt(linalg.energy(self.data)))

    @classmethod
    def checked(cls, systems: ArrayLike | Systems, data: ArrayLike, run: Run) -> Self:
        """The problem that a user's arguments describe."""
        values = checks.double("data", data)
        if not isinstance(systems, Systems):
            systems = _as_systems(checks.numeric("systems", systems), values)
        if values.size != systems.shape[1] or values.size not in values.shape:
            raise InputError(
                f"data has shape {values.shape} but systems (P, M, N) has {systems.shape}; "
                f"data must be ({systems.shape[1]},)"
            )
        return cls(systems, checks.packed(values.ravel(), systems.dtype), run)

    @property
    def count(self) -> int:
        return self.systems.shape[2]

    def as_matrix(self) -> MatrixProblem:
        """The blocks side by side, each a group. The ridge is left out."""
        width, length, count = self.systems.shape
        matrix = BlockMatrix(factored(self.systems), self.run)
        groups = Groups(count, np.arange(count).repeat(width) if width > 1 else None)
        data = self.data[None]
        return MatrixProblem(matrix, data, matrix.correlate(data), groups, self.run, length, systems=width)

    def candidates(self, basis: Basis) -> Candidates:
        return self.run.kernels.Candidates(basis)

    def basis(self, capacity: int) -> Basis:
        """An empty basis with room for that many blocks."""
        width, length, _ = self.systems.shape
        columns = capacity * width
        length += columns if self.ridge else 0
        memory.require(
            2 * min(length, columns) * (length + columns) * self.data.itemsize, f"a basis of {capacity} blocks"
        )
        return self.run.kernels.Basis(self.systems.operand(self.run), self.data, self.ridge, capacity, self.run.threads)

    def fit(self, basis: Basis, method: str, history: ArrayLike) -> Fit:
        """The least-squares fit on the blocks of `basis`."""
        weights = np.zeros(self.systems.shape[::2], self.data.dtype)
        norm = basis.fit(weights)
        return Fit(weights, support_of(weights), norm, method, np.array(history, float))


def _as_systems(array: Array, data: Array) -> Systems:
    dtype = checks.double_type(array, data)
    memory.require(array.size * np.dtype(dtype).itemsize, "systems in double precision")
    return DenseSystems(checks.finite("systems", checks.packed(array, dtype)).reshape(-1, *array.shape[-2:]))
