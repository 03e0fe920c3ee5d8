"""Bloch simulation of waveforms on B1+ maps, and the error of its outcome."""

import math

import numpy as np

from ...core import checks, linalg, memory
from ...core.arguments import checks_keywords
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ..hardware.scanner import Scanner
from ..maps.geometry import Fov
from ..maps.subject import checked_maps, known_or_zero, on_grid
from .waveforms import Waveforms


@checks_keywords()
def bloch(
    waves: Waveforms,
    b1: ArrayLike,
    fov: Fov,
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
        fov: Metres, as a number or one for each axis; or a `Geometry`.
        b0: Off-resonance in Hz; a number or a map.
        z: Metres by which the maps are moved along z, or along the `normal` of their geometry. A list of them
            adds a last axis to the results.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        Both on the maps' grid, with an axis for `z` if that has several values.

    Raises:
        InputError: An argument cannot be used.
    """
    if not all(hasattr(waves, name) for name in ("rf", "gradient", "dt")):
        raise InputError(f"waves must be Waveforms, such as pulse.waveforms(flip), not {type(waves).__name__}")
    maps, grid = checked_maps(b1, fov)
    shape, shifts = maps.shape[1:], checks.real("z", checks.double("z", z))
    waves = Waveforms(waves.rf, waves.gradient, waves.dt, getattr(waves, "scanner", Scanner()))
    rf, moments = half_angles(waves.rf, waves.gradient, waves.dt, waves.scanner.gamma_bar)
    if rf.shape[1] != len(maps):
        raise InputError(f"waves has {rf.shape[1]} channels but b1, of shape {maps.shape}, has {len(maps)}")
    memory.require(maps[0].size * (24 * shifts.size + 16 * len(maps) + 80), "the simulation")
    maps = checks.packed(known_or_zero(maps), complex).reshape(len(maps), -1)
    places = np.zeros((4, maps.shape[1]))
    unmoved = grid.places(np.indices(shape).reshape(len(shape), -1).T).T
    if b0 is not None:
        places[3] = known_or_zero(checks.real("b0", on_grid("b0", b0, shape))).ravel()
    mxy, mz = (np.empty((shifts.size, maps.shape[1]), dtype) for dtype in (complex, float))
    with Run("bloch", backend, threads, progress) as run:
        for i, shift in enumerate(shifts.ravel()):
            places[:3] = unmoved + shift * grid.normal[:, None]
            run.kernels.simulate_bloch(rf, moments, maps, places, mxy[i], mz[i], run.threads)
            run.report((i + 1) / shifts.size)
    shape = np.shape(b1)[1:] + shifts.shape
    return mxy.T.reshape(shape), mz.T.reshape(shape)


def rotate(waves: Waveforms, maps: Array, places: Array, b0: Array, run: Run) -> tuple[Array, Array]:
    """`bloch` on checked maps (P, M) at places (M, 3)."""
    steps = half_angles(waves.rf, waves.gradient, waves.dt, waves.scanner.gamma_bar, merge=True)
    mxy, mz = np.empty(len(b0), complex), np.empty(len(b0))
    rates = checks.packed(np.vstack([places.T, b0]), float)
    run.kernels.simulate_bloch(*steps, checks.packed(maps, complex), rates, mxy, mz, run.threads)
    return mxy, mz


def step_starts(rf: Array, gradient: Array, merge: bool) -> Array:
    """A stretch without RF is a single step. With `merge`, so is a stretch of equal samples."""
    on = np.asarray(rf.any(axis=0))
    new = on | np.append(True, on[:-1])
    if merge:
        new[1:] &= np.diff(rf).any(axis=0) | np.diff(gradient, axis=0).any(axis=1)
    return np.flatnonzero(new)


def half_angles(rf: Array, gradient: Array, dt: float, gamma_bar: float, merge: bool = False) -> tuple[Array, Array]:
    """RF (steps, P) and moments (steps, 4) for x, y, z and b0, as the kernel takes them."""
    starts = step_starts(rf, gradient, merge)
    moments = np.add.reduceat(np.column_stack([gamma_bar * gradient, np.ones(len(gradient))]), starts)
    half_turn = np.pi * dt
    fields = half_turn * gamma_bar * rf.T[starts] * moments[:, 3:]
    return checks.packed(fields, complex), checks.packed(half_turn * moments, float)


def flip_angles(mxy: Array, mz: Array) -> Array:
    """Degrees."""
    return np.degrees(np.arctan2(np.abs(mxy), mz))


def target_spinors(target: Array, flip: float, free_phase: bool) -> tuple[Array, Array]:
    """(a, b) of the rotation by `flip · target` degrees, so that `Mx + j My = 2j a b`."""
    half_angles = math.radians(flip) / 2 * np.abs(target)
    a, b = np.cos(half_angles), np.sin(half_angles)
    if free_phase:
        return np.abs(a), np.abs(b)
    return a, b * np.exp(1j * np.angle(target))


def played_nrmse(
    mxy: Array, mz: Array, target: Array, flip: float, free_phase: bool, importance: Array | None = None
) -> float:
    """The RMS angle between the magnetisation and its target, over that of `flip · target`.

    With a free phase, the angle is the difference of the flip angles.
    """
    a, b = target_spinors(target, flip, free_phase)
    across = np.abs(mxy) - 2 * a * b if free_phase else mxy - 2j * a * b
    chords = np.hypot(np.abs(across), mz - (a**2 - np.abs(b) ** 2))
    angles = 2 * np.arcsin(np.minimum(chords / 2, 1))
    root = 1.0 if importance is None else np.sqrt(importance)
    return math.sqrt(linalg.energy(root * angles) / linalg.energy(root * target)) / math.radians(flip)
