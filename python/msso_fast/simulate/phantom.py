"""Piecewise-constant test images."""

import numpy as np

from ..core import checks
from ..core.types import Array

# Shepp and Logan's ellipses with Toft's contrasts: value, half-axes, centre, angle in degrees.
_SHEPP_LOGAN = [
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
]


def shepp_logan(shape: tuple[int, ...] = (256, 256)) -> Array:
    """The modified Shepp-Logan phantom. In 3-D each ellipse is an ellipsoid, as deep as its longer half-axis.

    Args:
        shape: Pixels along each axis.

    Returns:
        A real image.
    """
    return _ellipses(shape, np.array(_SHEPP_LOGAN))


def random_ellipses(shape: tuple[int, ...] = (256, 256), count: int = 8, seed: int = 0) -> Array:
    """Overlapping ellipses of random size, place and value.

    Args:
        shape: Pixels along each axis.
        count: How many.
        seed: Of the random numbers.

    Returns:
        A real image.
    """
    low = (0.1, 0.05, 0.05, -0.5, -0.5, 0)
    high = (1.0, 0.4, 0.4, 0.5, 0.5, 180)
    return _ellipses(shape, np.random.default_rng(seed).uniform(low, high, (checks.integer("count", count, 1), 6)))


def _ellipses(shape: tuple[int, ...], table: Array) -> Array:
    sizes = checks.grid_shape("shape", shape)
    axes = [np.linspace(-1, 1, n) if n > 1 else np.zeros(1) for n in sizes]
    down, right, *depth = np.ix_(*axes)
    image = np.zeros(shape)
    for value, wide, tall, x, y, angle in table:
        turned = (right - x + 1j * (-down - y)) * np.exp(-1j * np.radians(angle))
        radius = (turned.real / wide) ** 2 + (turned.imag / tall) ** 2
        if depth:
            radius = radius + (depth[0] / max(wide, tall)) ** 2
        image += value * (radius <= 1)
    return np.round(image, 12)
