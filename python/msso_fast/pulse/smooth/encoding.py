"""How the samples of RF on a given gradient excite each pixel: `x = Σ_p maps[p] · (u[p] @ E)`.

The matrix of that map is each channel's map times one encoding E, so it is never formed.
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import scipy

from ...core import checks, memory
from ...core.arguments import spelt
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ..formats.samples import LARGEST_TURN
from ..hardware.gradients import still_to_come
from ..hardware.scanner import Scanner, whole_ratio
from ..maps.geometry import Grid, plane_axes
from ..maps.region import Region
from ..maps.subject import Subject

_FINEST_RF = 1e-6  # s, where the scanner does not say
_ACCURACY = 1e-3  # of each approximation in the fast encoding
_OVERSAMPLING = 1.5  # of its grid
_WIDTH = 5  # cells of its kernel; the two give that accuracy
_PIXELS_AT_ONCE = 128
_ENTRIES_AT_ONCE = 1 << 18
_ENTRIES_FOR_A_CELL = 40  # of a stored encoding, which take as long
_LARGEST_BY_CHOICE = 1 << 23  # entries
_WORTH_THREADS = 1 << 17  # elements of an FFT


@dataclass(frozen=True)
class Trajectory:
    """The gradient as it is played. Each designed sample of RF becomes `parts` samples, times the carrier.

    The carrier moves the excitation from the isocentre to the centre of the maps.
    """

    gradient: Array  # (T · parts, 3)
    dt: float  # of a part
    parts: int
    carrier: Array
    gamma_bar: float

    @classmethod
    def checked(cls, gradient: ArrayLike, dt: float, grid: Grid, scanner: Scanner) -> Self:
        path = _checked_gradient(gradient, grid)
        gamma_bar, parts = scanner.gamma_bar, 1
        if np.abs(path @ grid.centre).max() * gamma_bar * dt > LARGEST_TURN:
            parts = max(math.floor(dt / (scanner.rf_raster or _FINEST_RF) + 1e-6), 1)
            # So far from the isocentre it matters that the scanner joins its own samples by lines.
            on_raster = whole_ratio(scanner.gradient_dt, dt / parts)
            fine = (np.arange(len(path) * parts) + 0.5) * dt / parts
            knots = (np.arange(len(fine) // on_raster + 1) + 0.5) * scanner.gradient_dt if on_raster else fine
            given = (np.arange(len(path)) + 0.5) * dt
            path = np.transpose([np.interp(fine, knots, np.interp(knots, given, axis)) for axis in path.T])
        cycles = gamma_bar * dt / parts * (path @ grid.centre)
        carrier = np.exp(2j * np.pi * still_to_come(cycles))
        return cls(path, dt / parts, parts, carrier, gamma_bar)

    def __len__(self) -> int:
        return len(self.gradient) // self.parts

    def played(self, rf: Array) -> Array:
        return np.repeat(rf, self.parts, axis=1) * self.carrier

    @property
    def moments(self) -> Array:
        """(T · parts, 4): what each part adds to k, in cycles per metre, and to the time."""
        return self.dt * np.column_stack([self.gamma_bar * self.gradient, np.ones(len(self.gradient))])

    @property
    def to_end(self) -> Array:
        """The same from the middle of each part to the end of the pulse."""
        return still_to_come(self.moments)

    def encoding(self, places: Array, b0: Array) -> Array:
        """(T, M): a part acts at the k of its centre, weakened by the dephasing during it."""
        moments, to_end, rates = self.moments, self.to_end, np.vstack([places.T, b0])
        total = np.zeros((len(self), len(b0)), complex)
        for first in range(self.parts):
            part = slice(first, None, self.parts)
            phasors = np.exp(-2j * np.pi * (to_end[part] @ rates))
            total += self.carrier[part, None] / self.parts * phasors * np.sinc(moments[part] @ rates)
        return total


def _checked_gradient(gradient: ArrayLike, grid: Grid) -> Array:
    path = checks.real("gradient", checks.double("gradient", gradient))
    path = path[:, None] if path.ndim == 1 else path
    if path.ndim != 2 or min(path.shape) > 3:
        raise InputError(f"gradient has shape {path.shape}; it must be (T, 2) or (T, 3)")
    if np.abs(path).max() > 2:
        raise InputError(f"gradient reaches {np.abs(path).max():.3g} T/m; is it in mT/m or G/cm?")
    path = path.T if path.shape[1] > 3 else path
    return path if path.shape[1] == 3 else path @ plane_axes(grid.normal)[: path.shape[1]]


class Encoding(Protocol):
    """E, which is (T, M)."""

    def excitation(self, u: Array) -> Array:
        """x (M,) of u (P, T)."""

    def adjoint(self, x: Array) -> Array:
        """(P, T)."""


def scaled_maps(region: Region) -> Array:
    """Those with which RF without its unit gives `x / √M`."""
    return region.maps / math.sqrt(region.power * len(region))


def quicker_form(fast: "FastEncoding", region: Region, trajectory: Trajectory) -> Encoding:
    """A small encoding with many terms of off-resonance is quicker as a matrix."""
    if len(trajectory) * len(region) < min(fast.work, _LARGEST_BY_CHOICE):
        return StoredEncoding(region, trajectory, np.complex64)
    return fast


class StoredEncoding:
    """E as a matrix, by the direct sum."""

    def __init__(self, region: Region, trajectory: Trajectory, dtype: Any = complex) -> None:
        shape = (len(trajectory), len(region))
        memory.require(16 * math.prod(shape), "the encoding", f"use {spelt('method', 'lbfgs')}")
        self._maps, self._matrix = scaled_maps(region).astype(dtype), np.empty(shape, dtype)
        for first in range(0, len(region), _PIXELS_AT_ONCE):
            pixels = slice(first, first + _PIXELS_AT_ONCE)
            self._matrix[:, pixels] = trajectory.encoding(region.positions[pixels], region.b0[pixels])

    def excitation(self, u: Array) -> Array:
        return np.asarray((self._maps * (u.astype(self._maps.dtype) @ self._matrix)).sum(axis=0))

    def adjoint(self, x: Array) -> Array:
        return np.asarray(((self._maps * x.astype(self._maps.dtype).conj()) @ self._matrix.T).conj())

    def columns(self) -> Array:
        """What each sample of each channel adds to x, as (P · T, M)."""
        memory.require(
            len(self._maps) * self._matrix.nbytes, "the excitation matrix", f"use {spelt('method', 'lbfgs')}"
        )
        return np.asarray((self._maps[:, None] * self._matrix).reshape(-1, self._maps.shape[1]))


class FastEncoding:
    """E in single precision, by gridding and an FFT, for each term of an expansion of the off-resonance.

    The dephasing during a sample is a Gauss-Legendre sum over a few instants of it. All instants of a sample share one
    row of a stored gridding matrix, and all channels share that matrix. That makes it about three times as fast as
    FINUFFT, which spreads each instant of each channel anew.
    """

    def __init__(self, subject: Subject, region: Region, trajectory: Trajectory, threads: int) -> None:
        grid = subject.grid
        voxels = np.argwhere(subject.mask)
        corner = voxels.min(axis=0)
        shape = np.ptp(voxels, axis=0) + 1
        self._box = tuple(shape)
        self._inside = np.ravel_multi_index(tuple((voxels - corner).T), tuple(shape))
        self._cells = tuple(scipy.fft.next_fast_len(math.ceil(_OVERSAMPLING * n)) for n in shape)
        offsets = [np.arange(n) - n // 2 for n in shape]
        self._rows = [offset % cells for offset, cells in zip(offsets, self._cells)]
        self._threads = threads if math.prod(self._cells) * len(region.maps) >= _WORTH_THREADS else 1

        moments = trajectory.moments
        corners = corner + (shape - 1) * np.array(list(np.ndindex((2,) * len(shape))))
        dephasing = np.abs(moments[:, :3] @ grid.places(corners).T).max()
        nodes, weights = _quadrature(np.pi * (dephasing + trajectory.dt * np.abs(region.b0).max()))
        instants = (trajectory.to_end[:, None] + nodes[:, None] / 2 * moments[:, None]).reshape(-1, 4)
        k = instants[:, :3]
        times = instants[:, 3]
        middle = grid.places(corner + shape // 2)
        factors = np.outer(trajectory.carrier, weights / (2 * trajectory.parts)).ravel()
        in_time, in_space = _off_resonance_terms(times, region.b0)
        in_time *= factors * np.exp(-2j * np.pi * k @ middle)
        positions = k @ (grid.steps @ grid.axes).T * self._cells
        self._matrices = _gridding(positions, self._cells, in_time.reshape(len(in_time), len(trajectory), -1))

        self.work = len(in_time) * (_ENTRIES_FOR_A_CELL * math.prod(self._cells) + 4 * self._matrices[0].nnz)

        apodisation = [
            _kernel_spectrum(offset / cells)[index]
            for offset, cells, index in zip(offsets, self._cells, (voxels - corner).T)
        ]
        self._in_space = (in_space / np.prod(apodisation, axis=0)).astype(np.complex64)
        self._maps = np.ascontiguousarray(scaled_maps(region).T, np.complex64)

    def density(self) -> Array:
        """For each sample, about how many lie as near to it in k-space as the subject's size can tell apart."""
        weights = abs(self._matrices[0])
        return np.asarray(np.maximum(weights @ weights.sum(axis=0) / (weights.power(2).sum(axis=1) + 1e-30), 1))

    def excitation(self, u: Array) -> Array:
        drive, x = np.ascontiguousarray(u.T, np.complex64), np.zeros(len(self._inside), np.complex64)
        for matrix, in_space in zip(self._matrices, self._in_space):
            images = (matrix.T @ drive).reshape(*self._cells, -1)
            for axis, rows in enumerate(self._rows):
                images = scipy.fft.fft(images, None, axis, None, True, self._threads).take(rows, axis)
            x += in_space * np.einsum("mp,mp->m", self._maps, images.reshape(-1, len(u)).take(self._inside, 0))
        return x

    def adjoint(self, x: Array) -> Array:
        channels, conjugate = self._maps.shape[1], x.astype(np.complex64).conj()
        drive = np.zeros((self._matrices[0].shape[0], channels), np.complex64)
        for matrix, in_space in zip(self._matrices, self._in_space):
            images = np.zeros((*self._box, channels), np.complex64)
            images.reshape(-1, channels)[self._inside] = self._maps * (in_space * conjugate)[:, None]
            for axis in reversed(range(len(self._box))):
                padded = np.zeros((*images.shape[:axis], self._cells[axis], *images.shape[axis + 1 :]), np.complex64)
                padded.swapaxes(0, axis)[self._rows[axis]] = images.swapaxes(0, axis)
                images = scipy.fft.fft(padded, None, axis, None, True, self._threads)
            drive += matrix @ images.reshape(-1, channels)
        return np.ascontiguousarray(drive.T.conj())


