"""Systems of the form `systems[p] = diag(envelopes[p]) · carriers`, as in pulse design."""

from abc import abstractmethod

import numpy as np

from ...core.types import Array
from ...kernels import Run
from .systems import DenseSystems, Systems

_WORTH_A_LOOK = 1 << 17  # elements
_ROUNDING = 4e-15


class ModulatedSystems(Systems):
    """Column n of system p is `envelopes[p] * carrier n`, so products need only the M × N carriers."""

    envelopes: Array  # (P, M)

    @abstractmethod
    def carriers(self, indices: Array) -> Array:
        """(len(indices), M)."""

    def fill(self, indices: Array, blocks: Array, run: Run) -> None:
        np.multiply(self.carriers(indices)[:, None], self.envelopes, out=blocks)


class _Factored(ModulatedSystems):
    def __init__(self, envelopes: Array, carriers: Array) -> None:
        self.envelopes = envelopes
        self._carriers = carriers
        self.dtype = carriers.dtype
        self.shape = (len(envelopes), len(carriers), carriers.shape[1])

    def carriers(self, indices: Array) -> Array:
        return self._carriers.T[indices]

    def multiply(self, vectors: Array, run: Run) -> Array:
        width, length, count = self.shape
        modulated = self.envelopes[:, None] * vectors
        products = modulated.reshape(-1, length) @ self._carriers
        return products.reshape(width, len(vectors), count)


def factored(systems: Systems) -> Systems:
    """A large array in factored form, if every entry agrees with that form to rounding; or else the same systems."""
    if not isinstance(systems, DenseSystems) or systems.shape[0] == 1 or systems.array.size < _WORTH_A_LOOK:
        return systems
    array = systems.array
    rows = np.arange(systems.shape[1])
    first = array[:, :, 0]
    strongest = np.abs(first).argmax(axis=0)
    leading = first[strongest, rows]
    envelopes = np.divide(first, leading, out=np.zeros_like(first), where=leading != 0)

    def agrees(part: Array, carriers: Array) -> bool:
        bound = _ROUNDING * (np.abs(carriers.real) + np.abs(carriers.imag))
        for system, envelope in zip(part, envelopes):
            error = system - envelope[:, None] * carriers
            if (np.abs(error.real) > bound).any() or (np.abs(error.imag) > bound).any():
                return False
        return True

    if not agrees(array[:, :, -1:], array[strongest, rows, -1:]):  # one column settles most cases
        return systems
    carriers = array[strongest, rows]
    return _Factored(envelopes, carriers) if agrees(array, carriers) else systems
