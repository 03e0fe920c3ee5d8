"""Reconstruction of undersampled MRI."""

from .coils.espirit import coil_maps
from .giraf.api import giraf
from .l0.api import homotopic_l0
from .result import Reconstruction
from .total_variation import total_variation
from .zero_filled import zero_filled

__all__ = ["Reconstruction", "coil_maps", "giraf", "homotopic_l0", "total_variation", "zero_filled"]
