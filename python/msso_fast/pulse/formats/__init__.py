"""The files that scanners play: Pulseq, and Siemens' pTXRFPulse."""
