"""Coil models, and a head to put into them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core import checks
from ..core.results import Result
from ..core.types import Array

if TYPE_CHECKING:
    from ..pulse import Geometry

_WAVELENGTH = 0.16  # m; that of 7 T in the head, lengthened by the air around it


@dataclass(frozen=True, eq=False, repr=False)
class Head(Result):
    """Simulated maps.

    Attributes:
        b1: (channels, ...), in T/V.
        mask: True inside the head.
        fov: Metres.
        b0: Off-resonance in Hz.
        settings: Empty.
    """

    b1: Array
    mask: Array
    fov: float
    b0: Array

    _shown = ("b1", "fov")

    @property
    def geometry(self) -> "Geometry":
        """Where the maps lie, as `read_maps` gives it for measured ones: here, about the isocentre."""
        from ..pulse import Geometry  # here, as a reconstruction has no use for pulse/

        return Geometry.centred(self.fov, self.mask.shape)


def coil_array(shape: tuple[int, ...], channels: int = 8, fov: float = 0.24) -> Array:
    """Receive sensitivities (channels, *shape) of loops on a ring around the grid, at most 1 in magnitude.

    Each falls off as a loop's field does, and lags in phase with distance. In 3-D the loops alternate between
    two rows. This is a model for examples and tests, and solves no Maxwell equation.

    Args:
        shape: Pixels along each axis.
        channels: How many loops.
        fov: Metres.

    Returns:
        The complex sensitivities.
    """
    return _loops(shape, channels, fov, -2 * np.pi / _WAVELENGTH)


def _loops(shape: tuple[int, ...], channels: int, fov: float, wavenumber: float) -> Array:
    """A lag is a falling phase in a received signal, and a rising one in `Bx + j By`, which turns clockwise."""
    channels = checks.integer("channels", channels, 1)
    fov = checks.number("fov", fov)
    x, y, z = _coordinates(checks.grid_shape("shape", shape), fov)
    maps = np.empty((channels, *shape), complex)
    for p in range(channels):
        place = 0.55 * fov * np.exp(2j * np.pi * (p + 0.3) / channels)
        offset = x + 1j * y - place
        height = (-1) ** p * 0.15 * fov if len(shape) == 3 else 0.0
        distance = np.hypot(np.abs(offset), z - height)
        phase = np.angle(offset) + wavenumber * distance
        maps[p] = (1 + (distance / (0.3 * fov)) ** 2) ** -1.5 * np.exp(1j * phase)
    return maps


def head(shape: tuple[int, ...] = (64, 64), channels: int = 8) -> Head:
    """An elliptical head in a 7 T transmit array, with a sinus that shifts the field by up to 200 Hz.

    Args:
        shape: Pixels along each axis.
        channels: Of the transmit array.

    Returns:
        Its maps, mask and field of view.
    """
    fov = 0.24
    x, y, z = _coordinates(checks.grid_shape("shape", shape), fov)
    mask = (x / 0.078) ** 2 + (y / 0.098) ** 2 + (z / 0.08) ** 2 <= 1
    from_sinus = (x - 0.004) ** 2 + (y - 0.06) ** 2
    if len(shape) == 3:
        from_sinus += (z + 0.02) ** 2
    b0 = 200 * np.exp(-from_sinus / 0.025**2) - 200 * y
    return Head(_loops(shape, channels, fov, 2 * np.pi / _WAVELENGTH) * 120e-9, mask, fov, b0)


def _coordinates(shape: tuple[int, ...], fov: float) -> list[Array]:
    axes = np.meshgrid(*[(np.arange(n) - n // 2) * fov / n for n in shape], indexing="ij")
    return [*axes, np.zeros(shape)][:3]
