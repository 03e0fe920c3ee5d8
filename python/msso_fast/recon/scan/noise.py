"""The noise level, from the samples alone."""

import numpy as np
import scipy.optimize

from ...core import checks
from .samples import Scan

_RINGS = 8


def noise_level(scan: Scan, given: float | None) -> float:
    """The standard deviation of one complex sample, in the scan's unit.

    The power of an image with edges falls as `|k|^-(ndim + 1)`, and that of noise is flat, so a fit to the outer
    half of the samples parts them. With several coils, the weaker half of their modes bounds the noise too.
    """
    if given is not None:
        return checks.number("noise", given, zero=True) / scan.unit
    radii = scan.frequencies()
    outer = np.argsort(radii, kind="stable")[len(radii) // 2 :]
    if len(outer) < 4 * _RINGS:
        return 0.0
    rings = np.array_split(outer, _RINGS)
    # From medians, which streaks and spikes do not move; that of an exponential is ln 2 of its mean.
    powers = np.array(
        [np.median(np.abs(scan.samples[:, ring]) ** 2, axis=1).mean(dtype=float) for ring in rings]
    ) / np.log(2)
    if not powers.all():
        return 0.0
    decay = np.array([np.mean((radii[ring] / radii.max() + 1e-3) ** -(len(scan.shape) + 1.0)) for ring in rings])
    variance = scipy.optimize.nnls(np.stack([1 / powers, decay / powers], axis=1), np.ones(_RINGS))[0][0]
    variance = max(variance, 0.1 * powers[-1])  # the fit cannot see a floor far below the signal
    if len(scan.samples) > 3:
        last = scan.samples[:, np.concatenate(rings[-3:])].astype(complex)
        modes = np.linalg.eigvalsh(last @ last.conj().T / last.shape[1])
        variance = min(variance, np.median(modes[modes > 1e-12 * modes[-1]]))
    return float(np.sqrt(variance))
