"""Reconstruction of undersampled MRI."""

from .espirit import coil_maps
from .giraf import giraf
from .homotopic import homotopic_l0
from .result import Reconstruction
from .total_variation import total_variation
from .zero_filled import zero_filled

__all__ = ["Reconstruction", "coil_maps", "giraf", "homotopic_l0", "total_variation", "zero_filled"]
