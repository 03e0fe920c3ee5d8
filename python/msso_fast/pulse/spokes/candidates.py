"""Spokes on a regular grid of candidates, as a sparse approximation problem: the paper's designs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ...core import checks, linalg, memory
from ...core.types import Array, ArrayLike
from ...kernels import Run
from ...sparse.algebra.modulated import ModulatedSystems
from ...sparse.algebra.systems_problem import SystemsProblem
from ...sparse.solve import sparse_fits
from ..maps.geometry import Fov, axes_of
from ..maps.region import Region
from ..maps.subject import Subject
from .timing import Timing
from .variables import Draft, Spokes

_FOR_A_START = 512  # isochromats, where a search follows
_CHUNK = 1 << 20  # elements of the box in one pass


class SpokeSystems(ModulatedSystems):
    """The systems `b1[p](r) exp(2πj r·k)` of a candidate grid, without their M × N × P array.

    `mf.solve`, `mf.group_lasso` and their paths take this in place of an array, with `target[mask]` as the data.
    A product costs one small matrix for each axis.

    Args:
        b1: (P, nx, ny) or (P, nx, ny, nz).
        mask: The M pixels that count.
        fov: Metres, as a number or one for each axis; or a `Geometry`.
        grid: Candidates along each axis, centred on k = 0. The default is 15, or 7 in 3-D.
        grid_step: Their spacing in cycles/m. The default is `1 / fov`.

    Attributes:
        k: (N, axes), the candidates in cycles/m. With a `Geometry`, (N, 3) along the gradient axes.
    """

    def __init__(
        self,
        b1: ArrayLike,
        mask: ArrayLike,
        fov: Fov,
        grid: ArrayLike | None = None,
        grid_step: ArrayLike | None = None,
    ) -> None:
        subjects = [Subject.checked(b1, mask, fov, None, None, whole_mask=True)]
        self._build(subjects, Region.inside(subjects), grid, grid_step)

    @classmethod
    def of(cls, subjects: Sequence[Subject], region: Region, grid: ArrayLike | None, step: ArrayLike | None) -> Self:
        """The same, from checked subjects that share one grid."""
        systems = cls.__new__(cls)
        systems._build(subjects, region, grid, step)
        return systems

    def _build(
        self, subjects: Sequence[Subject], region: Region, grid: ArrayLike | None, step: ArrayLike | None
    ) -> None:
        voxels = subjects[0].grid
        fov, sizes = voxels.fov, voxels.shape
        steps = 1 / fov if step is None else checks.each("grid_step", step, len(fov), "axis")
        counts = (
            np.minimum(15 if len(fov) == 2 else 7, sizes)
            if grid is None
            else checks.each("grid", grid, len(fov), "axis")
        )
        counts = [checks.integer("grid", count, 1) for count in counts.tolist()]
        memory.require(64.0 * np.prod(counts, dtype=float) * len(region.maps) ** 2, "this grid of candidates")
        frequencies = [(np.arange(count) - count // 2) * spacing for count, spacing in zip(counts, steps)]
        self.k = np.stack(np.meshgrid(*frequencies, indexing="ij"), axis=-1).reshape(-1, len(fov))
        self.in_space = voxels.geometry is not None
        if self.in_space:
            self.k = (self.k * fov / sizes) @ np.linalg.inv(voxels.steps).T @ voxels.axes
        self.shape, self.dtype = (len(region.maps), len(region), len(self.k)), np.dtype(complex)
        self.envelopes, self._counts = region.maps, counts

        pixels = np.concatenate([np.argwhere(subject.mask) for subject in subjects])
        low, high = pixels.min(axis=0), pixels.max(axis=0) + 1
        self._pixels = (pixels - low).T
        self._factors = [
            np.exp(2j * np.pi * np.outer(along, coordinates[a:b] * size))
            for along, a, b, coordinates, size in zip(frequencies, low, high, voxels.coordinates(), fov / sizes)
        ]
        self._box = int(np.prod(high - low))
        self._ends = np.cumsum([np.count_nonzero(subject.mask) for subject in subjects])[:-1]
        self._cells = np.split(np.ravel_multi_index(tuple(self._pixels), high - low), self._ends)  # of each subject

    def transform(self, columns: Array) -> Array:
        """`Σ_r exp(2πj r·k) columns[r]`, from (M, q) to (N, q)."""
        values = np.zeros((self._box, columns.shape[1]), complex)
        first, *others = np.split(columns, self._ends)
        values[self._cells[0]] = first
        for cells, rows in zip(self._cells[1:], others):
            values[cells] += rows
        done = 1
        for factor in self._factors:
            values = factor @ values.reshape(done, factor.shape[1], -1)
            done *= len(factor)
        return values.reshape(done, -1)

    def carriers(self, indices: Array) -> Array:
        """`exp(2πj r·k)` of the given candidates, as (len(indices), M)."""
        phasors = np.ones((len(indices), self.shape[1]), complex)
        for factor, frequencies, pixels in zip(self._factors, np.unravel_index(indices, self._counts), self._pixels):
            phasors *= factor[frequencies].take(pixels, axis=1)
        return phasors

    def multiply(self, vectors: Array, run: Run) -> Array:
        width, length, count = self.shape
        products = np.empty((width, len(vectors), count), complex)
        step = max(1, _CHUNK // (max(length, self._box) * len(vectors)))
        for first in range(0, width, step):
            columns = np.multiply(self.envelopes[first : first + step].T[:, :, None], vectors.T[:, None], order="C")
            products[first : first + step] = self.transform(columns.reshape(length, -1)).T.reshape(
                -1, len(vectors), count
            )
        return products

    def grams(self, run: Run) -> Array:
        return np.tile(self.envelopes.conj() @ self.envelopes.T, (self.shape[2], 1, 1))

    def strongest(self, target: Array, count: int) -> Array:
        """The candidates where the Fourier transform of `target` is largest."""
        sizes = np.abs(self.transform(target.conj()[:, None])[:, 0])
        return np.argsort(-np.round(sizes / (sizes.max() or 1.0), 10), kind="stable")[:count]


def from_the_grid(spokes: Spokes, timing: Timing) -> Draft:
    """The spokes that a sparse method picks, for the target's own phase."""
    problem = spokes.problem
    subjects, region = problem.subjects, problem.region.weighted
    if any(subject.grid.geometry is not problem.grid.geometry for subject in subjects):  # the candidates need one grid
        subjects = subjects[:1]
        region = Region.inside(subjects).weighted
    grid = spokes.grid
    if grid is None and spokes.packing.axes < len(problem.grid.shape):
        grid = [*np.minimum(15, problem.grid.shape[:2]), 1]
    systems = SpokeSystems.of(subjects, region, grid, spokes.grid_step)
    count = checks.integer("spokes", spokes.count, 1, systems.shape[2])

    weights = np.zeros((count, systems.shape[0]), complex)
    converged = True
    if spokes.method == "fourier":
        chosen = systems.strongest(region.target, count)
    else:
        linear = SystemsProblem(systems, region.target, problem.run, problem.ridge * region.power * len(region))
        fit = sparse_fits(linear, [count], "omp" if spokes.starts else spokes.method)[0]
        chosen, converged = fit.support, fit.converged
        if len(chosen) < count:  # fewer spokes fit exactly: the others go nearest the centre, and stay silent
            nearest = np.argsort(linalg.norms(systems.k), kind="stable")
            chosen = np.append(chosen, nearest[~np.isin(nearest, chosen)])[:count]
        weights = fit.weights.T[chosen]

    k = systems.k[chosen]
    if k.shape[1] == 3:
        k = k @ axes_of(problem.slab)[: spokes.packing.axes].T
    draft = Draft(spokes, k, weights, timing, np.zeros(count, int), converged=converged).reordered().retimed()
    if problem.off_resonant or spokes.method == "fourier" or len(subjects) < len(problem.subjects):
        count = min(problem.all_isochromats, _FOR_A_START) if spokes.starts else problem.all_isochromats
        isochromats = problem.isochromats(count)
        return replace(draft, weights=isochromats.best_weights(draft.k, draft.delays, problem.ridge))
    return draft
