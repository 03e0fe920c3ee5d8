"""Picks a backend. The compiled modules and `reference` offer the same kernels under the same names."""

from .backend import instruction_sets
from .config import show_config
from .run import Progress, Run

__all__ = ["Progress", "Run", "instruction_sets", "show_config"]
