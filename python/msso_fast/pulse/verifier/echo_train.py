"""A train of spin echoes between equal crushers, timed by the centres of its two pulses, and without relaxation."""

import numpy as np

from ...core.types import Array
from .simulation import Simulation, rotated

_MIDDLE_HALF = (np.arange(6) + 0.5) / 12 - 0.25  # thicknesses
_VOXELS = 1024


def about_the_centre(a: Array, b: Array, b0: Array, duration: float, centre: float) -> tuple[Array, Array]:
    """The rotation of a pulse less the precession before and after its centre, as if it took no time."""
    whole = np.pi * b0 * duration
    after_less_before = np.pi * b0 * (duration - 2 * centre)
    return a * np.exp(-1j * whole), b * np.exp(1j * after_less_before)


def echo_train(excitation: Simulation, refocusing: Simulation, count: int, offset: float = 0.0) -> Array:
    """The size of each echo in each of some voxels, as (count, M). Of a slice, it is that of its middle half."""
    mxy, mz, a, b = _at_their_centres(excitation, refocusing, offset)
    angles = 2 * count + 1  # of the crushers: enough that no unwanted pathway comes back
    crusher = np.exp(2j * np.pi * np.arange(angles) / angles)[:, None, None]
    echoes = []
    for _ in range(count):
        mxy, mz = rotated(a, b, crusher * mxy, mz)
        mxy *= crusher
        echoes.append(np.abs(mxy.mean(axis=(0, 1))))
    return np.array(echoes)


def cpmg_errors(excitation: Simulation, refocusing: Simulation) -> tuple[float, float]:
    """Radians from the refocusing pulse's axis to the excited magnetisation: their mean, and their RMS."""
    mxy, _, _, b = _at_their_centres(excitation, refocusing, 0.0)
    doubled = (mxy**2 * -(b.conj() ** 2)).mean(axis=0)  # either end of the axis will do
    mean = np.angle(doubled.sum()) / 2
    rms = np.sqrt(np.mean(np.angle(doubled) ** 2)) / 2
    return float(mean), float(rms)


def _at_their_centres(excitation: Simulation, refocusing: Simulation, offset: float) -> tuple[Array, ...]:
    """`Mx + j My` and Mz of the first, and a and b of the second."""
    rotations = []
    for pulse in (excitation, refocusing):
        b0, a, b = pulse.rotations(_VOXELS, _MIDDLE_HALF, offset)
        centre = pulse.centre if pulse.waves.centre is None else pulse.waves.centre
        rotations.append(about_the_centre(a, b, b0, pulse.waves.duration, centre))
    (a, b), refocused = rotations
    return 2 * a.conj() * b, 1 - 2 * np.abs(b) ** 2, *refocused
