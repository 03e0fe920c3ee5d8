"""RF waveforms with smooth magnitudes, by MACO."""
