"""Homotopic L0."""
