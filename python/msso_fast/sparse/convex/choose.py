"""Rules that choose lam from the data alone."""

import math

import numpy as np
import scipy

from ...core import linalg
from ...core.errors import InputError
from ..fit import Fit
from .path import Path

_SMALLEST = 1e-6  # of lam_max


def by_noise(path: Path, noise: float) -> Fit:
    """Morozov's discrepancy principle: the lam whose residual is as large as the noise, `noise · √M`."""
    length = path.problem.size
    goal, lam = noise * math.sqrt(length), path.lam_max
    if (fit := path.fit(lam)).residual_norm <= goal:
        return fit
    while fit.residual_norm > goal:
        if lam <= _SMALLEST * path.lam_max:
            raise InputError(
                f"noise={noise:.3g} is less than any fit leaves; give at least {fit.residual_norm / length**0.5:.3g}"
            )
        fit = path.fit(lam := lam / 2)
    bracket = math.log(lam / 1.01), math.log(2.02 * lam)
    root = scipy.optimize.brentq(lambda x: path.fit(math.exp(x)).residual_norm - goal, *bracket, xtol=1e-4)
    return path.fit(math.exp(root))


def by_l_curve(path: Path) -> Fit:
    """The corner of the curve of residual norm against `Σ ‖h_n‖`: its point of greatest curvature.

    The axes are linear, each over its range. On them the curve is convex, with the slope `−lam / residual norm`;
    on logarithmic axes a wide problem has no corner.
    """
    if path.lam_max == 0:
        return path.fit(0.0)
    lams, fits, points = path.grid(40, 1.0, 1e-3), [], []
    for lam in lams:
        fits.append(path.fit(float(lam)))
        points.append((path.penalty(), fits[-1].residual_norm))
        path.problem.run.report(len(fits) / len(lams))
    ranges = np.ptp(points, axis=0)
    angles = np.arctan(lams / np.array(points)[:, 1] * ranges[0] / ranges[1])
    arcs = linalg.norms(np.diff(points, axis=0) / ranges)
    return fits[1 + int(np.argmax((angles[:-2] - angles[2:]) / (arcs[:-1] + arcs[1:])))]
