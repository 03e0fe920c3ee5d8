"""Receive coils: whitening, compression and maps."""
