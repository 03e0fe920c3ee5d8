"""The variables and the pixels of a spokes design, in the form that the kernels take."""

import math
from typing import Any

import numpy as np

from ...core import linalg
from ...core.types import Array
from ...kernels import Run
from ..maps.region import Region, evenly_spread
from ..play.error import target_spinors

_TILE = 256  # bytes of one row, as in cpp/pulse/tiled_cost.hpp
_FAINT = 1e-7  # a channel mode with less of the power than this is not amplified further
POSITION_UNIT = 4.0  # radians of phase across the region's RMS radius; makes positions about as stiff as weights


class SpokesModel:
    """The cost in variables without units, scaled so that its curvature is near 1 along each.

    The channels are replaced by their orthogonal modes, and the positions measured from the region's centre. A
    pulse is a real (K, 2 modes + axes) array: each spoke's weights, then its position. `dearness` is about
    what limits add to the price of power; it changes only the scaling.
    """

    def __init__(self, region: Region, ridge: float, free_phase: bool, run: Run, dearness: float = 0.0) -> None:
        self.region, self.free_phase, self.run = region, free_phase, run
        self.target_power = linalg.energy(region.target) / len(region)
        live = region.maps.any(axis=1)
        maps = region.maps[live] / math.sqrt(region.power)
        # Rounded, so that maps in another unit get the very same modes and take the same path.
        powers, modes = np.linalg.eigh(np.round(maps.conj() @ maps.T / len(region), 9))
        stretch = 1 / np.sqrt(np.maximum(powers, _FAINT) + ridge + dearness)
        self.useful = powers > _FAINT
        self.penalty, self._maps = ridge * stretch**2, (modes * stretch).T @ maps
        unit = math.sqrt(self.target_power / region.power)
        self._to_channels = np.zeros((len(powers), len(region.maps)), complex)
        self._to_channels[:, live] = (modes * stretch).T * unit
        self._to_modes = self._to_channels.conj().T / (stretch * unit) ** 2
        self._centre, spread = region.positions.mean(axis=0), region.positions.std(axis=0)
        spread = np.where(spread > 1e-6 * spread.max(), spread, spread.max() or 1.0)
        self._k_unit = POSITION_UNIT / (2 * np.pi * spread)
        self.axes = len(spread)
        self._tiles: dict[tuple[int, Any, float | None], Array] = {}

    def pack(self, k: Array, weights: Array) -> Array:
        centred = weights * np.exp(2j * np.pi * k @ self._centre)[:, None]
        return np.hstack([(centred @ self._to_modes).view(float), k / self._k_unit])

    def unpack(self, pulse: Array) -> tuple[Array, Array]:
        """(k, weights)."""
        k = pulse[:, -self.axes :] * self._k_unit
        return k, self.drive(pulse) * np.exp(-2j * np.pi * k @ self._centre)[:, None]

    def drive(self, pulse: Array) -> Array:
        """The weights, but for a phase of each spoke."""
        return np.ascontiguousarray(pulse[..., : -self.axes], float).view(complex) @ self._to_channels

    def real_to_channels(self) -> Array:
        """The matrix from a spoke's variables to the real parts of its `drive`, and then the imaginary parts."""
        rows = np.stack([self._to_channels, 1j * self._to_channels], axis=1).reshape(-1, self._to_channels.shape[1])
        return np.hstack([rows.real, rows.imag])

    def tiles(self, count: int, dtype: Any, flip: float | None) -> Array:
        """That many pixels as the kernels take them: for the small-tip cost, or for rotations at `flip`."""
        if (count, dtype, flip) not in self._tiles:
            self._tiles[count, dtype, flip] = self._tiled(count, dtype, flip)
        return self._tiles[count, dtype, flip]

    def _tiled(self, count: int, dtype: Any, flip: float | None) -> Array:
        region = self.region
        chosen = evenly_spread(count, len(region))
        target = (np.abs(region.target) if self.free_phase else region.target)[chosen]
        if flip is None:
            scale = 1 / math.sqrt(count)
            target = target * (scale / math.sqrt(self.target_power))
            last_rows = [region.b0[chosen], target.real, target.imag]
        else:
            scale = math.radians(flip) / 2 * math.sqrt(self.target_power)
            a, b = target_spinors(target, flip, self.free_phase)
            last_rows = [region.b0[chosen], b.real, b.imag, a]
        split = 3 * len(self._maps)
        tile = _TILE // dtype.itemsize
        rows = np.zeros((split + self.axes + len(last_rows), count + -count % tile), dtype)
        rows[-1] = flip is not None  # the padding stays at rest, which is its target
        maps = self._maps[:, chosen] * scale
        np.concatenate([maps.real + maps.imag, maps.real, maps.imag], out=rows[:split, :count])
        rows[split : split + self.axes, :count] = ((region.positions[chosen] - self._centre) * self._k_unit).T
        rows[split + self.axes :, :count] = last_rows
        return linalg.aligned(rows.reshape(len(rows), -1, tile).transpose(1, 0, 2))
