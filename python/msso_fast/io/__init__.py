"""Reading and writing files. Nothing is ever unpickled."""

from .files import load, save
from .transmit.maps import Maps, read_maps
from .transmit.sar import read_sar

__all__ = ["Maps", "load", "read_maps", "read_sar", "save"]