def _kernel(distances: Array) -> Array:
    """Kaiser and Bessel's, shaped as in Beatty and others, "Rapid gridding reconstruction with a minimal
    oversampling ratio"."""
    beta = np.pi * math.sqrt((_WIDTH * (1 - 0.5 / _OVERSAMPLING)) ** 2 - 0.8)
    radii = np.sqrt(np.maximum(1 - (2 * distances / _WIDTH) ** 2, 0))
    return np.asarray(scipy.special.i0(beta * radii) / np.exp(beta))


def _kernel_spectrum(frequencies: Array) -> Array:
    nodes, weights = (_WIDTH / 2 * values for values in np.polynomial.legendre.leggauss(6 * _WIDTH))
    return np.asarray(np.cos(2 * np.pi * np.outer(frequencies, nodes)) @ (weights * _kernel(nodes)))


def _gridding(positions: Array, cells: tuple[int, ...], factors: Array) -> list[Any]:
    """A sparse (T, cells) matrix for each of the (terms, T, instants) factors. `positions` are the instants' cells."""
    _, samples, instants = factors.shape
    step = max(_ENTRIES_AT_ONCE // (instants * _WIDTH ** len(cells)), 1)
    blocks = []
    for first in range(0, samples, step):
        batch = positions[first * instants : (first + step) * instants]
        weights = np.ones((len(batch), 1))
        places = np.zeros((len(batch), 1), int)
        for position, size in zip(batch.T[..., None], cells):
            near = np.ceil(position - _WIDTH / 2).astype(int) + np.arange(_WIDTH)
            weights = (weights[:, :, None] * _kernel(near - position)[:, None]).reshape(len(batch), -1)
            places = (size * places[:, :, None] + near[:, None] % size).reshape(len(batch), -1)
        starts = np.arange(0, weights.size + 1, weights.shape[1])
        spread = scipy.sparse.csr_array((weights.ravel(), places.ravel(), starts), (len(batch), math.prod(cells)))
        layout = np.arange(len(batch)), np.arange(0, len(batch) + 1, instants)
        sums = [scipy.sparse.csr_array((term[first : first + step].ravel(), *layout)) for term in factors]
        blocks.append([(own_sum @ spread).astype(np.complex64) for own_sum in sums])
    return [scipy.sparse.vstack(term, format="csr") for term in zip(*blocks)]


def _quadrature(angle: float) -> tuple[Array, Array]:
    """The fewest nodes on (−1, 1), with their weights, that integrate `cos(angle · s)` and all slower waves."""
    count = 1
    angles = np.linspace(0, angle, 32)
    while True:
        nodes, weights = np.polynomial.legendre.leggauss(count)
        integrals = np.cos(np.outer(angles, nodes)) @ weights / 2
        if np.abs(integrals - np.sinc(angles / np.pi)).max() <= _ACCURACY:
            return nodes, weights
        count += 1


def _off_resonance_terms(times: Array, b0: Array) -> tuple[Array, Array]:
    """A few rows of each, with `Σ_l in_time[l, t] · in_space[l, m] ≈ exp(−2πi times[t] b0[m])`."""
    count = 16 + math.ceil(4 * np.ptp(times) * np.ptp(b0))
    some_times = np.linspace(times.min(), times.max(), count)
    some_b0 = np.linspace(b0.min(), b0.max(), count)
    left, values, right = np.linalg.svd(np.exp(-2j * np.pi * np.outer(some_times, some_b0)))
    rank = np.count_nonzero(values > _ACCURACY * values[0])
    in_time = np.zeros((rank, len(times)), complex)
    in_space = np.zeros((rank, len(b0)), complex)
    for time, frequency, across, along in zip(some_times, some_b0, left[:, :rank], right[:rank].T / values[:rank]):
        in_time += np.outer(along.conj(), np.exp(-2j * np.pi * frequency * times))
        in_space += np.outer(across.conj(), np.exp(-2j * np.pi * time * b0))
    return in_time, in_space
