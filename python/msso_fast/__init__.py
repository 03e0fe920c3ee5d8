"""Fast sparse and magnitude-regularised solvers for MRI pulse design and reconstruction."""

from . import plot, simulate
from .batch import run_batch
from .core.errors import ConvergenceWarning, InputError, MissingExtraError
from .core.version import VERSION as __version__
from .io import load, save
from .kernels import show_config
from .magnitude import MagnitudeFit, maco
from .pulse import (
    GAMMA_BAR,
    Limits,
    Pulse,
    Scanner,
    SpokeSystems,
    SubPulse,
    WaveformFit,
    Waveforms,
    bloch,
    design_slices,
    design_spokes,
    design_universal,
    design_waveform,
    waveform_tradeoff,
)
from .recon import Reconstruction, coil_maps, giraf, homotopic_l0, total_variation, zero_filled
from .sparse import Fit, group_lasso, group_lasso_path, solve, solve_path

__all__ = [
    "GAMMA_BAR",
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "Limits",
    "MagnitudeFit",
    "MissingExtraError",
    "Pulse",
    "Reconstruction",
    "Scanner",
    "SpokeSystems",
    "SubPulse",
    "WaveformFit",
    "Waveforms",
    "__version__",
    "bloch",
    "coil_maps",
    "design_slices",
    "design_spokes",
    "design_universal",
    "design_waveform",
    "giraf",
    "group_lasso",
    "group_lasso_path",
    "homotopic_l0",
    "load",
    "maco",
    "plot",
    "run_batch",
    "save",
    "show_config",
    "simulate",
    "solve",
    "solve_path",
    "total_variation",
    "waveform_tradeoff",
    "zero_filled",
]
