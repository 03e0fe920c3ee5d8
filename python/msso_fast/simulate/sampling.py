"""Sampling patterns of centred k-space."""

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.types import Array


def radial_lines(shape: tuple[int, int], lines: int) -> Array:
    """A mask of lines through the centre at even angles, with one sample in each row or column that they cross.

    Args:
        shape: Pixels along each axis.
        lines: How many.

    Returns:
        A centred mask.
    """
    mask = np.zeros(_plane(shape), bool)
    centre = np.array(shape) // 2
    radii = (np.array(shape) - 1) // 2
    for angle in np.pi * np.arange(checks.integer("lines", lines, 1)) / lines:
        direction = np.array([np.sin(angle), np.cos(angle)]) * radii
        steps = int(radii[np.argmax(np.abs(direction))])
        step = direction / max(np.abs(direction).max(), 1e-9)
        offsets = np.rint(np.outer(np.arange(-steps, steps + 1), step)).astype(int)
        inside = (np.abs(offsets) <= radii).all(axis=1)
        mask[tuple((centre + offsets[inside]).T)] = True
    return mask


def radial_coords(shape: tuple[int, int], spokes: int, samples: int | None = None) -> Array:
    """(spokes, samples, 2) positions in grid units, off the grid. The default is two samples for each pixel.

    Args:
        shape: Pixels along each axis.
        spokes: How many.
        samples: On each spoke.

    Returns:
        The positions.
    """
    samples = checks.integer("samples", 2 * max(_plane(shape)) if samples is None else samples, 1)
    angles = np.pi * np.arange(checks.integer("spokes", spokes, 1)) / spokes
    directions = np.stack([np.sin(angles), np.cos(angles)], axis=1) * shape
    return directions[:, None] * (np.arange(samples) / samples - 0.5)[:, None]


def phase_encodes(shape: tuple[int, ...], fraction: float, seed: int = 0) -> Array:
    """A mask of random whole lines along axis 0, denser towards the centre, that holds `fraction` of the samples.

    Args:
        shape: Pixels along each axis.
        fraction: The share of k-space that is sampled.
        seed: Of the random numbers.

    Returns:
        A centred mask.
    """
    return np.broadcast_to(_draw(checks.grid_shape("shape", shape)[1:], fraction, seed), shape).copy()


def variable_density(shape: tuple[int, ...], fraction: float, seed: int = 0) -> Array:
    """A mask of random points, denser towards the centre, that holds `fraction` of the samples.

    Args:
        shape: Pixels along each axis.
        fraction: The share of k-space that is sampled.
        seed: Of the random numbers.

    Returns:
        A centred mask.
    """
    return _draw(checks.grid_shape("shape", shape), fraction, seed)


def spiral(shape: tuple[int, int], fraction: float, arms: int = 16) -> Array:
    """A mask along a multi-shot Archimedean spiral, wound tightly enough to hold about `fraction` of the samples.

    Args:
        shape: Pixels along each axis.
        fraction: The share of k-space that is sampled.
        arms: How many shots.

    Returns:
        A centred mask.
    """
    centre = np.array(_plane(shape)) // 2
    goal = _checked_fraction(fraction)
    starts = np.arange(checks.integer("arms", arms, 1))[:, None] / arms

    def wound(turns: float) -> Array:
        radius = np.sqrt(np.linspace(0, 1, int(max(shape) * (1 + 2 * turns)) * 4))
        radius = np.append(radius, np.linspace(0, 1, 2 * max(shape)))
        points = (radius * np.exp(2j * np.pi * (turns * radius + starts))).ravel()
        mask = np.zeros(shape, bool)
        places = np.rint(np.stack([points.real, points.imag], axis=1) * (np.array(shape) - 1 - centre)).astype(int)
        mask[tuple((centre + places).T)] = True
        return mask

    low = 0.0
    high = max(shape) / arms
    for _ in range(14):
        middle = (low + high) / 2
        if wound(middle).mean() < goal:
            low = middle
        else:
            high = middle
    return wound(high)


def _draw(shape: tuple[int, ...], fraction: float, seed: int) -> Array:
    """Take the middle whole, up to a third of the samples, and the rest with a density that falls as radius⁻²."""
    frequencies = [(np.arange(n) - n // 2) / n for n in shape]
    radius = np.sqrt(sum(axis**2 for axis in np.ix_(*frequencies))).ravel()
    count = max(1, round(_checked_fraction(fraction) * radius.size))
    waits = np.random.default_rng(seed).exponential(size=radius.size) * (radius**2 + 0.01)
    waits[np.argsort(radius, kind="stable")[: max(1, count // 3 ** len(shape))]] = 0
    mask = np.zeros(radius.size, bool)
    mask[np.argsort(waits, kind="stable")[:count]] = True
    return mask.reshape(shape)


def _checked_fraction(fraction: float) -> float:
    if checks.number("fraction", fraction) > 1:
        raise InputError(f"fraction must be at most 1, not {fraction}")
    return fraction


def _plane(shape: tuple[int, int]) -> tuple[int, ...]:
    if len(sizes := checks.grid_shape("shape", shape)) != 2:
        raise InputError(f"this pattern is 2-D, but shape is {shape}")
    return sizes
