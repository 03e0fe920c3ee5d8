"""How the samples of RF on a given gradient excite each pixel: `x = Σ_p maps[p] · (u[p] @ E)`.

The matrix of that map is each channel's map times one encoding E, so it is never formed.
"""

import importlib.util
import math
from typing import Any, Protocol

import numpy as np

from ...core import memory
from ...core.extras import optional
from ...core.types import Array
from ..maps.region import Region
from ..maps.subject import Subject
from .trajectory import Trajectory

_ACCURACY = 1e-3  # of each approximation in the fast encoding
_PIXELS_AT_ONCE = 128
_WORTH_THREADS = 1 << 21  # in entries of a stored encoding
_LARGEST_BY_CHOICE = 1 << 23  # entries of a stored encoding
_ENTRIES_FOR_A_POINT = 25  # of a stored encoding, which take as long as spreading one point on a plane
_ENTRIES_FOR_A_PIXEL = 25  # and as one pixel's share of an FFT


class Encoding(Protocol):
    """E, which is (T, M)."""

    def excitation(self, u: Array) -> Array:
        """x (M,) of u (P, T)."""

    def adjoint(self, x: Array) -> Array:
        """(P, T)."""


def scaled_maps(region: Region) -> Array:
    """Those with which RF without its unit gives `x / √M`."""
    return region.maps / math.sqrt(region.power * len(region))


def fastest_encoding(subject: Subject, region: Region, trajectory: Trajectory, threads: int) -> Encoding:
    """By NUFFT, unless FINUFFT is absent or a stored encoding is small and quicker."""
    if importlib.util.find_spec("finufft"):
        fast, entries = FastEncoding(subject, region, trajectory, threads), len(trajectory) * len(region)
        if entries > min(fast.work, _LARGEST_BY_CHOICE):
            return fast
    return StoredEncoding(subject, region, trajectory, np.complex64)


class StoredEncoding:
    """E as a matrix, by the direct sum."""

    def __init__(self, subject: Subject, region: Region, trajectory: Trajectory, dtype: type = complex) -> None:
        shape, places = (len(trajectory), len(region)), subject.grid.in_space(region.positions)
        advice = "install msso-fast[nufft], or use fewer pixels"
        memory.require(np.dtype(dtype).itemsize * math.prod(shape), "the encoding", advice)
        self._maps: Array = scaled_maps(region).astype(dtype)
        self._matrix: Array = np.empty(shape, dtype)
        for first in range(0, len(region), _PIXELS_AT_ONCE):
            pixels = slice(first, first + _PIXELS_AT_ONCE)
            self._matrix[:, pixels] = trajectory.encoding(places[pixels], region.b0[pixels])

    def excitation(self, u: Array) -> Array:
        return np.asarray((self._maps * (u.astype(self._maps.dtype) @ self._matrix)).sum(axis=0))

    def adjoint(self, x: Array) -> Array:
        return np.asarray(((self._maps * x.astype(self._maps.dtype).conj()) @ self._matrix.T).conj())

    def columns(self) -> Array:
        """What each sample of each channel adds to x, as (P · T, M). Only the element-wise method needs them."""
        memory.require(len(self._maps) * self._matrix.nbytes, "the excitation matrix", "use method='lbfgs'")
        return np.asarray((self._maps[:, None] * self._matrix).reshape(-1, self._maps.shape[1]))


