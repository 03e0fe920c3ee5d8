"""Parallel-transmit pulses: their design, their waveforms and their simulation."""

from .assessment import Assessment, assess
from .control.api import optimal_control
from .hardware.limits import Limits
from .hardware.scanner import GAMMA_BAR, Scanner
from .hardware.subpulse import SubPulse
from .maps.geometry import Geometry, Slab
from .play.bloch import bloch
from .play.conventions import Convention, rank_conventions
from .play.reading import read_ini, read_pulseq
from .play.waveforms import WaveformFit, Waveforms
from .smooth.api import design_waveform, waveform_tradeoff
from .spokes.api import design_slices, design_spokes, design_universal
from .spokes.baselines import Baselines, baselines
from .spokes.candidates import SpokeSystems
from .spokes.probe import SliceProfile
from .spokes.result import Pulse
from .spokes.tradeoff import Tradeoff, spokes_tradeoff

__all__ = [
    "GAMMA_BAR",
    "Assessment",
    "Baselines",
    "Convention",
    "Geometry",
    "Limits",
    "Pulse",
    "Scanner",
    "Slab",
    "SliceProfile",
    "SpokeSystems",
    "SubPulse",
    "Tradeoff",
    "WaveformFit",
    "Waveforms",
    "assess",
    "baselines",
    "bloch",
    "design_slices",
    "design_spokes",
    "design_universal",
    "design_waveform",
    "optimal_control",
    "rank_conventions",
    "read_ini",
    "read_pulseq",
    "spokes_tradeoff",
    "waveform_tradeoff",
]
