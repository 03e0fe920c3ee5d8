"""Picks a backend. The compiled modules and `reference` offer the same kernels under the same names.

`Basis` and `Candidates` here are for annotations. A solver makes them through `Run.kernels`.
"""

from .backend import instruction_sets
from .config import show_config
from .reference.amplitudes import equal_amplitudes, equal_amplitudes_adjoint
from .reference.basis import Basis
from .reference.blocks import Operators
from .reference.candidates import Candidates
from .reference.descent import Descent, Step
from .reference.lbfgs import Stop
from .reference.refine import squeeze_of
from .reference.reweighting import RidgeSolver
from .run import Progress, Run

__all__ = [
    "Basis",
    "Candidates",
    "Descent",
    "Operators",
    "Progress",
    "RidgeSolver",
    "Run",
    "Step",
    "Stop",
    "equal_amplitudes",
    "equal_amplitudes_adjoint",
    "instruction_sets",
    "show_config",
    "squeeze_of",
]
