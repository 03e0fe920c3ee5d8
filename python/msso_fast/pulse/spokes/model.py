"""The spokes cost in the form that the kernels minimise."""

import math
from typing import Any

import numpy as np

from ...core import linalg
from ...core.types import Array
from ...kernels import Run
from ..maps.region import Region, evenly_spread

_TILE = 256  # bytes of one row, as in cpp/pulse/spokes_cost.hpp
_FAINT = 1e-7  # a channel mode with less of the power than this is not amplified further
POSITION_UNIT = 4.0  # radians of phase across the region's RMS radius; makes positions about as stiff as weights


class SpokesModel:
    """The cost in variables without units, scaled so that its curvature is near 1 along each.

    The channels are replaced by their orthogonal modes, and the positions measured from the region's centre. A
    pulse is a real (K, 2 modes + axes) array: each spoke's weights, then its position.
    """

    def __init__(self, region: Region, ridge: float, free_phase: bool, run: Run) -> None:
        self.region, self.free_phase, self.run = region, free_phase, run
        self.target_power = linalg.energy(region.target) / len(region)
        live = region.maps.any(axis=1)
        maps = region.maps[live] / math.sqrt(region.power)
        # Rounded, so that maps in another unit get the very same modes and take the same path.
        powers, modes = np.linalg.eigh(np.round(maps.conj() @ maps.T / len(region), 9))
        stretch = 1 / np.sqrt(np.maximum(powers, _FAINT) + ridge)
        self.useful = powers > _FAINT
        self._penalty, self._maps = ridge * stretch**2, (modes * stretch).T @ maps
        unit = math.sqrt(self.target_power / region.power)
        self._to_channels = np.zeros((len(powers), len(region.maps)), complex)
        self._to_channels[:, live] = (modes * stretch).T * unit
        self._to_modes = self._to_channels.conj().T / (stretch * unit) ** 2
        self._centre, spread = region.positions.mean(axis=0), region.positions.std(axis=0)
        spread = np.where(spread > 1e-6 * spread.max(), spread, spread.max() or 1.0)
        self._k_unit = POSITION_UNIT / (2 * np.pi * spread)
        self.axes = len(spread)
        self._tiles: dict[tuple[int, Any], Array] = {}

    def pack(self, k: Array, weights: Array) -> Array:
        centred = weights * np.exp(2j * np.pi * k @ self._centre)[:, None]
        return np.hstack([(centred @ self._to_modes).view(float), k / self._k_unit])

    def unpack(self, pulse: Array) -> tuple[Array, Array]:
        """(k, weights)."""
        k = pulse[:, -self.axes :] * self._k_unit
        return k, self.drive(pulse) * np.exp(-2j * np.pi * k @ self._centre)[:, None]

    def drive(self, pulse: Array) -> Array:
        """The weights, but for a phase of each spoke."""
        return np.ascontiguousarray(pulse[:, : -self.axes], float).view(complex) @ self._to_channels

    def pull_back(self, slope: Array) -> Array:
        """A gradient in `drive`, as one in the pulse."""
        return np.hstack([(slope @ self._to_channels.conj().T).view(float), np.zeros((len(slope), self.axes))])

    def cost(self, pulse: Array, delays: Array) -> tuple[float, Array]:
        """The cost over `target_power`, and its gradient."""
        gradient, tiles = np.empty_like(pulse), self._tiled(len(self.region), pulse.dtype)
        kernel = self.run.kernels.spokes_cost
        return kernel(tiles, self._penalty, delays, self.free_phase, pulse, gradient, self.run.threads), gradient

    def descend(self, pulses: Array, delays: Array, pixels: int, steps: int, tolerance: float) -> tuple[Array, bool]:
        """Improve each pulse in place by L-BFGS on about that many pixels. Returns costs, and if all came to rest."""
        tiles, costs = self._tiled(min(pixels, len(self.region)), pulses.dtype), np.empty(len(pulses))
        penalty, delays = self._penalty.astype(pulses.dtype), delays.astype(pulses.dtype)
        taken = self.run.kernels.refine_spokes(
            tiles, penalty, delays, self.free_phase, pulses, costs, steps, tolerance, self.run.threads
        )
        return costs, taken < steps

    def _tiled(self, count: int, dtype: Any) -> Array:
        if (count, dtype) not in self._tiles:
            region = self.region
            chosen = evenly_spread(count, len(region))
            target = (np.abs(region.target) if self.free_phase else region.target)[chosen]
            split = 3 * len(self._maps)
            weight = 1 / math.sqrt(count)
            tile = _TILE // dtype.itemsize
            rows = np.zeros((split + self.axes + 3, count + -count % tile), dtype)
            maps, target = self._maps[:, chosen] * weight, target * (weight / math.sqrt(self.target_power))
            np.concatenate([maps.real + maps.imag, maps.real, maps.imag], out=rows[:split, :count])
            rows[split:-3, :count] = ((region.positions[chosen] - self._centre) * self._k_unit).T
            rows[-3:, :count] = region.b0[chosen], target.real, target.imag
            self._tiles[count, dtype] = linalg.aligned(rows.reshape(len(rows), -1, tile).transpose(1, 0, 2))
        return self._tiles[count, dtype]
