"""Spokes, kT-points and shims: cost models, search, refinement, timing and the result."""
