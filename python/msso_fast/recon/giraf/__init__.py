"""Structured low-rank recovery of k-space."""
