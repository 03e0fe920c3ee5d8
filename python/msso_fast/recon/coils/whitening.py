"""A combination of the coils whose noise is white."""

import math

import numpy as np

from ...core.types import Array
from ..scan.noise import Evidence, quiet_covariance

_MOSTLY_NOISE = 0.7  # share of noise in the power of a mode's outer samples, from which on they show its variance
_UNUSUAL = 4.0  # variance over the median, from which on a mode counts as loud without the centre's word
_QUIETEST = 0.02  # over the median variance: no combination is trusted more, as a covariance may be singular


def whitening(variances: Array, vectors: Array) -> tuple[Array, float]:
    """The matrix that whitens noise with these modes and keeps their mean variance, and the root of that."""
    if not variances.max() > 0:
        return vectors.conj().T, 0.0
    mean = float(variances.mean())
    variances = np.maximum(variances, _QUIETEST * np.median(variances[variances >= 1e-6 * variances.max()]))
    return (vectors * np.sqrt(mean / variances)).conj().T, math.sqrt(mean)


def noise_modes(evidence: Evidence) -> tuple[Array, Array]:
    """The variances and directions of the coils' noise, from the data alone.

    Signal in the outer samples would pass for correlated noise, and whitening it would play down the best coils. So a
    mode keeps its variance only if neither its fall over the rings nor the centre shows it to be signal. Any other
    gets that of a typical mode.
    """
    powers, vectors = evidence.modes()
    if not powers[-1] > 0:
        return powers, vectors
    whitened = evidence.mixed((vectors / np.sqrt(powers)).conj().T)
    rings = whitened.ring_powers()
    floors = np.array([whitened.floor(mode) for mode in rings.T])
    outermost = rings[-3:].mean(axis=0)
    shares = floors / np.maximum(outermost, 1e-30)
    if whitened.centre is not None and (quiet := quiet_covariance(whitened.centre)) is not None:
        shares = np.minimum(shares, 1.2 * quiet.diagonal().real)
    elif powers[-1] < _UNUSUAL * np.median(powers):  # a crisp image could have given these
        return np.full_like(powers, np.median(powers)), vectors
    bounds = powers * np.minimum(shares, 1)
    typical = np.median(bounds)
    return np.where(shares > _MOSTLY_NOISE, bounds, np.clip(powers, typical / 2, typical)), vectors
