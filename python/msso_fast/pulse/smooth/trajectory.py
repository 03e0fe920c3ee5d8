"""The path through excitation k-space that a given gradient takes."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ..formats.samples import LARGEST_TURN
from ..hardware.scanner import Scanner, whole_ratio
from ..maps.geometry import Grid, plane_axes

_FINEST_RF = 1e-6  # s, where the scanner does not say


@dataclass(frozen=True)
class Trajectory:
    """The gradient as it is played. Each designed sample of RF becomes `parts` samples, times the carrier.

    The carrier moves the excitation from the isocentre to the centre of the maps.
    """

    gradient: Array  # (T · parts, 3)
    dt: float  # of a part
    parts: int
    carrier: Array
    gamma_bar: float

    @classmethod
    def checked(cls, gradient: ArrayLike, dt: float, grid: Grid, scanner: Scanner) -> Self:
        path = _checked_gradient(gradient, grid)
        gamma_bar, parts = scanner.gamma_bar, 1
        if np.abs(path @ grid.centre).max() * gamma_bar * dt > LARGEST_TURN:
            parts = max(math.floor(dt / (scanner.rf_raster or _FINEST_RF) + 1e-6), 1)
            # So far from the isocentre it matters that the scanner joins its own samples by lines.
            on_raster = whole_ratio(scanner.gradient_dt, dt / parts)
            fine = (np.arange(len(path) * parts) + 0.5) * dt / parts
            knots = (np.arange(len(fine) // on_raster + 1) + 0.5) * scanner.gradient_dt if on_raster else fine
            given = (np.arange(len(path)) + 0.5) * dt
            path = np.transpose([np.interp(fine, knots, np.interp(knots, given, axis)) for axis in path.T])
        cycles = gamma_bar * dt / parts * (path @ grid.centre)
        carrier = np.exp(2j * np.pi * (np.cumsum(cycles[::-1])[::-1] - cycles / 2))
        return cls(path, dt / parts, parts, carrier, gamma_bar)

    def __len__(self) -> int:
        return len(self.gradient) // self.parts

    def played(self, rf: Array) -> Array:
        return np.repeat(rf, self.parts, axis=1) * self.carrier

    @property
    def moments(self) -> Array:
        """(T · parts, 4): what each part adds to k, in cycles per metre, and to the time."""
        return self.dt * np.column_stack([self.gamma_bar * self.gradient, np.ones(len(self.gradient))])

    @property
    def to_end(self) -> Array:
        """The same from the middle of each part to the end of the pulse."""
        return np.asarray(np.cumsum(self.moments[::-1], axis=0)[::-1] - self.moments / 2)

    def encoding(self, places: Array, b0: Array) -> Array:
        """(T, M): a part acts at the k of its centre, weakened by the dephasing during it."""
        moments, to_end, rates = self.moments, self.to_end, np.vstack([places.T, b0])
        total = np.zeros((len(self), len(b0)), complex)
        for first in range(self.parts):
            part = slice(first, None, self.parts)
            phasors = np.exp(-2j * np.pi * (to_end[part] @ rates))
            total += self.carrier[part, None] / self.parts * phasors * np.sinc(moments[part] @ rates)
        return total


def _checked_gradient(gradient: ArrayLike, grid: Grid) -> Array:
    path = checks.real("gradient", checks.double("gradient", gradient))
    path = path[:, None] if path.ndim == 1 else path
    if path.ndim != 2 or min(path.shape) > 3:
        raise InputError(f"gradient has shape {path.shape}; it must be (T, 2) or (T, 3)")
    if np.abs(path).max() > 2:
        raise InputError(f"gradient reaches {np.abs(path).max():.3g} T/m; is it in mT/m or G/cm?")
    path = path.T if path.shape[1] > 3 else path
    return path if path.shape[1] == 3 else path @ plane_axes(grid.normal)[: path.shape[1]]
