"""Virtual coils: whitened, and compressed to as many as the noise justifies."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.ndimage

from ...core.fourier import centred_along
from ...core.types import Array
from ..scan.calibration import full_centre
from ..scan.samples import Scan, sensitivity
from .grids import blurred, coarse_grid

# Signal that may be dropped at a pixel, over the variance of the noise, in an image and in a volume. A volume is
# undersampled along two axes, and so leans less on its weakest coils.
_LOSS_IN_NOISE = {2: 0.3, 3: 50.0}
_LEAST_LOSS = 1e-5  # over all the signal
_MOST_LOSS = 1.5e-2
_CENTRAL = 1024  # samples of each row, or 4 times as many of the whole scan, from which the modes come
_WORTH_IT = 0.8  # a matrix for each row must bring the coils down to this share


@dataclass(frozen=True)
class Mixing:
    """Virtual coils are `matrices @ coils`, with one matrix for all rows of the image or one for each."""

    matrices: Array  # (1 or nx, virtual coils, coils)

    def of_scan(self, scan: Scan) -> Scan:
        matrices = self.matrices.astype(scan.samples.dtype)
        if len(matrices) == 1:
            samples = matrices[0] @ scan.samples
        else:
            samples = centred_along(_by_rows(matrices, scan.hybrid), 1).reshape(matrices.shape[1], -1)
        mixed = replace(scan, samples=samples, maps=None)
        if scan.maps is None:
            return mixed
        mixed = mixed.with_maps(np.array([_by_rows(matrices, one_set) for one_set in scan.maps]))
        return replace(mixed, gain=mixed.gain * scan.gain)

    def of_centre(self, scan: Scan, side: int) -> Array:
        """`of_scan(scan).centre(side)`, for less work."""
        central = np.zeros(scan.shape, bool)
        box = full_centre(np.asarray(scan.mask), side)
        central[(slice(None), *box[1:]) if len(self.matrices) > 1 else box] = True
        return self.of_scan(replace(scan.part(central[scan.mask]), maps=None)).centre(side)

    def measured(self, virtual: Array) -> Array:
        """The images of the coils as they were measured, from those of the virtual ones."""
        return _by_rows(np.linalg.pinv(self.matrices).astype(virtual.dtype), virtual)

    def weighting(self, centre: Array) -> Array:
        """On a coarse grid: the root sum of squares of the measured coils over that of the virtual ones.

        It comes from the measured centre of k-space. The maps would play down a coil that whitening made weak.
        """
        grid = coarse_grid(centre)
        if len(self.matrices) > 1:
            grid = (len(self.matrices), *grid[1:])
        measured = blurred(centre, grid)
        virtual = _by_rows(self.matrices.astype(measured.dtype), measured)
        powers = [sensitivity(coils[None])[0] for coils in (measured, virtual)]
        # Where there is no signal, the ratio tends to that of the whole images.
        return np.sqrt(np.divide(*[power + 1e-3 * power.mean() for power in powers]))


def _by_rows(matrices: Array, coils: Array) -> Array:
    out = np.empty((matrices.shape[1], *coils.shape[1:]), coils.dtype)
    given, mixed = (array.reshape(*array.shape[:2], -1).transpose(1, 0, 2) for array in (coils, out))
    np.matmul(matrices, given, out=mixed)
    return out


def compression(scan: Scan, whiten: Array, noise: float, by_rows: bool) -> Mixing:
    """The fewest combinations of the whitened coils that lose less signal at a pixel than its noise.

    Each row of the image sees few of the coils. With `by_rows`, which needs a fully sampled first axis, it gets
    combinations of its own (Zhang and others, "Coil compression for accelerated imaging with Cartesian sampling").
    """
    budget = _LOSS_IN_NOISE[len(scan.shape)] * noise**2 * math.prod(scan.shape)
    if by_rows:
        length = scan.samples.shape[1] // scan.shape[0]
        central = np.argsort(scan.frequencies(slice(length)), kind="stable")[:_CENTRAL]
        rows = centred_along(scan.samples.reshape(-1, scan.shape[0], length)[:, :, central], 1, inverse=True)
        rows = whiten @ rows.transpose(1, 0, 2)
    else:
        central = np.argsort(scan.frequencies(), kind="stable")[: 4 * _CENTRAL]
        rows = (whiten @ scan.samples[:, central])[None]
    grams = rows @ rows.conj().transpose(0, 2, 1) - noise**2 * len(central) * np.eye(len(whiten))
    whole = _modes(grams.sum(axis=0, keepdims=True), budget)
    if by_rows:  # smoothed, as ESPIRiT needs virtual coils that change slowly
        each = _modes(scipy.ndimage.gaussian_filter1d(grams, len(grams) / 32, axis=0, mode="wrap"), budget)
        if each.shape[2] <= _WORTH_IT * whole.shape[2]:
            return Mixing(_aligned(each).conj().transpose(0, 2, 1) @ whiten)
    return Mixing(whole.conj().transpose(0, 2, 1) @ whiten)


def _modes(grams: Array, budget: float) -> Array:
    values, vectors = np.linalg.eigh(grams)
    lost = np.cumsum(values.sum(axis=0))
    signal = lost[-1]
    allowed = np.clip(budget, _LEAST_LOSS * signal, _MOST_LOSS * signal) if signal > 0 else -np.inf
    dropped = min(np.count_nonzero(lost <= allowed), max(len(lost) - 2, 0))
    return vectors[:, :, dropped:][:, :, ::-1]


def _aligned(bases: Array) -> Array:
    """Each basis turned within its span to lie nearest to its neighbour's. The rows close to a ring, as the image
    does, so the turn that is left after one round is shared out among them."""
    left, _, right = np.linalg.svd(bases.conj().transpose(0, 2, 1) @ np.roll(bases, 1, axis=0))
    steps = left @ right  # each brings a basis nearest to the one before it
    rounds = np.array(list(itertools.accumulate([*steps[1:], steps[0]], lambda done, step: step @ done)))
    bases = np.concatenate([bases[:1], bases[1:] @ rounds[:-1]])
    diagonal, vectors = scipy.linalg.schur(rounds[-1].conj().T, output="complex")
    shares = np.arange(len(bases)) / len(bases)
    turns = np.exp(1j * np.outer(shares, np.angle(diagonal.diagonal())))
    return bases @ (vectors * turns[:, None]) @ vectors.conj().T
