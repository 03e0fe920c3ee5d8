"""What the writers take, and what the readers give."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...core.errors import InputError, warn
from ...core.types import Array
from ..hardware.scanner import Scanner
from ..maps.geometry import SCANNER_FRAME, Slab

if TYPE_CHECKING:
    from ..play.waveforms import Waveforms

USES = ("excitation", "refocusing", "inversion", "saturation", "preparation")
OUTDATED = (
    "by version 0.3 or earlier, which misread their signs and axes, so it does not play as reported; design it again"
)
LARGEST_TURN = 1 / 32  # cycles of a carrier in one sample; holding it then loses 0.16 % of the flip angle


Playable: TypeAlias = "Waveforms"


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
    centre: float | None = None
    use: str | None = None
    suppress: float | None = None
    frequency: float = 0.0


def notes_of(waves: Playable) -> dict[str, str | float]:
    """What a pulse is for, which neither format has a field for."""
    notes = {"PulseUse": waves.use, "PulseSuppress": waves.suppress, "PulseFrequency": waves.frequency or None}
    return {name: value for name, value in notes.items() if value is not None}


def noted(notes: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of `Samples` that those notes give."""
    fields: dict[str, Any] = {}
    if notes.get("PulseUse") in USES:
        fields["use"] = notes["PulseUse"]
    for note, name in (("PulseSuppress", "suppress"), ("PulseFrequency", "frequency")):
        if note in notes:
            try:
                fields[name] = float(notes[note])
            except (TypeError, ValueError):
                raise InputError(f"its {note} is damaged: {notes[note]!r} is no number") from None
    return fields


def centre_of(waves: Playable) -> float:
    """Seconds from the start to the RF's centre. Where no design or file gave it, the middle of its energy serves."""
    if waves.centre is not None:
        return waves.centre
    if waves.fit is not None:
        warn("these waveforms were saved without their centre, so it is a guess; mf.assess finds the true one")
    times = (np.arange(waves.rf.shape[1]) + 0.5) * waves.dt
    return float(np.average(times, weights=(np.abs(waves.rf / waves.peak_rf) ** 2).sum(axis=0)))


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
