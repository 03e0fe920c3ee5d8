"""The NumPy twin of each C++ kernel. The C++ headers say what each one keeps true."""

from .bloch import simulate_bloch
from .blocks import block_grams, gather_blocks, multiply_systems
from .lifting import lifted_gram, lifted_sums
from .magnitude import sweep_magnitudes, sweep_phases
from .pursuit import block_gains, extend_basis, project_blocks
from .recon import add_diffusion, conjugate_gradients, merge_gradient, split_gradient
from .spokes import refine_spokes, spokes_cost
from .sweeps import gate_rows, sweep_columns, sweep_rows

__all__ = [
    "add_diffusion",
    "block_gains",
    "block_grams",
    "conjugate_gradients",
    "extend_basis",
    "gate_rows",
    "gather_blocks",
    "lifted_gram",
    "lifted_sums",
    "merge_gradient",
    "multiply_systems",
    "project_blocks",
    "refine_spokes",
    "simulate_bloch",
    "split_gradient",
    "spokes_cost",
    "sweep_columns",
    "sweep_magnitudes",
    "sweep_phases",
    "sweep_rows",
]
