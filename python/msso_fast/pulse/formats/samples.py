"""What the writers take, and what the readers give."""

from dataclasses import dataclass
from typing import Protocol

from ...core.types import Array
from ..hardware.scanner import Scanner
from ..maps.geometry import Slab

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
    def block_starts(self) -> Array | None: ...
    @property
    def frequencies(self) -> Array | None: ...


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
