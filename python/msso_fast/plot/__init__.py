"""Figures of results. Each function returns a Matplotlib figure, and writes it if given a path."""

from .images import reconstruction
from .pulses import pulse, tradeoff, waveforms

__all__ = ["pulse", "reconstruction", "tradeoff", "waveforms"]
