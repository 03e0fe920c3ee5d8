"""Phantoms, coil models and sampling patterns."""

from .coils import Head, coil_array, head
from .phantom import random_ellipses, shepp_logan
from .sampling import phase_encodes, radial_coords, radial_lines, spiral, variable_density

__all__ = [
    "Head",
    "coil_array",
    "head",
    "phase_encodes",
    "radial_coords",
    "radial_lines",
    "random_ellipses",
    "shepp_logan",
    "spiral",
    "variable_density",
]
