"""The variables and the pixels of a spokes design, in the form that the kernels take."""

import math
from typing import Any

import numpy as np

from ...core import linalg
from ...core.types import Array
from ...kernels import Run
from ..maps.region import Region
from ..parts.ensemble import map_rows, scattered_offsets, tiled
from ..parts.modes import ChannelModes
from ..play.error import target_spinors

_LEAST_ISOCHROMATS = 2048
_LEAST_ROOT = 1e-9  # of a weight, as single precision holds its square
POSITION_UNIT = 4.0  # radians of phase across the region's RMS radius; makes positions about as stiff as weights


class SpokesModel:
    """The cost of magnitude least squares, or of plain least squares, in variables without units.

    They are scaled so that its curvature is near 1 along each.
    The channels are replaced by their orthogonal modes, and the positions measured from the region's centre. A
    pulse is a real (K, 2 modes + axes) array: each spoke's weights, then its position. `extra_ridge` is about
    what limits add to the penalty on power; it changes only the scaling.
    """

    def __init__(
        self,
        region: Region,
        ridge: float,
        free_phase: bool,
        run: Run,
        extra_ridge: float = 0.0,
        b0_tolerance: float = 0.0,
    ) -> None:
        self.region, self.free_phase, self.run, self.b0_tolerance = region, free_phase, run, b0_tolerance
        self.target_power = linalg.energy(region.weighted.target) / len(region)
        # A small region counts several times, each at other offsets.
        self.isochromats = len(region) * (math.ceil(_LEAST_ISOCHROMATS / len(region)) if b0_tolerance else 1)
        self.modes = modes = ChannelModes(region, ridge + extra_ridge, math.sqrt(self.target_power / region.power))
        self.useful, self.penalty = modes.useful, ridge * modes.stretch**2
        self._maps = modes.to_channels @ region.maps / math.sqrt(self.target_power)
        self.centre = region.positions.mean(axis=0)
        self.k_unit = POSITION_UNIT / (2 * np.pi * region.spread)
        self.axes = len(self.centre)
        self._tiles: dict[tuple[int, Any, float | None], Array] = {}

    def pack(self, k: Array, weights: Array) -> Array:
        centred = weights * np.exp(2j * np.pi * k @ self.centre)[:, None]
        return np.hstack([(centred @ self.modes.to_modes).view(float), k / self.k_unit])

    def unpack(self, pulse: Array) -> tuple[Array, Array]:
        """(k, weights)."""
        k = pulse[:, -self.axes :] * self.k_unit
        return k, self.drive(pulse) * np.exp(-2j * np.pi * k @ self.centre)[:, None]

    def drive(self, pulse: Array) -> Array:
        """The weights, but for a phase of each spoke."""
        return np.ascontiguousarray(pulse[..., : -self.axes], float).view(complex) @ self.modes.to_channels

    def real_to_channels(self) -> Array:
        """The matrix from a spoke's variables to the real parts of its `drive`, and then the imaginary parts."""
        rows = np.stack([self.modes.to_channels, 1j * self.modes.to_channels], axis=1).reshape(
            -1, self.modes.to_channels.shape[1]
        )
        return np.hstack([rows.real, rows.imag])

    def tiles(self, count: int, dtype: Any, flip: float | None) -> Array:
        """That many pixels as the kernels take them: for the small-tip cost, or for rotations at `flip`."""
        if (count, dtype, flip) not in self._tiles:
            self._tiles[count, dtype, flip] = self._tiled(count, dtype, flip)
        return self._tiles[count, dtype, flip]

    def _tiled(self, count: int, dtype: Any, flip: float | None) -> Array:
        region = self.region
        chosen, weights = region.sample(count)
        root = np.sqrt(weights)
        target = (np.abs(region.target) if self.free_phase else region.target)[chosen]
        b0 = region.b0[chosen]
        if self.b0_tolerance:
            b0 = b0 + scattered_offsets(count, self.b0_tolerance)
        scale: Array | float
        if flip is None:
            scale = root / math.sqrt(count)
            target = target * (scale / math.sqrt(self.target_power))
            last_rows = [b0, target.real, target.imag]
        else:
            scale = math.radians(flip) / 2 * math.sqrt(self.target_power)
            a, b = target_spinors(target, flip, self.free_phase)
            root = np.maximum(root, _LEAST_ROOT)
            last_rows = [b0, root * b.real, root * b.imag, root * a]
        places = ((region.positions[chosen] - self.centre) * self.k_unit).T
        tiles = tiled(np.concatenate([*map_rows(self._maps[:, chosen] * scale), places, last_rows], dtype=dtype))
        if flip is not None:  # the padding stays at rest, which is its target
            tiles[-1, -1, (count - 1) % tiles.shape[2] + 1 :] = 1
        return tiles
