"""The limits on any sampled waveform, as an augmented Lagrangian."""

import numpy as np

from ...core.types import Array
from ..hardware.budget import Budget
from ..hardware.lagrangian import forces
from ..hardware.limits import Limits
from ..hardware.scanner import Scanner
from .ensemble import Steps

_PEAKS_TOGETHER = 30.0  # the peaks of all samples are as stiff as this many limits on a mean
_GRADIENTS_TOGETHER = 10.0


class Constraints:
    """Loads that must stay at most 1: the means, the squared peaks, and the squared shares of the gradients' limits."""

    def __init__(self, scanner: Scanner, limits: Limits, channels: int, duration: float, rho: float) -> None:
        self.budget = Budget(scanner, limits, channels, np.ones(1), 1.0, duration)  # for RF times the root of its time
        self.rho = rho
        self._multipliers: Array | float = 0.0

    def loads(self, steps: Steps, shares: Array) -> Array:
        means = self.budget.mean_loads(steps.rf * np.sqrt(steps.durations)[:, None])
        peaks = self.budget.peaks * (steps.rf.real**2 + steps.rf.imag**2)
        return np.concatenate([means, peaks.ravel(), shares.ravel() ** 2])

    def penalty(self, steps: Steps, shares: Array) -> tuple[float, Array, Array]:
        """With its slopes along the RF and the shares."""
        pushes = forces(self.loads(steps, shares), self._multipliers, self.rho)
        of_means, of_peaks, of_shares = np.split(pushes, [len(self.budget.forms), len(pushes) - shares.size])
        peak_weight, share_weight = _PEAKS_TOGETHER / steps.rf.size, _GRADIENTS_TOGETHER / max(shares.size, 100)
        total = of_means @ of_means + peak_weight * of_peaks @ of_peaks + share_weight * of_shares @ of_shares
        rf_slope = (2 * peak_weight * self.budget.peaks) * of_peaks.reshape(steps.rf.shape) * steps.rf
        if of_means.any():
            rf_slope += self.budget.mean_slope(steps.rf * steps.durations[:, None], of_means)
        return float(total) / (2 * self.rho), rf_slope, 2 * share_weight * of_shares.reshape(shares.shape) * shares

    def update(self, steps: Steps, shares: Array) -> float:
        """Take the next multipliers. Returns by how much the highest load exceeds 1."""
        loads = self.loads(steps, shares)
        self._multipliers = forces(loads, self._multipliers, self.rho)
        return max(float(loads.max()) - 1, 0.0)
