"""Reading and writing files. Nothing is ever unpickled."""

from .files import load, save
from .transmit.maps import Maps, read_maps
from .transmit.sar import read_sar
from .transmit.scanner import read_scanner

__all__ = ["Maps", "load", "read_maps", "read_sar", "read_scanner", "save"]
