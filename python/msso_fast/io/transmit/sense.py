"""The sense of the maps' phase, from the maps themselves."""

import math

import numpy as np

from ...core.types import Array

CLEARLY_CONJUGATE = -0.15  # measured maps in our sense give -0.04 to 0.45


def outwardness(b1: Array, mask: Array) -> float:
    """The correlation of the slope of each channel's phase with that of `−log |b1|`. The conjugate has the opposite.

    In our sense a wave's phase rises as it leaves its element. What all channels share, such as the phase of the
    receive coil, is taken off, and each channel counts by its strength.
    """
    known = mask & (b1 != 0).all(axis=0)
    product = of_size = of_phase = 0.0
    for axis in range(mask.ndim):
        inside = np.moveaxis(known, axis, 0)
        maps = np.moveaxis(b1, axis + 1, 1)
        pairs = inside[:-1] & inside[1:]
        here = maps[:, :-1][:, pairs].astype(complex)
        there = maps[:, 1:][:, pairs].astype(complex)
        weights = np.abs(here * there)
        weights /= weights.sum(axis=0)
        slopes = np.log(there / here)
        slopes -= (weights * slopes).sum(axis=0)
        product -= np.sum(weights * slopes.real * slopes.imag)
        of_size += np.sum(weights * slopes.real**2)
        of_phase += np.sum(weights * slopes.imag**2)
    return float(product) / (math.sqrt(of_size * of_phase) or 1.0)
