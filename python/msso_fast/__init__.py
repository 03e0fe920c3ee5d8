"""Fast sparse and magnitude-regularised solvers for MRI pulse design and reconstruction."""

import importlib
from typing import TYPE_CHECKING, Any

from .core.errors import AssumptionWarning, CautionWarning, ConvergenceWarning, InputError, MissingExtraError
from .core.version import VERSION as __version__

if TYPE_CHECKING:
    from . import plot, simulate
    from .batch import run_batch
    from .imaging import reconstruct
    from .io import Maps, load, read_maps, read_sar, read_scanner, save
    from .kernels import show_config
    from .magnitude import MagnitudeFit, maco
    from .pulse import (
        GAMMA_BAR,
        Assessment,
        Baselines,
        Convention,
        Geometry,
        Limits,
        Pulse,
        Scanner,
        Slab,
        SliceProfile,
        SpinEcho,
        SpokeSystems,
        SubPulse,
        Tradeoff,
        WaveformFit,
        Waveforms,
        assess,
        baselines,
        bloch,
        design_slices,
        design_spin_echo,
        design_spokes,
        design_universal,
        design_waveform,
        optimal_control,
        rank_conventions,
        read_ini,
        read_pulseq,
        spokes_tradeoff,
        waveform_tradeoff,
    )
    from .recon import Reconstruction, coil_maps, giraf, homotopic_l0, total_variation, zero_filled
    from .sparse import Fit, group_lasso, group_lasso_path, solve, solve_path

__all__ = [
    "GAMMA_BAR",
    "Assessment",
    "AssumptionWarning",
    "Baselines",
    "CautionWarning",
    "Convention",
    "ConvergenceWarning",
    "Fit",
    "Geometry",
    "InputError",
    "Limits",
    "MagnitudeFit",
    "Maps",
    "MissingExtraError",
    "Pulse",
    "Reconstruction",
    "Scanner",
    "Slab",
    "SliceProfile",
    "SpinEcho",
    "SpokeSystems",
    "SubPulse",
    "Tradeoff",
    "WaveformFit",
    "Waveforms",
    "__version__",
    "assess",
    "baselines",
    "bloch",
    "coil_maps",
    "design_slices",
    "design_spin_echo",
    "design_spokes",
    "design_universal",
    "design_waveform",
    "giraf",
    "group_lasso",
    "group_lasso_path",
    "homotopic_l0",
    "load",
    "maco",
    "optimal_control",
    "plot",
    "rank_conventions",
    "read_ini",
    "read_maps",
    "read_pulseq",
    "read_sar",
    "read_scanner",
    "reconstruct",
    "run_batch",
    "save",
    "show_config",
    "simulate",
    "solve",
    "solve_path",
    "spokes_tradeoff",
    "total_variation",
    "waveform_tradeoff",
    "zero_filled",
]

# A package is imported when one of its names is first used, as SciPy takes far longer to load than most calls run.
_HOMES = {
    "batch": "run_batch",
    "io": "Maps load read_maps read_sar read_scanner save",
    "imaging": "reconstruct",
    "kernels": "show_config",
    "magnitude": "MagnitudeFit maco",
    "recon": "Reconstruction coil_maps giraf homotopic_l0 total_variation zero_filled",
    "sparse": "Fit group_lasso group_lasso_path solve solve_path",
}
_PACKAGES = (
    "batch",
    "cli",
    "io",
    "jobs",
    "kernels",
    "magnitude",
    "plot",
    "pulse",
    "recon",
    "simulate",
    "sklearn",
    "sparse",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return importlib.import_module(f".{name}", __name__)
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = next((home for home, names in _HOMES.items() if name in names.split()), "pulse")
        return globals().setdefault(name, getattr(importlib.import_module(f".{home}", __name__), name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
