"""Parallel-transmit pulses: their design, their waveforms and their simulation."""

from .hardware.limits import Limits
from .hardware.scanner import GAMMA_BAR, Scanner
from .hardware.subpulse import SubPulse
from .play.bloch import bloch
from .play.waveforms import WaveformFit, Waveforms
from .smooth.api import design_waveform, waveform_tradeoff
from .spokes.api import design_slices, design_spokes, design_universal
from .spokes.candidates import SpokeSystems
from .spokes.result import Pulse

__all__ = [
    "GAMMA_BAR",
    "Limits",
    "Pulse",
    "Scanner",
    "SpokeSystems",
    "SubPulse",
    "WaveformFit",
    "Waveforms",
    "bloch",
    "design_slices",
    "design_spokes",
    "design_universal",
    "design_waveform",
    "waveform_tradeoff",
]
