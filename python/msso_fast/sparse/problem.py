"""A checked sparse approximation problem."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core import checks, memory
from ..core.errors import InputError
from ..core.types import Array, ArrayLike
from ..kernels import Run
from .systems import DenseSystems, SharedSystem, Systems


@dataclass(frozen=True)
class Problem:
    """`data ≈ Σ_n C_n h_n`. Fits on a chosen support minimise `‖residual‖² + ridge ‖h‖²`."""

    systems: Systems
    data: Array
    run: Run
    ridge: float = 0.0

    @classmethod
    def checked(cls, systems: ArrayLike | Systems, data: ArrayLike, run: Run) -> Self:
        """The problem that a user's arguments describe."""
        values = checks.double("data", data)
        if not isinstance(systems, Systems):
            systems = _as_systems(checks.numeric("systems", systems), values)
        if values.size != systems.shape[1] or not (isinstance(systems, SharedSystem) or values.size in values.shape):
            raise InputError(
                f"data has shape {values.shape} but systems (P, M, N) has {systems.shape}; "
                f"data must be ({systems.shape[1]},)"
            )
        return cls(systems, checks.packed(values.ravel(), systems.dtype), run)

    def weights(self, support: Array, rows: Array) -> Array:
        """The (P, N) weights whose columns `support` are `rows`."""
        weights = np.zeros(self.systems.shape[::2], self.data.dtype)
        weights[:, support] = rows.T
        return weights


def _as_systems(array: Array, data: Array) -> Systems:
    if array.ndim not in (2, 3):
        raise InputError(f"systems has shape {array.shape}; it must be (P, M, N), or (M, N) for a single system")
    dtype = checks.double_type(array, data)
    memory.require(array.size * np.dtype(dtype).itemsize, "systems in double precision")
    array = checks.finite("systems", checks.packed(array, dtype))
    if array.ndim == 3:
        return DenseSystems(array)
    if data.ndim != 2 or data.size == len(array):
        return DenseSystems(array[None])
    if data.shape[1] != len(array):
        raise InputError(
            f"data has shape {data.shape} but the system has {len(array)} rows; several outputs are "
            f"(P, {len(array)})" + ("; is it transposed?" if len(data) == len(array) else "")
        )
    return SharedSystem(array, len(data))
