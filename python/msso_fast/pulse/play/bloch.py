"""Bloch simulation of waveforms on B1+ maps."""

import numpy as np

from ...core import checks, memory
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ..hardware.scanner import GAMMA_BAR
from ..maps.region import checked_maps, known_or_zero, on_grid, positions
from .waveforms import Waveforms


def bloch(
    waves: Waveforms,
    b1: ArrayLike,
    fov: ArrayLike,
    b0: ArrayLike | None = None,
    z: ArrayLike = 0.0,
    *,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> tuple[Array, Array]:
    """Solve `dM/dt = γ M × B` from `M = (0, 0, 1)`, without relaxation, and return `(Mx + j My, Mz)` at the end.

    Each sample is an exact rotation. At small flip angles `mxy ≈ j · radians(flip) · pulse.excitation`.

    Args:
        waves: What is played.
        b1: (P, nx, ny) or (P, nx, ny, nz). Where it or `b0` is NaN, it counts as zero.
        fov: Metres; a number, or one for each axis.
        b0: Off-resonance in Hz; a number or a map.
        z: Metres by which the maps are moved along z. A list of them adds a last axis to the results.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.
    """
    if not all(hasattr(waves, name) for name in ("rf", "gradient", "dt")):
        raise InputError(f"waves must be Waveforms, such as pulse.waveforms(flip), not {type(waves).__name__}")
    maps, lengths = checked_maps(b1, fov)
    shape, shifts = maps.shape[1:], checks.real("z", checks.double("z", z))
    rf, moments = _half_angles(Waveforms(waves.rf, waves.gradient, waves.dt))
    if rf.shape[1] != len(maps):
        raise InputError(f"waves has {rf.shape[1]} channels but b1, of shape {maps.shape}, has {len(maps)}")
    memory.require(maps[0].size * (24 * shifts.size + 16 * len(maps) + 80), "the simulation")
    maps = checks.packed(known_or_zero(maps), complex).reshape(len(maps), -1)
    places = np.zeros((4, maps.shape[1]))
    places[: len(shape)] = positions(np.indices(shape).reshape(len(shape), -1).T, shape, lengths).T
    if b0 is not None:
        places[3] = known_or_zero(checks.real("b0", on_grid("b0", b0, shape))).ravel()
    mxy, mz = (np.empty((shifts.size, maps.shape[1]), dtype) for dtype in (complex, float))
    heights = places[2].copy()
    with Run("bloch", backend, threads, progress) as run:
        for i, shift in enumerate(shifts.ravel()):
            places[2] = heights + shift
            run.kernels.simulate_bloch(rf, moments, maps, places, mxy[i], mz[i], run.threads)
            run.report((i + 1) / shifts.size)
    return mxy.T.reshape(np.shape(b1)[1:] + shifts.shape), mz.T.reshape(np.shape(b1)[1:] + shifts.shape)


def _half_angles(waves: Waveforms) -> tuple[Array, Array]:
    """RF (steps, P) and moments (steps, 4) for x, y, z and b0. A stretch without RF is a single step."""
    on = np.asarray(waves.rf.any(axis=0))
    starts = np.flatnonzero(on | np.append(True, on[:-1]))
    moments = np.add.reduceat(np.column_stack([GAMMA_BAR * waves.gradient, np.ones(len(on))]), starts)
    half_turn = np.pi * waves.dt
    return checks.packed(half_turn * GAMMA_BAR * waves.rf.T[starts], complex), checks.packed(half_turn * moments, float)
