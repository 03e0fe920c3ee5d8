"""The NumPy twin of each C++ kernel. The C++ headers say what each one keeps true."""

from .active_set import minimise_by_active_set
from .basis import Basis
from .bloch import simulate_bloch
from .blocks import block_grams, gather_blocks, multiply_systems
from .candidates import Candidates
from .coils import gather_coils, spread_coils
from .columns import project_outputs
from .derivatives import spectral_divergence, spectral_gradient
from .descent import descend_on_dense, descend_on_gram, descend_on_sparse
from .ensemble import ensemble_adjoint, rotate_ensemble
from .gap import duality_gap
from .lbfgs import minimise_function
from .lifting import lifted_gram, lifted_sums
from .magnitude import sweep_magnitudes, sweep_phases, sweep_sparse_magnitudes, sweep_sparse_phases
from .pcg import conjugate_gradients
from .refine import refine_rotations, refine_spokes, rotation_cost, spokes_cost
from .stencils import add_diffusion, merge_gradient, split_gradient

__all__ = [
    "Basis",
    "Candidates",
    "add_diffusion",
    "block_grams",
    "conjugate_gradients",
    "descend_on_dense",
    "descend_on_gram",
    "descend_on_sparse",
    "duality_gap",
    "ensemble_adjoint",
    "gather_blocks",
    "gather_coils",
    "lifted_gram",
    "lifted_sums",
    "merge_gradient",
    "minimise_by_active_set",
    "minimise_function",
    "multiply_systems",
    "project_outputs",
    "refine_rotations",
    "refine_spokes",
    "rotate_ensemble",
    "rotation_cost",
    "simulate_bloch",
    "spectral_divergence",
    "spectral_gradient",
    "split_gradient",
    "spokes_cost",
    "spread_coils",
    "sweep_magnitudes",
    "sweep_phases",
    "sweep_sparse_magnitudes",
    "sweep_sparse_phases",
]
