"""What the hardware can play."""

import math
from dataclasses import dataclass

import numpy as np

from ...core import checks

GAMMA_BAR = 42.577478518e6  # Hz/T, of the proton


@dataclass(frozen=True)
class Scanner:
    """Hardware limits. The defaults are those of a typical whole-body 7 T system.

    Attributes:
        max_gradient: T/m, on each axis.
        max_slew: T/m/s, on each axis.
        raster: Seconds for each sample of RF and gradient.
        rf_dead_time: Seconds without RF at the start of a pulse.
        rf_ringdown: Seconds without RF at its end.
        max_rf: Peak `|rf|`, for all channels or for each. In volts if the maps are in T/V; inf for no limit.
    """

    max_gradient: float = 70e-3
    max_slew: float = 200.0
    raster: float = 10e-6
    rf_dead_time: float = 100e-6
    rf_ringdown: float = 30e-6
    max_rf: float | tuple[float, ...] = 200.0

    def __post_init__(self) -> None:
        for name in ("max_gradient", "max_slew", "raster", "rf_dead_time", "rf_ringdown"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), zero=name.startswith("rf_")))
        peaks = tuple(checks.number("max_rf", peak, infinite=True) for peak in np.ravel(self.max_rf))
        object.__setattr__(self, "max_rf", peaks[0] if len(peaks) == 1 else peaks)

    def samples(self, duration: float) -> int:
        """The fewest samples that last `duration`."""
        return math.ceil(duration / self.raster - 1e-9)
