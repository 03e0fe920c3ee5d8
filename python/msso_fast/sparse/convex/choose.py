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
    goal = noise * math.sqrt(length)
    lam = path.lam_max
    fit = path.fit(lam)
    if fit.residual_norm <= goal:
        return fit
    while fit.residual_norm > goal:
        if lam <= _SMALLEST * path.lam_max:
            least = fit.residual_norm / math.sqrt(length)
            raise InputError(f"noise={noise:.3g} is less than any fit leaves; give at least {least:.3g}")
        lam /= 2
        fit = path.fit(lam)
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
    lams = path.grid(40, 1.0, 1e-3)
    fits = []
    points = np.empty((len(lams), 2))
    for index, lam in enumerate(lams.tolist()):
        fits.append(path.fit(lam))
        points[index] = path.penalty(), fits[-1].residual_norm
        path.problem.run.report(len(fits) / len(lams))
    ranges = np.ptp(points, axis=0)
    slopes = lams / points[:, 1]
    angles = np.arctan(slopes * ranges[0] / ranges[1])
    arcs = linalg.norms(np.diff(points, axis=0) / ranges)
    turns = angles[:-2] - angles[2:]  # about each inner point
    curvatures = turns / (arcs[:-1] + arcs[1:])
    return fits[1:-1][curvatures.argmax()]
