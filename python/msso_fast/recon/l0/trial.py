"""What samples that are held out tell: which kind of edges the image has, and how little noise there is."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...core import linalg
from ...core.types import Array
from ..scan.encoding import Encoding
from ..scan.noise import Evidence
from ..scan.samples import Scan
from .continuation import Continuation, has_texture
from .priors import PRIORS

_HELD_OUT = 0.05  # share of the samples
_INNER = 0.2  # that of the central ones, which never are
_CLEAR_WIN = 0.8  # sharp edges must leave at most this share of the error, beyond noise, that soft ones leave
_SLAB = 6  # rows of a volume that stand for it


@dataclass(frozen=True)
class Verdict:
    """`images` are a start for each kind of edges, where the trial has one."""

    noise: float
    edges: str = "soft"
    images: dict[str, Array] = field(default_factory=dict)


def first_level(scan: Scan) -> tuple[float, bool]:
    """The noise as k-space shows it, and whether that is sure. Otherwise it is a bound."""
    return Evidence.of(scan).level() if scan.noise is None else (scan.noise, not scan.noise_is_bound)


def noise_level(encoding: Encoding) -> float:
    """The standard deviation of one complex sample, in the unit of a normalised encoding."""
    level, sure = first_level(encoding.scan)
    if sure or level == 0:
        return level
    return trial(Continuation(encoding, PRIORS["geman-mcclure"], level), noise_known=False).noise


def held_out(scan: Scan) -> Array:
    """Which samples a trial is denied."""
    radii = scan.frequencies()
    drawn = np.random.default_rng(0).random(len(radii)) < _HELD_OUT
    return np.asarray(drawn & (radii > np.quantile(radii, _INNER)))


def trial(solver: Continuation, noise_known: bool) -> Verdict:
    """Hold some outer samples out, and see which kind of edges predicts them better.

    What a model fails to predict also bounds the noise, far better than k-space does for a crisp image.
    """
    encoding = solver.encoding
    run = solver.encoding.run
    scan = solver.encoding.scan
    if len(scan.shape) == 3 and 0 in scan.full_axes and scan.shape[0] > 2 * _SLAB:
        energies = np.convolve(np.square(np.abs(scan.hybrid)).sum(axis=(0, 2)), np.ones(_SLAB), "valid")
        first = int(energies.argmax())
        slab = encoding.of(scan.slab(slice(first, first + _SLAB)))
        return replace(trial(replace(solver, encoding=slab, history=[]), noise_known), images={})
    radii = scan.frequencies()
    held = held_out(scan)
    rest = encoding.of(scan.part(~held))
    with run.stage(0.0, 0.4):
        soft = solver.soft(rest, None)
    if not held.any():
        return Verdict(solver.noise, "soft", {"soft": soft})
    test = encoding.of(scan.part(held))

    def misfit(image: Array) -> float:
        return math.sqrt(linalg.energy(test.forward(image) - test.scan.samples) / test.scan.samples.size)

    soft_misfit = misfit(soft)
    noise = solver.noise if noise_known else min(solver.noise, soft_misfit)
    textured = not rest.diagonal and has_texture(soft)
    if textured and noise_known:
        return Verdict(noise, "soft", {"soft": soft})
    with run.stage(0.4, 1.0):
        sharp = solver.search(rest, "gradient", noise_known) if rest.diagonal else soft
        sharp_misfit = misfit(sharp)
        for _ in range(4):
            noise = noise if noise_known else min(noise, sharp_misfit)
            sharp = solver.sharp(rest, sharp, noise, rough=True)
            sharp_misfit = misfit(sharp)
            if noise_known or sharp_misfit > 0.7 * noise:
                break
    if textured:  # with too high a noise level, even a crisp image looks so
        wins = sharp_misfit < soft_misfit / 2
    else:
        variance = min(noise, sharp_misfit) ** 2
        wins = sharp_misfit**2 - variance < _CLEAR_WIN * (soft_misfit**2 - variance)
    wins = wins and not rest.leaves_unexplained(sharp, 0.0 if noise_known else noise)
    if wins and not noise_known and not rest.diagonal:
        # A fit lies nearer to its own samples than the noise, by the factor by which it lies further from others.
        fitted = (rest.forward(sharp) - rest.scan.samples)[:, radii[~held] > np.quantile(radii, _INNER)]
        predicted = test.forward(sharp) - test.scan.samples
        # By medians, as the maps' own errors show in the few strong samples.
        variance = np.median(np.abs(fitted)) * np.median(np.abs(predicted)) / math.log(2)
        noise = min(noise, math.sqrt(variance))
    return Verdict(noise, "sharp" if wins else "soft", {"sharp": sharp, "soft": soft})
