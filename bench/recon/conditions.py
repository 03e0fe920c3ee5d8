"""Scans unlike one another, from fully sampled coil images."""

from dataclasses import dataclass

import finufft
import numpy as np

import msso_fast as mf
from bench.recon.sources import coil_images
from tests.problems import to_kspace
from tests.recon import cases

MEASURED = "Berkeley brain", "Pulseq phantom"
TUNED_ON = *MEASURED, "tissue", "faint rim", "off-resonance", "spiral", "knee"  # the other sources are held out


@dataclass(frozen=True)
class Condition:
    """`noise` is added, over the mean of the bright pixels."""

    source: str
    name: str
    step: int = 0
    lines: float = 0.0
    points: float = 0.0
    spokes: int = 0
    centre: int = 24
    noise: float = 0.0
    partial: float = 1.0
    width: float = 1.0

    def scan(self):
        """(k-space, coords or None, the truth)."""
        images = coil_images(self.source)
        images = cases.folded(images, 2 * round(self.width * images.shape[-1] / 2))
        shape, truth = images.shape[1:], cases.rss(images)
        level = truth[truth > 0.1 * truth.max()].mean() * (self.noise or 0.005 * (self.source not in MEASURED))
        if self.spokes:
            coords = mf.simulate.radial_coords(shape, self.spokes, 3 * max(shape) // 2)
            angles = np.ascontiguousarray((2 * np.pi * coords / shape).reshape(-1, 2).T)
            kspace = finufft.nufft2d2(*angles, images.astype(complex), isign=-1, eps=1e-7) / np.sqrt(truth.size)
            kspace = kspace.reshape(-1, *coords.shape[:2]).astype(np.complex64)
            return kspace + cases.noise(kspace.shape, level), coords, truth
        mask = np.zeros(shape, bool) | cases.lines(shape[1], self.step or 10**6, self.centre)
        if self.lines:
            mask |= mf.simulate.phase_encodes(shape, self.lines)
        if self.points:
            mask &= cases.lines(shape[0], 10**6, self.centre)[:, None]
            mask |= mf.simulate.variable_density(shape, self.points)
        mask[:, round(self.partial * shape[1]) :] = False
        return (to_kspace(images, 2).astype(np.complex64) + cases.noise(images.shape, level)) * mask, None, truth


_KINDS = {
    "every 2nd line": {"step": 2},
    "every 3rd line": {"step": 3},
    "every 4th line": {"step": 4},
    "every 5th line": {"step": 5},
    "every 3rd line, 12 central": {"step": 3, "centre": 12},
    "every 4th line, 16 central": {"step": 4, "centre": 16},
    "35% of the lines": {"lines": 0.35, "centre": 16},
    "22% of the lines": {"lines": 0.22, "centre": 16},
    "20% of the points": {"points": 0.2},
    "8% of the points": {"points": 0.08, "centre": 16},
    "every 3rd line, 3% noise": {"step": 3, "noise": 0.03},
    "every 2nd line, 10% noise": {"step": 2, "noise": 0.1},
    "20% of the points, 5% noise": {"points": 0.2, "noise": 0.05},
    "every 2nd line, 6/8 Fourier": {"step": 2, "partial": 0.75},
    "every 3rd line, 5/8 Fourier": {"step": 3, "partial": 0.625},
    "64 radial spokes": {"spokes": 64},
    "32 radial spokes": {"spokes": 32},
    "every 2nd line, folded": {"step": 2, "width": 0.6},
    "every 3rd line, folded": {"step": 3, "width": 0.75},
}
_FEW = "every 2nd line", "every 4th line", "35% of the lines", "20% of the points", "64 radial spokes"
CONDITIONS = [Condition(source, name, **_KINDS[name]) for source in ("Berkeley brain", "tissue") for name in _KINDS] + [
    Condition(source, name, **_KINDS[name])
    for source in ("Pulseq phantom", "faint rim", "small objects", "off-resonance")
    for name in _FEW
]
