"""What the writers take, and what the readers give."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...core.errors import InputError, warn
from ...core.types import Array
from ..hardware.scanner import Scanner
from ..maps.geometry import SCANNER_FRAME, Slab

OUTDATED = (
    "by version 0.3 or earlier, which misread their signs and axes, so it does not play as reported; design it again"
)
LARGEST_TURN = 1 / 32  # cycles of a carrier in one sample; holding it then loses 0.16 % of the flip angle


class Playable(Protocol):
    """The fields of `Waveforms` that go into a file."""

    @property
    def rf(self) -> Array: ...
    @property
    def gradient(self) -> Array: ...
    @property
    def dt(self) -> float: ...
    @property
    def scanner(self) -> Scanner: ...
    @property
    def hz_per_unit(self) -> float: ...
    @property
    def flip(self) -> float | None: ...
    @property
    def slab(self) -> Slab | None: ...
    @property
    def on_scanner(self) -> bool: ...
    @property
    def tilt(self) -> Array | None: ...
    @property
    def block_starts(self) -> Array | None: ...
    @property
    def frequencies(self) -> Array | None: ...
    @property
    def frame(self) -> str: ...
    @property
    def orientation(self) -> str | None: ...
    @property
    def outdated(self) -> str | None: ...


@dataclass(frozen=True)
class Samples:
    """The fields of `Waveforms` that a file gives."""

    rf: Array
    gradient: Array
    dt: float
    hz_per_unit: float
    flip: float | None
    slab: Slab | None
    on_scanner: bool
    scanner: Scanner
    frame: str = SCANNER_FRAME
    orientation: str | None = None


def centre_of(waves: Playable) -> float:
    """The middle, in samples, of the last stretch of RF that is nearest to k = 0. The echo time counts from there."""
    on = np.flatnonzero(waves.rf.any(axis=0))
    to_end = np.cumsum(waves.gradient[::-1], axis=0)[::-1] - waves.gradient / 2
    distances = np.linalg.norm(to_end[on], axis=1)
    nearest = on[distances <= distances.min() + 1e-6 * np.abs(waves.gradient).max()]
    gaps = np.flatnonzero(np.diff(nearest) > 1)
    return float(nearest[gaps[-1] + 1 if len(gaps) else 0 :].mean()) + 0.5


def check_exportable(waves: Playable) -> None:
    """Refuse waveforms without RF or from misread maps, and warn of a carrier beyond the scanner's."""
    if waves.outdated == "siemens":
        raise InputError(f"this pulse was designed on Siemens' maps {OUTDATED}")
    if waves.outdated:
        warn(f"if this pulse's maps were Siemens', it was designed {OUTDATED}")
    if not waves.rf.any():
        raise InputError("rf is zero throughout, so there is no pulse to write")
    carrier = 0.0 if waves.frequencies is None else np.abs(waves.frequencies).max()
    if carrier > waves.scanner.max_carrier:
        warn(
            f"the slice needs a carrier of {carrier / 1e3:.0f} kHz, beyond the scanner's max_carrier of "
            f"{waves.scanner.max_carrier / 1e3:.0f} kHz; use longer sub-pulses or a thicker slice"
        )
