"""Parallel-transmit pulses: their design, their waveforms and their simulation."""

from .bloch import bloch
from .grid import SpokeSystems
from .limits import Limits
from .result import Pulse
from .scanner import GAMMA_BAR, Scanner
from .smooth import design_waveform, waveform_tradeoff
from .spokes import design_slices, design_spokes, design_universal
from .subpulse import SubPulse
from .waveforms import WaveformFit, Waveforms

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
