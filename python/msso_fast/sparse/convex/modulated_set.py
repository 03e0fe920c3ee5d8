"""The working set of systems that are one matrix with scaled rows, as in pulse design."""

import functools
from typing import Any

import numpy as np

from ...core import linalg
from ...core.types import Array
from ...kernels import Run
from ..algebra.groups import Groups
from ..algebra.modulated import ModulatedSystems
from .reduced import Reduced
from .working_set import WorkingSet, weighted_outer_sum


class ModulatedSet(WorkingSet):
    """Works through carriers and envelopes, for a P-th of the work."""

    def __init__(self, reduced: Reduced, groups: Groups, run: Run, systems: ModulatedSystems) -> None:
        super().__init__(reduced, groups, run)
        self._systems = systems
        self._carriers = systems.carriers(self.members)
        self._unit = float(np.abs(systems.envelopes).max()) or 1.0  # keeps both factors within single precision
        envelopes = systems.envelopes / self._unit
        self._envelope_sum = functools.cache(lambda dtype: linalg.outer_sum(envelopes.astype(dtype)))

    def change(self, kept: Array | None, new: Array, correlations: Array) -> None:
        super().change(kept, new, correlations)
        carriers = self._carriers if kept is None else self._carriers[kept]
        self._carriers = np.concatenate([carriers, self._systems.carriers(new)])

    def _narrow(self, kept: Array) -> None:
        self._carriers = self._carriers[kept]

    def residual(self, weights: Array) -> Array:
        envelopes = self._systems.envelopes
        by_system = weights.reshape(-1, len(envelopes)).T @ self._carriers
        return self.reduced.data - (by_system * envelopes).sum(axis=0)

    def correlate(self, residual: Array) -> Array:
        return (self._carriers @ (self._systems.envelopes * residual.conj()).T).conj().reshape(1, -1)

    def images(self, factors: Array, wanted: Array) -> Array:
        return (factors.reshape(len(wanted), -1)[wanted] @ self._systems.envelopes) * self._carriers[wanted]

    def covariance(self, variances: Array, dtype: Any) -> Array:
        covariance = weighted_outer_sum(self._carriers, variances * self._unit**2, dtype)
        covariance *= self._envelope_sum(dtype)
        return covariance

    def covariance_terms(self, groups: int, columns: int) -> int:
        return groups


def working_set(reduced: Reduced, groups: Groups, run: Run) -> WorkingSet:
    """An empty set, of the kind that suits the matrix."""
    systems = getattr(reduced.matrix, "systems", None)
    if isinstance(systems, ModulatedSystems) and reduced.plain:
        return ModulatedSet(reduced, groups, run, systems)
    return WorkingSet(reduced, groups, run)
