"""Parallel-transmit pulses: their design, their waveforms and their simulation."""

from .control.api import optimal_control
from .control.spin_echo import SpinEcho, design_spin_echo
from .hardware.limits import Limits
from .hardware.scanner import GAMMA_BAR, Scanner
from .maps.geometry import Geometry, Slab
from .play.bloch import bloch
from .play.conventions import Convention, rank_conventions
from .play.waveforms import WaveformFit, Waveforms, read_ini, read_pulseq
from .smooth.api import design_waveform, waveform_tradeoff
from .spokes.api import design_slices, design_spokes, design_universal
from .spokes.candidates import SpokeSystems
from .spokes.comparisons import Baselines, Tradeoff, baselines, spokes_tradeoff
from .spokes.result import Pulse, SliceProfile
from .spokes.subpulse import SubPulse
from .verifier.assessment import Assessment, assess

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
    "SpinEcho",
    "SpokeSystems",
    "SubPulse",
    "Tradeoff",
    "WaveformFit",
    "Waveforms",
    "assess",
    "baselines",
    "bloch",
    "design_slices",
    "design_spin_echo",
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