class FastEncoding:
    """E in single precision, by a NUFFT for each channel and each term of an expansion of the off-resonance.

    The dephasing during a sample is a Gauss-Legendre sum over a few instants of it.
    """

    def __init__(self, subject: Subject, region: Region, trajectory: Trajectory, threads: int) -> None:
        grid, voxels = subject.grid, np.argwhere(subject.mask)
        corner, shape = voxels.min(axis=0), tuple(np.ptp(voxels, axis=0) + 1)
        self._inside = np.ravel_multi_index(tuple((voxels - corner).T), shape)
        middle = grid.in_space(grid.positions(corner + np.array(shape) // 2))
        corners = np.argwhere(np.ones((2,) * len(shape))) * (np.array(shape) - 1) + corner
        moments, reach = trajectory.moments, grid.in_space(grid.positions(corners))
        cycles = np.abs(moments[:, :3] @ reach.T).max() + trajectory.dt * np.abs(region.b0).max()
        nodes, weights = _quadrature(np.pi * cycles)
        instants = (trajectory.to_end[:, None] + nodes[:, None] / 2 * moments[:, None]).reshape(-1, 4)
        k, times = instants[:, :3], instants[:, 3]
        factors = np.outer(trajectory.carrier, weights / (2 * trajectory.parts)).ravel() * np.exp(
            -2j * np.pi * k @ middle
        )
        in_time, in_space = _off_resonance_terms(times, region.b0)
        self._in_time = (factors * in_time).astype(np.complex64).reshape(len(in_time), len(trajectory), -1)
        self._in_space, self._maps = in_space.astype(np.complex64), scaled_maps(region).astype(np.complex64)
        self._angles = 2 * np.pi * ((grid.steps @ grid.axes @ k.T + 0.5) % 1 - 0.5)
        self._shape, self._threads = shape, threads
        self._plans: dict[int, Any] = {}
        points = _ENTRIES_FOR_A_POINT * len(k) * 4 ** (len(shape) - 2)
        self.work = len(in_time) * (points + _ENTRIES_FOR_A_PIXEL * math.prod(shape))

    def excitation(self, u: Array) -> Array:
        channels, x = len(u), np.zeros(len(self._inside), np.complex64)
        for in_time, in_space in zip(self._in_time, self._in_space):
            strengths = (u.astype(np.complex64)[:, :, None] * in_time).reshape(channels, -1)
            images = self._plan(1).execute(strengths).reshape(channels, -1)
            x += in_space * np.einsum("pm,pm->m", self._maps, images.take(self._inside, axis=1))
        return x

    def adjoint(self, x: Array) -> Array:
        channels, samples = len(self._maps), self._in_time.shape[1]
        u, images = np.zeros((channels, samples), np.complex64), np.zeros((channels, *self._shape), np.complex64)
        for in_time, in_space in zip(self._in_time, self._in_space):
            images.reshape(channels, -1)[:, self._inside] = self._maps * (in_space * x.astype(np.complex64).conj())
            values = self._plan(2).execute(images).reshape(channels, samples, -1)
            u += np.einsum("ptn,tn->pt", values, in_time)
        return u.conj()

    def _plan(self, kind: int) -> Any:
        """FINUFFT's type 1 sums over samples, and type 2 over pixels. Each thread takes whole channels."""
        if kind not in self._plans:
            channels = len(self._maps)
            threads = min(self._threads, channels) if self.work >= _WORTH_THREADS else 1
            options = {"upsampfac": 1.25, "nthreads": threads, "maxbatchsize": threads}
            plan = optional("finufft", "nufft").Plan(kind, self._shape, channels, _ACCURACY, -1, "complex64", **options)
            plan.setpts(*np.ascontiguousarray(self._angles, np.float32))
            self._plans[kind] = plan
        return self._plans[kind]


def _quadrature(angle: float) -> tuple[Array, Array]:
    """The fewest nodes on (−1, 1), with their weights, that integrate `cos(angle · s)` and all slower waves."""
    count, angles = 1, np.linspace(0, angle, 32)
    while True:
        nodes, weights = np.polynomial.legendre.leggauss(count)
        if np.abs(np.cos(np.outer(angles, nodes)) @ weights / 2 - np.sinc(angles / np.pi)).max() <= _ACCURACY:
            return nodes, weights
        count += 1


def _off_resonance_terms(times: Array, b0: Array) -> tuple[Array, Array]:
    """A few rows of each, with `Σ_l in_time[l, t] · in_space[l, m] ≈ exp(−2πi times[t] b0[m])`."""
    count = 16 + math.ceil(4 * np.ptp(times) * np.ptp(b0))
    some_times, some_b0 = np.linspace(times.min(), times.max(), count), np.linspace(b0.min(), b0.max(), count)
    left, values, right = np.linalg.svd(np.exp(-2j * np.pi * np.outer(some_times, some_b0)))
    rank = np.count_nonzero(values > _ACCURACY * values[0])
    in_time = np.zeros((rank, len(times)), complex)
    in_space = np.zeros((rank, len(b0)), complex)
    for time, frequency, across, along in zip(some_times, some_b0, left[:, :rank], right[:rank].T / values[:rank]):
        in_time += np.outer(along.conj(), np.exp(-2j * np.pi * frequency * times))
        in_space += np.outer(across.conj(), np.exp(-2j * np.pi * time * b0))
    return in_time, in_space
