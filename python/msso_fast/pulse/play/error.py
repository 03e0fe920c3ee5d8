"""The error of a pulse as it is played."""

import math

import numpy as np

from ...core import linalg
from ...core.types import Array

LARGE_TIP = 60.0  # degrees; from here on a small-tip design is only a start, and a sinc has another width
INVERTS_FROM = 135.0  # degrees; from here on a pulse is judged by Mz, and marked as an inversion
JUDGED_BY_MZ = ("inversion", "refocusing")


def flip_angles(mxy: Array, mz: Array) -> Array:
    """Degrees."""
    return np.degrees(np.arctan2(np.abs(mxy), mz))


def target_spinors(target: Array, flip: float, free_phase: bool) -> tuple[Array, Array]:
    """(a, b) of the rotation by `flip · target` degrees, so that `Mx + j My = 2j a b`."""
    half_angles = math.radians(flip) / 2 * np.abs(target)
    a, b = np.cos(half_angles), np.sin(half_angles)
    if free_phase:
        return np.abs(a), np.abs(b)
    return a, b * np.exp(1j * np.angle(target))


def played_nrmse(
    mxy: Array, mz: Array, target: Array, flip: float, free_phase: bool, importance: Array | None = None
) -> float:
    """The RMS angle between the magnetisation and its target, over that of `flip · target`.

    With a free phase, the angle is the difference of the flip angles.
    """
    a, b = target_spinors(target, flip, free_phase)
    across = np.abs(mxy) - 2 * a * b if free_phase else mxy - 2j * a * b
    chords = np.hypot(np.abs(across), mz - (a**2 - np.abs(b) ** 2))
    angles = 2 * np.arcsin(np.minimum(chords / 2, 1))
    root = 1.0 if importance is None else np.sqrt(importance)
    return math.sqrt(linalg.energy(root * angles) / linalg.energy(root * target)) / math.radians(flip)


def full_width(z: Array, values: Array) -> float:
    """Between the outermost places where the values pass half of their largest."""
    half = values.max() / 2
    first, last = np.flatnonzero(values >= half)[[0, -1]]
    rising = [max(first - 1, 0), first]
    falling = [min(last + 1, len(z) - 1), last]
    return float(np.interp(half, values[falling], z[falling]) - np.interp(half, values[rising], z[rising]))
