"""Figures of results. Each function returns a Matplotlib figure, and writes it if given a path."""

from .images import reconstruction
from .pulses import flip_angles, pulse, tradeoff, waveforms

__all__ = ["flip_angles", "pulse", "reconstruction", "tradeoff", "waveforms"]
