"""Isochromats, each with its place, B1+, off-resonance, target and weight."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...core import checks, linalg
from ...core.types import Array
from ...kernels import Run
from ..maps.region import Region
from ..play.bloch import step_starts

TILE = 256  # bytes of one row of a tile, as the kernels have it


def tiled(rows: Array) -> Array:
    """Rows of voxels as the kernels take them: in tiles, the last of which is filled with zeros."""
    width = TILE // rows.itemsize
    whole = np.zeros((len(rows), rows.shape[1] + -rows.shape[1] % width), rows.dtype)
    whole[:, : rows.shape[1]] = rows
    return linalg.aligned(whole.reshape(len(rows), -1, width).transpose(1, 0, 2))


def map_rows(maps: Array) -> list[Array]:
    """The three real forms of complex maps that the kernels multiply with."""
    return [maps.real + maps.imag, maps.real, maps.imag]


def scattered_offsets(count: int, tolerance: float, shift: float = 0.0) -> Array:
    """One offset for each voxel, within ± `tolerance` Hz. They crowd towards both ends, where a pulse fails first."""
    return tolerance * np.cos(np.pi * ((np.arange(count) * math.sqrt(2) + shift) % 1))


@dataclass(frozen=True)
class Steps:
    """Any waveform, as T steps that each hold their fields."""

    rf: Array  # (T, P), such that `b1 * rf` is in tesla
    areas: Array  # (T, 3), of the gradients, in cycles/m
    durations: Array  # (T,), in seconds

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
    def of(
        cls,
        region: Region,
        weights: Array | None,
        gamma_bar: float,
        depths: Array | float = 0.0,
        offsets: Array | float = 0.0,
    ) -> Self:
        """The pixels of a region. `depths` along z and `offsets` in frequency are added, as (C, M) or (C, 1)."""
        places = np.zeros((3, len(region)))
        places[: region.positions.shape[1]] = region.positions.T
        z, b0 = np.broadcast_arrays(np.atleast_2d(places[2] + depths), np.atleast_2d(region.b0 + offsets))
        weights = np.ones(len(region)) if weights is None else weights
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
