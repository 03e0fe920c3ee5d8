"""Every figure, warning and refusal, from a simulation of the waveforms. It shares no sample or weight with a cost."""
