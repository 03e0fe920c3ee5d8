"""Coordinates off the grid, in the units that people store them in."""

import numpy as np

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.types import Array

UNITS = {"grid": "grid units", "cycles": "cycles for each pixel, from -0.5 to 0.5", "radians": "radians, from -π to π"}


def as_vectors(stored: Array) -> Array:
    """With x, y[, z] on the last axis. They may come as kx + j ky, or first and always three, as BART has them."""
    positions = checks.finite("coords", checks.numeric("coords", stored)).squeeze()
    first = positions.ndim > 1 and positions.shape[-1] > 3 >= len(positions)
    if positions.dtype.kind == "c" and positions.imag.any():
        return np.stack([positions.real, positions.imag], axis=-1).astype(float)
    first |= stored.dtype.kind == "c" and len(stored) == 3
    positions = (np.moveaxis(positions, 0, -1) if first else positions).real.astype(float)
    if positions.ndim < 2 or positions.shape[-1] > 3:
        raise InputError(f"coords has shape {stored.shape}; it needs a first or last axis for x, y[, z], or kx + j ky")
    return positions[..., :2] if positions.shape[-1] == 3 and not positions[..., 2].any() else positions


def unit_of(positions: Array, given: str | None) -> str:
    """The unit, by how far the coordinates reach."""
    if given is not None:
        return checks.choice("coords_unit", given, UNITS)
    extent = float(np.abs(positions).max())
    if 0.51 < extent < 2.5:
        raise InputError(
            f"coords reaches {extent:.3g}, so its unit is unclear; scale it to -0.5 to 0.5, "
            f"or give {spelt('coords_unit')} "
            f"as {', '.join(UNITS)}"
        )
    if extent <= 0.51:
        return "cycles"
    return "radians" if extent <= 1.02 * np.pi else "grid"


def in_grid_units(positions: Array, unit: str, shape: tuple[int, ...] | None) -> Array:
    if unit == "grid":
        return positions
    if shape is None or len(shape) != positions.shape[-1]:
        example = (256,) * positions.shape[-1]
        raise InputError(
            f"coords is in {UNITS[unit]}, which does not give the image's size; give {spelt('shape', example)}"
        )
    cycles = positions / (2 * np.pi if unit == "radians" else 1)
    return np.where(np.abs(cycles) <= 0.51, cycles.clip(-0.5, 0.5), cycles) * shape


def is_trajectory(array: Array) -> bool:
    """Whether complex values are kx + j ky: they run smoothly along an axis, and have no peak as k-space has."""
    sizes = np.abs(array)
    bends = [np.abs(np.diff(array, 2, axis)).mean() for axis, n in enumerate(array.shape) if n > 8]
    is_smooth = min(bends, default=np.inf) < 0.1 * sizes.mean()
    has_peak = sizes.max() >= 5 * sizes.mean()
    return bool(is_smooth and not has_peak)
