"""Waveforms and their Bloch simulation."""
