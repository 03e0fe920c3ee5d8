"""Isochromats as the kernels take them, and the rotations that any waveform gives them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...core import checks, linalg
from ...core.types import Array
from ...kernels import Run
from ..maps.region import Region
from .bloch import step_starts

TILE = 256  # bytes of one row of a tile, as the kernels have it


def tiled(rows: Array) -> Array:
    """Rows of voxels as the kernels take them: in tiles, the last of which is filled with zeros."""
    width = TILE // rows.itemsize
    full, rest = divmod(rows.shape[1], width)
    tiles = linalg.aligned_zeros((full + bool(rest), len(rows), width), rows.dtype)
    tiles[:full] = rows[:, : full * width].reshape(len(rows), full, width).transpose(1, 0, 2)
    tiles[full:, :, :rest] = rows[:, full * width :]
    return tiles


def map_rows(maps: Array) -> list[Array]:
    """The three real forms of complex maps that the kernels multiply with."""
    return [maps.real + maps.imag, maps.real, maps.imag]


def magnetisation(spinors: Array) -> Array:
    """(3, C, M), from rest."""
    a_real, a_imag, b_real, b_imag = spinors
    x = 2 * (a_real * b_real + a_imag * b_imag)
    y = 2 * (a_real * b_imag - a_imag * b_real)
    z = 1 - 2 * (b_real**2 + b_imag**2)
    return np.array([x, y, z])


def cayley_klein(spinors: Array) -> tuple[Array, Array]:
    """The complex a and b."""
    return spinors[0] + 1j * spinors[1], spinors[2] + 1j * spinors[3]


@dataclass(frozen=True)
class Steps:
    """Any waveform, as T steps that each hold their fields."""

    rf: Array  # (T, P), such that `b1 * rf` is in tesla
    areas: Array  # (T, 3), of the gradients, in cycles/m
    durations: Array  # (T,), in seconds

    @property
    def energy(self) -> float:
        return float(self.durations @ (self.rf.real**2 + self.rf.imag**2).sum(axis=1))

    @classmethod
    def merged(cls, rf: Array, gradient: Array, dt: float, gamma_bar: float) -> Self:
        """Of RF (P, T) and gradients (T, 3). A stretch without RF, or of equal samples, is one step."""
        starts = step_starts(rf, gradient, merge=True)
        counts = np.diff(starts, append=len(gradient))
        return cls(rf.T[starts], gamma_bar * dt * np.add.reduceat(gradient, starts), dt * counts)


@dataclass(frozen=True)
class Ensemble:
    """M voxels, each in C copies that differ in their place along z and in their off-resonance."""

    maps: Array  # (P, M)
    across: Array  # (2, M): x and y in metres
    z: Array  # (C, M)
    b0: Array  # (C, M), in Hz
    target: Array  # (M,)
    weights: Array  # (M,), which sum to 1
    gamma_bar: float
    dtype: Any = np.float32

    @classmethod
    def of(cls, region: Region, gamma_bar: float, z: Array | None = None, offsets: Array | float = 0.0) -> Self:
        """The voxels of a region, at their own z or at these, and with `offsets` in Hz. Both are (C, M) or (C, 1)."""
        places = region.positions.T
        z = places[2] if z is None else z
        z, b0 = np.broadcast_arrays(np.atleast_2d(z), np.atleast_2d(region.b0 + offsets))
        weights = np.ones(len(region)) if region.importance is None else region.importance
        return cls(region.maps, places[:2], z, b0, region.target, weights / weights.sum(), gamma_bar)

    def rotations(self, steps: Steps, run: Run) -> "Rotations":
        """What the waveform does to each isochromat."""
        rf = checks.packed(steps.rf * self._rf_scale(steps), np.result_type(self.dtype, 1j))
        moments = checks.packed(np.pi * np.column_stack([steps.areas, steps.durations]), self.dtype)
        spinors = np.empty((4, len(self.z), self._tiles[:, 0].size), self.dtype)
        run.kernels.rotate_ensemble(self._tiles, rf, moments, spinors, run.threads)
        return Rotations(spinors[..., : len(self.target)], steps, rf, moments)

    def slopes(self, rotations: "Rotations", torques: Array, run: Run) -> tuple[Array, Array]:
        """Of a cost along the RF and the areas, from its (3, C, M) torques at the end."""
        if (padding := self._tiles[:, 0].size - len(self.target)) > 0:
            torques = np.pad(torques, [(0, 0), (0, 0), (0, padding)])
        rf, moments = rotations.scaled_rf, rotations.moments
        rf_slope, moment_slope = np.empty_like(rf), np.empty_like(moments)
        torques = checks.packed(torques, self.dtype)
        run.kernels.ensemble_adjoint(self._tiles, rf, moments, torques, rf_slope, moment_slope, run.threads)
        return rf_slope * self._rf_scale(rotations.steps), np.pi * moment_slope[:, :3]

    def _rf_scale(self, steps: Steps) -> Array:
        """From RF to half of the angle, on maps of unit size."""
        return (np.pi * self.gamma_bar * self._size) * steps.durations[:, None]

    @cached_property
    def _size(self) -> float:
        return math.sqrt(linalg.energy(self.maps) / len(self.target)) or 1.0

    @cached_property
    def _tiles(self) -> Array:
        copies = np.stack([self.z, self.b0], axis=1).reshape(-1, len(self.target))
        return tiled(np.concatenate([*map_rows(self.maps / self._size), self.across, copies], dtype=self.dtype))


@dataclass(frozen=True)
class Rotations:
    """`spinors` is (4, C, M): the real and imaginary parts of a, then of b. From rest, `Mx + j My = 2 conj(a) b`."""

    spinors: Array
    steps: Steps
    scaled_rf: Array
    moments: Array
