"""The RF that is played at each spoke."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array
from .gradients import MARGIN, Lobes
from .scanner import Scanner

_HARD_PULSE = 100e-6  # s
_SAMPLES_PER_ZERO = 4


@dataclass(frozen=True)
class SubPulse:
    """A Hamming-windowed sinc on a slice-select lobe; for kT-points, a rectangle.

    Attributes:
        duration: Seconds. The default gives the shortest lobe, or 100 µs for kT-points. A design for a given
            flip angle lengthens that, up to 1.2 ms, if the limits on RF need it.
        time_bandwidth: Of the sinc, at least 3. Higher gives a sharper slice.
        flyback: Play every lobe with the same sign. This takes longer than bipolar lobes, but tolerates gradient
            delays, and off-resonance shifts all spokes' slices alike.
    """

    duration: float | None = None
    time_bandwidth: float = 4.0
    flyback: bool = False

    def __post_init__(self) -> None:
        if self.duration is not None:
            checks.number("duration", self.duration)
        if checks.number("time_bandwidth", self.time_bandwidth) < 3:
            raise InputError(
                f"time_bandwidth must be at least 3, not {self.time_bandwidth}: the slice would be too thick"
            )

    def fitted(self, thickness: float | None, scanner: Scanner, lobes: Lobes, offset: float = 0.0) -> Self:
        """This sub-pulse with a duration on the raster that the gradients can serve, `offset` metres off centre."""
        least, best = lobes.raster, _HARD_PULSE
        if thickness is not None:
            area = self.time_bandwidth / (scanner.gamma_bar * thickness)
            least = max(area / (MARGIN * lobes.max_gradient), _SAMPLES_PER_ZERO * self.time_bandwidth * scanner.rf_dt)
            carrier_cycles = scanner.gamma_bar * area * abs(offset)
            best = max(math.sqrt(2 * area / lobes.max_slew), carrier_cycles / scanner.max_carrier)
        least = scanner.samples(least) * lobes.raster
        duration = scanner.samples(self.duration or max(least, best)) * lobes.raster
        if duration < least:
            raise InputError(
                f"a sub-pulse of {duration * 1e3:.3g} ms is too short for this slice and scanner; "
                f"make it at least {least * 1e3:.3g} ms"
            )
        if duration > 0.1:
            raise InputError(
                f"a sub-pulse would last {duration:.3g} s; are its duration and the slice thickness in SI units?"
            )
        return replace(self, duration=duration)

    def shape(self, thickness: float | None, scanner: Scanner) -> Array:
        """The samples on the RF's raster, in tesla, that turn the magnetisation by one degree."""
        count = round((self.duration or 0.0) / scanner.rf_dt)
        time = (np.arange(count) + 0.5) / count - 0.5
        window = 0.54 + 0.46 * np.cos(2 * np.pi * time)
        shape = np.ones(count) if thickness is None else np.sinc(self.time_bandwidth * time) * window
        return shape / (360 * scanner.gamma_bar * shape.sum() * scanner.rf_dt)
