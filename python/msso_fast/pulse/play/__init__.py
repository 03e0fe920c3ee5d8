"""Waveforms, their Bloch simulation, and Pulseq."""
