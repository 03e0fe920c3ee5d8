"""Reading and writing files. Nothing is ever unpickled."""

from .files import load, save
from .maps import Maps, read_maps
from .sar import read_sar

__all__ = ["Maps", "load", "read_maps", "read_sar", "save"]
