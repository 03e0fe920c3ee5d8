"""Every sample of RF and gradient, as the variables of a descent."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core import linalg
from ...core.types import Array
from ..hardware.scanner import Scanner
from ..maps.region import Region
from ..parts.ensemble import Steps
from ..parts.modes import ChannelModes

_MODE_RIDGE = 0.05  # on the power of each mode, as the limits make the weak ones stiff
_K_UNIT = 0.25  # radians of phase across the region's RMS radius
_THROUGH_UNIT = 0.5  # radians across a slice's thickness
_ROUNDING = 1e-2  # of a magnitude at zero, over the peak of the start


@dataclass(frozen=True)
class Layout:
    """Equal samples of `dt`. RF holds for a sample, and is off in the first `lead` and the last `tail`.

    A gradient is linear between its values at the edges of the samples, and zero at both ends.
    """

    count: int
    dt: float
    lead: int
    tail: int

    @classmethod
    def of(cls, duration: float, dt: float, scanner: Scanner) -> Self:
        """The room at each end also holds what a Pulseq file adds: a zero of RF, and the gradients' delay."""
        extra = scanner.rf_dt + abs(scanner.gradient_delay)
        lead, tail = (math.ceil((time + extra) / dt - 1e-9) for time in (scanner.rf_dead_time, scanner.rf_ringdown))
        return cls(math.floor(duration / dt + 1e-9), dt, lead, tail)

    @property
    def driven(self) -> slice:
        return slice(self.lead, self.count - self.tail)


class SampleVariables:
    """The RF in the channels' modes, and then k at the middle of each sample, along the design's axes.

    Args:
        to_scanner: (3, 3), from those axes to the ones that the gradient limits hold on.
        thickness: Of the slice, if there is one.
        rf_unit: The RF of a typical sample.
        ridge: The penalty on `Σ |rf|² dt`.
        smoothness: That of `Σ (|rf[t + 1]| − |rf[t]|)² / dt`.
    """

    def __init__(
        self,
        layout: Layout,
        region: Region,
        scanner: Scanner,
        to_scanner: Array,
        thickness: float | None,
        rf_unit: float,
        ridge: float,
        smoothness: float,
    ) -> None:
        self.layout, self._ridge, self._smoothness = layout, ridge, smoothness
        driven = layout.count - layout.lead - layout.tail
        self._rounding = _ROUNDING * rf_unit
        self.modes = ChannelModes(region, _MODE_RIDGE, rf_unit * math.sqrt(driven))
        self._adjoint = np.ascontiguousarray(self.modes.to_channels.conj().T)
        self._split = 2 * driven * len(self.modes.to_channels)
        per_metre = _K_UNIT / region.spread
        per_metre = per_metre if thickness is None else np.append(per_metre, _THROUGH_UNIT / thickness)
        self.k_unit = per_metre * math.sqrt(driven) / (2 * np.pi)
        self._durations = np.full(layout.count, layout.dt)
        cycles = scanner.gamma_bar * layout.dt  # in a sample, for each T/m
        self._to_amplitudes = to_scanner / (cycles * scanner.max_gradient)
        self._to_slews = to_scanner / (cycles * scanner.max_slew * layout.dt)

    def pack(self, rf: Array, knots: Array) -> Array:
        """From RF (T, P), and the gradients at the T + 1 edges in cycles/m for each sample."""
        k = -np.cumsum(knots[:0:-1], axis=0)[::-1]
        modes = rf[self.layout.driven] @ self.modes.to_modes
        return np.append(modes.view(float), k / self.k_unit).astype(np.float32)

    def unpack(self, x: Array) -> tuple[Array, Array]:
        modes = x[: self._split].astype(float).view(complex).reshape(-1, len(self.modes.to_channels))
        rf = np.zeros((self.layout.count, self.modes.to_channels.shape[1]), complex)
        rf[self.layout.driven] = modes @ self.modes.to_channels
        k = x[self._split :].reshape(-1, 3) * self.k_unit
        knots = np.zeros((self.layout.count + 1, 3))
        knots[1:-1] = k[1:] - k[:-1]
        return rf, knots

    def waveform(self, x: Array) -> tuple[Steps, Array]:
        rf, knots = self.unpack(x)
        rises = knots[1:] - knots[:-1]
        shares = np.concatenate([knots[1:] @ self._to_amplitudes, rises @ self._to_slews])
        return Steps(rf, _sharpened(knots[:-1] + rises / 2), self._durations), shares

    def pull_back(self, x: Array, rf_slope: Array, area_slope: Array, share_slope: Array) -> Array:
        along_means = _sharpened(area_slope)
        of_amplitudes, of_slews = share_slope.reshape(2, -1, 3)
        along_rises = of_slews @ self._to_slews.T
        along_knots = (along_means[1:] + along_means[:-1]) / 2 + along_rises[:-1] - along_rises[1:]
        along_knots += of_amplitudes[:-1] @ self._to_amplitudes.T
        along_k = np.zeros((self.layout.count, 3))
        along_k[1:] = along_knots
        along_k[:-1] -= along_knots
        along_modes = rf_slope[self.layout.driven] @ self._adjoint
        return np.append(along_modes.view(float), along_k * self.k_unit)

    def penalty(self, x: Array, steps: Steps) -> tuple[float, Array]:
        dt = self.layout.dt
        penalty, slope = self._ridge * dt * linalg.energy(steps.rf), (2 * self._ridge * dt) * steps.rf
        if self._smoothness:
            sizes = np.hypot(np.abs(steps.rf), self._rounding)
            jumps = np.diff(sizes, axis=0, prepend=self._rounding, append=self._rounding)
            penalty += self._smoothness / dt * linalg.energy(jumps)
            slope -= (2 * self._smoothness / dt) * np.diff(jumps, axis=0) / sizes * steps.rf
        return penalty, slope


def _sharpened(areas: Array) -> Array:
    """A step holds its gradient, while the true one is linear. Less a twelfth of their second difference, the areas
    give each sample of RF the mean k that it truly has. The map is its own adjoint."""
    flow = (areas[1:] - areas[:-1]) / 12
    sharpened = areas.copy()
    sharpened[:-1] -= flow
    sharpened[1:] += flow
    return sharpened
