"""Reading and writing files. Nothing is ever unpickled."""

from .files import load, save

__all__ = ["load", "save"]
