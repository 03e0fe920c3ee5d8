"""The RF that is played at each spoke."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array
from ..hardware.gradients import MARGIN, Lobes
from ..hardware.scanner import Scanner
from ..verifier.refusal import too_short

_HARD_PULSE = 100e-6  # s
_SAMPLES_PER_ZERO = 4


@dataclass(frozen=True)
class SubPulse:
    """A Hamming-windowed sinc on a slice-select lobe; for kT-points, a rectangle.

    A design for a slice of 60 degrees or more shapes it for its use, and sets `envelope` and `widening`.

    Attributes:
        duration: Seconds. The default gives the shortest lobe, or 100 µs for kT-points. A design for a given
            flip angle lengthens that as far as the limits on RF need, and off-resonance allows.
        time_bandwidth: Of the sinc, at least 3. Higher gives a sharper slice.
        flyback: Play every lobe with the same sign. This takes longer than bipolar lobes, but tolerates gradient
            delays, and off-resonance shifts all spokes' slices alike.
        envelope: In place of the sinc, the coefficients of `cos((2 n + 1) π t)`, for t from −1/2 to 1/2.
        widening: The factor by which the slice-select gradient is weaker than that of a small-tip sinc.
    """

    duration: float | None = None
    time_bandwidth: float = 4.0
    flyback: bool = False
    envelope: tuple[float, ...] | None = field(default=None, repr=False)
    widening: float = 1.0

    def __post_init__(self) -> None:
        if self.duration is not None:
            checks.number("duration", self.duration)
        checks.number("widening", self.widening)
        if self.envelope is not None:
            coefficients = checks.real("envelope", checks.double("envelope", self.envelope))
            object.__setattr__(self, "envelope", tuple(coefficients.ravel().tolist()))
        if checks.number("time_bandwidth", self.time_bandwidth) < 3:
            raise InputError(
                f"time_bandwidth must be at least 3, not {self.time_bandwidth}: the slice would be too thick"
            )

    def cycles(self, thickness: float) -> float:
        """The area of the slice-select gradient during the RF, in cycles/m."""
        return self.time_bandwidth / (thickness * self.widening)

    def least_duration(self, thickness: float | None, scanner: Scanner, lobes: Lobes) -> float:
        if thickness is None:
            return lobes.raster
        at_full_gradient = self.cycles(thickness) / (scanner.gamma_bar * MARGIN * lobes.max_gradient)
        least = max(at_full_gradient, _SAMPLES_PER_ZERO * self.time_bandwidth * scanner.rf_dt)
        return scanner.samples(least) * lobes.raster

    def fitted(self, thickness: float | None, scanner: Scanner, lobes: Lobes, offset: float = 0.0) -> Self:
        """This sub-pulse with a duration on the raster that the gradients can serve, `offset` metres off centre."""
        least, best = self.least_duration(thickness, scanner, lobes), _HARD_PULSE
        if thickness is not None:
            area = self.cycles(thickness) / scanner.gamma_bar
            carrier_cycles = self.cycles(thickness) * abs(offset)
            best = max(math.sqrt(2 * area / lobes.max_slew), carrier_cycles / scanner.max_carrier)
        duration = scanner.samples(self.duration or max(least, best)) * lobes.raster
        if duration < least:
            reason = f"a sub-pulse of {duration * 1e3:.3g} ms is too short for this slice and scanner"
            raise too_short(reason, "subpulse_duration", least, "make it at least {:g} ms")
        if duration > 0.1:
            raise InputError(
                f"a sub-pulse would last {duration:.3g} s; are its duration and the slice thickness in SI units?"
            )
        return replace(self, duration=duration)

    def shape(self, thickness: float | None, scanner: Scanner) -> Array:
        """The samples on the RF's raster, in tesla, that turn the magnetisation by one degree."""
        count = round((self.duration or 0.0) / scanner.rf_dt)
        shape = np.ones(count) if thickness is None else self.outline(count)
        return shape / (360 * scanner.gamma_bar * shape.sum() * scanner.rf_dt)

    def outline(self, count: int) -> Array:
        """The selective shape at the middles of that many samples, at any scale."""
        if self.envelope is not None:
            return np.asarray(self.envelope @ cosines(len(self.envelope), count))
        time = _times(count)
        return np.sinc(self.time_bandwidth * time) * (0.54 + 0.46 * np.cos(2 * np.pi * time))


def cosines(terms: int, count: int) -> Array:
    """The terms of an `envelope`, as rows of that many samples."""
    return np.cos(np.pi * np.outer(2 * np.arange(terms) + 1, _times(count)))


def _times(count: int) -> Array:
    return (np.arange(count) + 0.5) / count - 0.5
