"""The noise, from the samples alone and without a reconstruction."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.optimize

from ...core import linalg
from ...core.types import Array
from .calibration import NoCalibration, covariance, patches
from .samples import Scan

_RINGS = 8
_MOST_SAMPLES = 1 << 14  # for each coil; more would not change an estimate
_LEAST_COILS = 4  # with fewer, too few combinations of a patch are free of signal
_PATCH_ENTRIES = 128
_QUIET_SHARE = 0.25


@dataclass(frozen=True)
class Evidence:
    """The parts of a scan that show its noise, each with the coils first."""

    rings: list[Array]  # the outer half of the samples; none if they are too few
    decay: Array  # how an image's power falls over the rings: as |k|^-(ndim + 1), if it has edges
    centre: Array | None  # the fully sampled part, if there is one

    @classmethod
    def of(cls, scan: Scan) -> Self:
        count = scan.samples.shape[1]
        chosen = np.arange(count)
        if count > _MOST_SAMPLES:
            chosen = np.sort(np.random.default_rng(0).choice(count, _MOST_SAMPLES, replace=False))
        radii = scan.frequencies(chosen)
        outer = np.argsort(radii, kind="stable")[len(radii) // 2 :]
        rings = np.array_split(outer, _RINGS) if len(outer) >= 4 * _RINGS else []
        relative = radii / (radii.max() or 1.0) + 1e-3
        exponent = len(scan.shape) + 1.0
        decay = [np.mean(relative[ring] ** -exponent) for ring in rings]
        try:
            wanted = scan.mask is not None and len(scan.samples) >= _LEAST_COILS
            centre = scan.centre(48 if len(scan.shape) == 2 else 14).astype(complex) if wanted else None
        except NoCalibration:
            centre = None
        return cls([scan.samples[:, chosen[ring]].astype(complex) for ring in rings], np.array(decay), centre)

    def mixed(self, matrix: Array) -> Self:
        centre = None if self.centre is None else np.tensordot(matrix, self.centre, 1)
        return type(self)([matrix @ ring for ring in self.rings], self.decay, centre)

    def modes(self) -> tuple[Array, Array]:
        """The powers and directions of the outermost samples, without those of dead or repeated coils."""
        outer = np.hstack(self.rings[-3:]).T
        sizes = linalg.norms(outer)
        powers, vectors = np.linalg.eigh(covariance(outer[sizes <= 6 * np.quantile(sizes, 0.9)]))  # without spikes
        live = powers >= 1e-12 * powers[-1]
        return powers[live], vectors[:, live]

    def ring_powers(self) -> Array:
        """(rings, coils), from medians, which streaks do not move; that of an exponential is ln 2 of its mean."""
        return np.array([np.median(np.abs(ring) ** 2, axis=1) for ring in self.rings]) / np.log(2)

    def floor(self, powers: Array) -> float:
        """The flat part of the power on the rings."""
        if not powers.all():
            return 0.0
        flat = scipy.optimize.nnls(np.stack([1 / powers, self.decay / powers], axis=1), np.ones(_RINGS))[0][0]
        return float(max(flat, 0.1 * powers[-1]))  # the fit cannot see a floor far below the signal

    def level(self) -> tuple[float, bool]:
        """The standard deviation of white noise, and whether that is sure. Otherwise it is a bound.

        The floor of the rings is too high for an image whose edges are one pixel wide, as its spectrum is nearly
        flat. The centre does not mind edges, but needs several coils.
        """
        if not self.rings:
            return 0.0, False
        powers, vectors = self.modes()
        rotated = self.mixed(vectors.conj().T)
        variance = self.floor(rotated.ring_powers().mean(axis=1))
        if len(powers) >= _LEAST_COILS:
            variance = min(variance, np.median(powers))
        quiet = None if rotated.centre is None else quiet_covariance(rotated.centre)
        if quiet is None:
            return math.sqrt(variance), False
        return math.sqrt(np.clip(np.median(np.linalg.eigvalsh(quiet)), 0, variance)), True


def quiet_covariance(centre: Array) -> Array | None:
    """The coils' covariance in those combinations of a patch of k-space that hold no signal.

    Smooth sensitivities confine the signal's patches to a subspace, whatever the image. The rest is found on one
    half of the centre and measured on the other, as noise would look weak in directions that it chose itself.
    The result holds for noise that is nearly white.
    """
    coils = len(centre)
    grid = centre.shape[1:]
    patch = [1] * (centre.ndim - 1)
    while coils * math.prod(patch) < _PATCH_ENTRIES or math.prod(patch) < 2 + 3 * len(patch):
        room = [axis for axis, n in enumerate(grid) if 3 * (patch[axis] + 1) <= n]
        if not room:
            break
        patch[min(room, key=patch.__getitem__)] += 1
    halves = [patches(half, tuple(patch)) for half in np.array_split(centre, 2, axis=1 + int(np.argmax(grid)))]
    size = halves[0].shape[1]
    if coils < _LEAST_COILS or math.prod(patch) < 8 or len(halves[1]) < size // 2:
        return None
    # The errors of the model grow with the signal, so the strongest patches are left out where enough remain.
    grams = []
    for half in halves:
        weakest = np.argsort(linalg.norms(half))[: max(3 * size, len(half) // 2)]
        grams.append(covariance(half[weakest]))
    seen, share = np.zeros((2, coils, coils), complex)
    for chooser, other in (grams, grams[::-1]):
        count = max(round(_QUIET_SHARE * size), size - len(halves[1]))
        quiet = np.linalg.eigh(chooser)[1][:, :count]
        left, right = (part.reshape(coils, -1) for part in (quiet @ (quiet.conj().T @ other @ quiet), quiet))
        seen += left @ right.conj().T
        share += right @ right.conj().T
    values, vectors = np.linalg.eigh(share)
    root = vectors / np.sqrt(np.maximum(values, 1e-3 * values[-1])) @ vectors.conj().T
    return root @ seen @ root
