"""A scanner's raw data, as a table of readouts. ISMRMRD and Siemens' files both come to this."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ..core import memory
from ..core.arguments import spelt
from ..core.errors import InputError
from ..core.fourier import centred_along, resized
from ..core.types import Array

EPI = "it is a vendor's EPI, whose header does not say where its samples lie; only EPI from Pulseq is taken"
NO_IMAGE = "it holds spectroscopy data or a free induction decay, and no image"
MULTIBAND = "it is multiband (simultaneous multi-slice), and slices are not separated here"


@dataclass(frozen=True)
class Space:
    """A grid along x, y and z. Its field of view is in metres, and zero where the file gives none."""

    matrix: tuple[int, ...]
    fov: tuple[float, ...]


@dataclass(frozen=True)
class Lines:
    """Each array has one entry for each readout."""

    encoded: Space
    recon: Space
    coils: int
    read: Callable[[Array], Iterable[tuple[Array, Array]]]  # (coils, samples) and the trajectory, of some readouts
    imaging: Array
    calibration: Array  # of a scan of its own
    noise: Array
    steps: Array  # (2,): along y and z, from the centre of k-space
    kept: Array  # (2,): the first sample that counts, and the end
    centre: Array  # the sample at kx = 0, counted in the order of acquisition
    reverse: Array
    slices: Array
    counters: dict[str, Array]  # those that tell frames apart
    dwell: Array
    pose: Array  # (4, 3): the centre in metres, and the directions of x, y and z; left, posterior and superior
    lengths: Array  # samples, with those that are discarded
    averages: Array  # the counter
    acquired: Array  # whether the readout is one of this measurement's, in their order
    left_out: dict[str, int] = field(default_factory=dict)  # readouts that are not of the image, by their kind
    doubts: tuple[str, ...] = ()  # what had to be assumed
    unplaced: str | None = None  # why the file alone does not say where its samples lie
    pulseq: bool = False
    signature: str | None = None  # the MD5 of the Pulseq file that was played
    mirrored: bool = False  # whether a volume's z runs against the slice's direction, as on Siemens' scanners
    coords_unit: str | None = None  # of the trajectories, where it is known
    gridded: bool = True
    bandwidth: float = 1.0  # the receiver's noise bandwidth, over its sampling rate

    @functools.cached_property
    def slice_numbers(self) -> Array:
        return np.unique(self.slices[self.imaging])

    @functools.cached_property
    def frames(self) -> dict[str, Array]:
        """The imaging readouts of each frame, by the counters that set it apart, as in "_repetition1"."""
        table = np.stack(list(self.counters.values()), axis=1)[self.imaging]
        keys, places = np.unique(table, axis=0, return_inverse=True)
        rows = np.flatnonzero(self.imaging)
        varies = np.ptp(keys, axis=0) > 0
        frames = {}
        for number, key in enumerate(keys):
            words = [f"_{name}{value}" for name, value in compress(zip(self.counters, key), varies)]
            frames["".join(words)] = rows[places.ravel() == number]
        return frames

    @functools.cached_property
    def starts(self) -> Array:
        """The lowest kx of each readout. One that fills the matrix and names no other centre lies in its middle."""
        first, end = self.kept.T
        lowest = np.where(self.reverse, self.centre - (end - 1), first - self.centre)
        if self.coords_unit:  # a sequence has placed them
            return lowest
        middle = -((end - first) // 2)
        fills = (end - first == self.encoded.matrix[0]) & (np.abs(lowest - middle) <= 1)
        return np.where(fills | (self.centre == 0), middle, lowest)

    @functools.cached_property
    def grid(self) -> tuple[int, ...]:
        """The encoded matrix, widened where partial Fourier puts the centre of k-space off its middle."""
        lows = np.column_stack([self.starts, self.steps])[self.imaging]
        highs = np.column_stack([self.starts + np.diff(self.kept)[:, 0] - 1, self.steps])[self.imaging]
        sizes = []
        for low, high, n in zip(lows.min(axis=0).tolist(), highs.max(axis=0).tolist(), self.encoded.matrix):
            if high - low > n or max(-low, high) > n:
                raise InputError(
                    f"its acquisitions lie outside the encoded matrix {self.encoded.matrix}; if it was made with "
                    f"Pulseq, give the sequence's file as {spelt('seq')}"
                )
            fits = -(n // 2) <= low and high < (n + 1) // 2
            widened = 2 * max(-low, high + 1)
            sizes.append(n if fits else widened)
        return tuple(sizes)

    @functools.cached_property
    def shown(self) -> tuple[float, ...]:
        """The share of the encoded field of view that the image shows. Without one, only x is oversampled."""
        shares = [min(self.recon.matrix[0] / self.encoded.matrix[0], 1.0), 1.0, 1.0]
        for axis, (part, whole) in enumerate(zip(self.recon.fov, self.encoded.fov)):
            if self.encoded.matrix[axis] == 1:
                shares[axis] = 1.0
            elif part and whole:
                shares[axis] = part / whole
        return tuple(shares)

    def on_grid(self, chosen: Array) -> tuple[Array, Array]:
        """The mean of some readouts at each point, without oversampling along x, and how many there are."""
        nx, ny, nz = grid = self.grid
        memory.require(24.0 * self.coils * math.prod(grid), f"k-space of {(self.coils, *grid)}")
        places, rows = np.unique(self.steps[chosen] + (ny // 2, nz // 2), axis=0, return_inverse=True)
        sums = np.zeros((len(places), self.coils, nx), np.complex64)
        counts = np.zeros((len(places), nx), np.float32)
        for line, row, (samples, _) in zip(chosen, rows.ravel(), self.read(chosen)):
            samples = self.counted(line, samples)
            if self.reverse[line]:
                samples = samples[:, ::-1]
            start = nx // 2 + self.starts[line]
            span = slice(max(start, 0), min(start + samples.shape[1], nx))  # a calibration scan may reach further
            sums[row, :, span] += samples[:, span.start - start : span.stop - start]
            counts[row, span] += 1
        sums /= np.maximum(counts, 1)[:, None]
        wanted = round(nx * self.shown[0])
        if 0 < wanted < nx:
            kx = np.arange(wanted) - wanted // 2
            counts = counts[:, nx // 2 + kx * nx // wanted]
            sums = cropped(sums, 2, wanted) * (counts > 0)[:, None]
            nx = wanted
        inside = ((places >= 0) & (places < (ny, nz))).all(axis=1)
        kspace = np.zeros((self.coils, nx, ny, nz), np.complex64)
        total = np.zeros((nx, ny, nz), np.uint16)
        kspace[:, :, *places[inside].T] = sums[inside].transpose(1, 2, 0)
        total[:, *places[inside].T] = counts[inside].T
        return kspace, total

    def counted(self, line: int, samples: Array) -> Array:
        """A readout without the samples that are to be discarded."""
        if len(samples) != self.coils:
            raise InputError(f"an acquisition has {len(samples)} coils, and others have {self.coils}")
        return samples[:, slice(*self.kept[line])]

    @functools.cached_property
    def _noise_density(self) -> tuple[Array, float] | None:
        chosen = np.flatnonzero(self.noise)
        total = np.zeros((self.coils, self.coils), complex)
        count = 0
        dwell = float(self.dwell[chosen[0]]) if len(chosen) else 0.0
        for line, (samples, _) in zip(chosen.tolist(), self.read(chosen)):
            if len(samples) == self.coils:  # others are of the body coil
                samples = self.counted(line, samples).astype(complex)
                total += samples @ samples.conj().T * (self.dwell[line] / dwell if dwell else 1)
                count += samples.shape[1]
        if count < 4 * self.coils:  # too few to show how the coils are correlated
            total = np.diag(total.diagonal())
        return (total / (count * self.bandwidth), dwell) if total.any() else None

    def covariance(self, chosen: Array, averages: float) -> Array | None:
        """That of the coils' noise in the mean of some readouts, from the noise scans."""
        if self._noise_density is None:
            return None
        measured, dwell = self._noise_density
        line_dwell = float(self.dwell[chosen[0]])
        return measured * (dwell / line_dwell if dwell and line_dwell else 1) / averages

    def variables(self) -> dict[str, Array]:
        """`kspace` as (coils, nx, ny, nz, slices), `fov` and `noise`, with a `kspace` and a `noise` for each frame."""
        size = self.coils * math.prod(self.grid) * len(self.slice_numbers)
        memory.require(8.0 * size * (len(self.frames) + 1), f"k-space of {(self.coils, *self.grid)} for each slice")
        found: dict[str, Array] = {}
        for name, chosen in self.frames.items():
            by_slice = [chosen[self.slices[chosen] == number] for number in self.slice_numbers]
            layers, counts = zip(*map(self.on_grid, by_slice))
            found["kspace" + name] = np.stack(layers, axis=-1)
            if (covariance := self.covariance(chosen, typical(np.array(counts)))) is not None:
                found["noise" + name] = np.array(np.sqrt(covariance.diagonal().real.mean()))
                found.setdefault("noise", found["noise" + name])
        return found | {"fov": np.multiply(self.encoded.fov, (min(self.shown[0], 1), 1, 1))}


def without_coordinates(trajectory: str) -> str:
    return (
        f"its trajectory is {trajectory}, but it holds no coordinates; give {spelt('coords')}, "
        f"or a Pulseq file as {spelt('seq')}"
    )


def counted_kinds(kinds: dict[str, Array]) -> dict[str, int]:
    """How many readouts each kind has, if any."""
    return {name: int(np.count_nonzero(chosen)) for name, chosen in kinds.items() if chosen.any()}


def typical(counts: Array) -> float:
    """The usual number of averages of a sampled point."""
    return float(np.median(counts[counts > 0]))


def cropped(kspace: Array, axis: int, size: int) -> Array:
    """The k-space of the central `size` pixels along an axis."""
    profiles = np.moveaxis(centred_along(kspace, axis, inverse=True), axis, -1)
    return centred_along(np.moveaxis(resized(profiles, (size,)), -1, axis), axis)
