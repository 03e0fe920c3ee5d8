"""What the hardware can play."""

import math
import numbers
import string
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from ...core import checks, slips
from ...core.errors import InputError

GAMMA_BAR = 42.577478518e6  # Hz/T, of the proton
# Magnitudes. A nucleus that precesses the other way has its senses set like a site's: see `conjugate_drive`.
NUCLEI = {
    "1H": GAMMA_BAR,
    "2H": 6.5359e6,
    "3He": 32.434e6,
    "7Li": 16.548e6,
    "13C": 10.7084e6,
    "17O": 5.7743e6,
    "19F": 40.078e6,
    "23Na": 11.2695e6,
    "31P": 17.2515e6,
    "129Xe": 11.777e6,
}
_LONGEST_DELAY = 1e-3  # s
_FAT = -3.4e-6  # its chemical shift from water


@dataclass(frozen=True)
class Scanner:
    """Hardware limits and conventions. The defaults are those of a typical whole-body 7 T system.

    Attributes:
        max_gradient: T/m, on each gradient axis.
        max_slew: T/m/s, on each gradient axis.
        raster: Seconds for each sample of RF and gradient, unless they have their own.
        rf_dead_time: Seconds without RF at the start of a pulse.
        rf_ringdown: Seconds without RF at its end.
        max_rf: Peak `|rf|`, for all channels or for each. In volts if the maps are in T/V; inf for no limit.
        rf_raster: Seconds for each sample of RF. It must divide the gradient's raster.
        gradient_raster: Seconds for each sample of a gradient.
        nucleus: Such as "1H", "23Na" or "31P". The maps and the off-resonance must be those of that nucleus.
        gradient_delay: Seconds by which the gradients come later than the RF. Pulseq export makes up for it.
        conjugate_drive: The scanner plays RF phases and frequencies in the sense opposite to the one that we assume.
        hz_per_unit: The amplitude in a Pulseq file of one unit of RF, on any channel. None takes it from the maps.
        cp_mode: The drive of each channel in its circularly polarised mode, as `rf` would hold it.
        field_strength: Tesla. It says where fat lies in frequency.
        max_carrier: The largest offset of the RF's frequency, in Hz. A slice far off centre needs a large one.
        siemens: It plays the shapes of a Pulseq file as those of an .ini. A design for Siemens' maps sets this.
        rheobase: The least dB/dt that stimulates a nerve, in T/s. It and the next are those of IEC 60601-2-33.
        chronaxie: Seconds, of a stimulus that needs twice that.
        stimulation_radius: Metres from the isocentre at which a gradient's dB/dt is taken.
    """

    max_gradient: float = 70e-3
    max_slew: float = 200.0
    raster: float = 10e-6
    rf_dead_time: float = 100e-6
    rf_ringdown: float = 30e-6
    max_rf: float | tuple[float, ...] = 200.0
    rf_raster: float | None = None
    gradient_raster: float | None = None
    nucleus: str = "1H"
    gradient_delay: float = 0.0
    conjugate_drive: bool = False
    hz_per_unit: float | None = None
    cp_mode: tuple[complex, ...] | None = field(default=None, repr=False)
    field_strength: float = 7.0
    max_carrier: float = 250e3
    siemens: bool = False
    rheobase: float = 20.0
    chronaxie: float = 360e-6
    stimulation_radius: float = 0.2

    def __post_init__(self) -> None:
        for name in ("max_gradient", "max_slew", "raster", "rf_dead_time", "rf_ringdown"):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), zero=name.startswith("rf_")))
        for name in ("rf_raster", "gradient_raster", "hz_per_unit"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.number(name, getattr(self, name)))
        for name in ("field_strength", "rheobase", "chronaxie", "stimulation_radius"):
            checks.number(name, getattr(self, name))
        checks.number("max_carrier", self.max_carrier, infinite=True)
        if self.cp_mode is not None:
            object.__setattr__(self, "cp_mode", tuple(map(complex, checks.double("cp_mode", self.cp_mode).ravel())))
        slips.check_size("max_gradient", self.max_gradient, 1.0, "T/m", "mT/m")
        slips.check_size("max_slew", self.max_slew, 5000.0, "T/m/s", "G/cm/s or mT/m/s")
        for name in ("raster", "rf_raster", "gradient_raster", "rf_dead_time", "rf_ringdown"):
            slips.check_size(name, getattr(self, name), 1e-3 if "raster" in name else 0.01, "s", "µs or ms")
        peaks = tuple(checks.number("max_rf", peak, infinite=True) for peak in np.ravel(self.max_rf))
        object.__setattr__(self, "max_rf", peaks[0] if len(peaks) == 1 else peaks)
        object.__setattr__(self, "nucleus", checked_nucleus(self.nucleus))
        if not (isinstance(self.gradient_delay, numbers.Real) and abs(self.gradient_delay) <= _LONGEST_DELAY):
            raise InputError(f"gradient_delay must be in seconds, and within 1 ms of zero, not {self.gradient_delay}")
        if not whole_ratio(self.gradient_dt, self.rf_dt):
            raise InputError(
                f"the gradient's raster of {self.gradient_dt * 1e6:g} µs must be a whole multiple of the RF's, "
                f"which is {self.rf_dt * 1e6:g} µs"
            )

    @property
    def gamma_bar(self) -> float:
        """Hz/T, of the nucleus."""
        return NUCLEI[self.nucleus]

    @property
    def fat(self) -> float | None:
        """The offset of fat from water in Hz; None for other nuclei than protons."""
        return _FAT * self.gamma_bar * self.field_strength if self.nucleus == "1H" else None

    @property
    def gradient_dt(self) -> float:
        """The gradient's raster in force."""
        return self.gradient_raster or self.raster

    @property
    def rf_dt(self) -> float:
        """The RF's raster in force."""
        return self.rf_raster or min(self.raster, self.gradient_dt)

    def samples(self, duration: float) -> int:
        """The fewest gradient samples that last `duration`."""
        return samples_of(duration, self.gradient_dt)


def checked_scanner(given: Scanner | None, siemens: bool) -> Scanner:
    """For maps that are, or are not, known to be Siemens'."""
    scanner = checks.settings("scanner", given, Scanner)
    return replace(scanner, siemens=True) if siemens else scanner


def checked_nucleus(name: str) -> str:
    """Its key in `NUCLEI`, from any letter case and with the mass number on either side."""
    for key in NUCLEI:
        mass, element = key.rstrip(string.ascii_letters), key.lstrip(string.digits)
        if str(name).replace("-", "").casefold() in (key.casefold(), (element + mass).casefold()):
            return key
    return checks.choice("nucleus", name, NUCLEI)


def samples_of(duration: float, dt: float) -> int:
    """The fewest samples that last `duration`."""
    return math.ceil(duration / dt - 1e-9)


def whole_ratio(long: float, short: float) -> int:
    """`long / short` if that is a whole number, and otherwise 0."""
    ratio = round(long / short)
    return ratio if abs(long / short - ratio) < 1e-6 * ratio else 0


def delay_step(rf_dt: float) -> float:
    """The shortest time that is whole both in RF samples and in microseconds, as a delay in Pulseq must be."""
    return Fraction(rf_dt * 1e6).limit_denominator(1000).numerator * 1e-6
