"""The channels' orthogonal modes, along which a cost curves about alike."""

import math

import numpy as np

from ..maps.region import Region

_FAINT = 1e-7  # a mode with less of the power than this is not amplified further


class ChannelModes:
    """A row of coefficients times `to_channels` is a drive, in which `unit` stands for 1.

    Each mode is stretched by the inverse root of its share of the power plus `ridge`.
    """

    def __init__(self, region: Region, ridge: float, unit: float) -> None:
        live = region.maps.any(axis=1)
        maps = region.weighted.maps[live] / math.sqrt(region.power)
        # Rounded, so that maps in another unit get the very same modes and take the same path.
        powers, modes = np.linalg.eigh(np.round(maps.conj() @ maps.T / len(region), 9))
        self.stretch = 1 / np.sqrt(np.maximum(powers, _FAINT) + ridge)
        self.useful = powers > _FAINT
        self.to_channels = np.zeros((len(powers), len(region.maps)), complex)
        self.to_channels[:, live] = (modes * self.stretch).T * unit
        self.to_modes = self.to_channels.conj().T / (self.stretch * unit) ** 2
