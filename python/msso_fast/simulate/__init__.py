"""Phantoms, coil models and sampling patterns."""

from .coils import Head, coil_array, head

__all__ = ["Head", "coil_array", "head"]
