"""Twins of cpp/sparse/gap.hpp."""

import numpy as np

from ...core import linalg
from ...core.types import Array


def group_norms(array: Array, starts: Array) -> Array:
    energies = linalg.column_energies(array)
    return np.sqrt(np.add.reduceat(energies, starts[:-1]) if len(energies) else energies)


def duality_gap(
    starts: Array, lam: float, weights: Array, correlations: Array, residual_energy: float, elsewhere: float, /
) -> float:
    shrink = lam / group_norms(correlations, starts).max(initial=max(lam, elsewhere))
    misfit = max(residual_energy, 0.0) / 2
    penalty = lam * group_norms(weights, starts).sum()
    gap = (1 - shrink) ** 2 * misfit + penalty - shrink * np.vdot(weights, correlations).real
    return float(max(gap, 0.0) / (misfit + penalty)) if misfit + penalty > 0 else 0.0
