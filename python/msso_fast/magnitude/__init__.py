"""Least squares with smooth magnitudes. Knows no MRI."""

from .api import maco
from .result import MagnitudeFit

__all__ = ["MagnitudeFit", "maco"]
