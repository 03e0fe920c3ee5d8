"""Least squares with smooth magnitudes. Knows no MRI."""

from .api import MagnitudeFit, maco

__all__ = ["MagnitudeFit", "maco"]
