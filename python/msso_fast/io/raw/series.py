"""The slices and frames of a scan, each of which is read when it is needed."""

import functools
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...core import checks
from ...core.types import Array
from ...recon.coils.espirit import CALIBRATION
from ...recon.coils.virtual import Measurement
from ...recon.scan.calibration import LEAST_CALIBRATION, central_side
from ...recon.scan.samples import Scan


@dataclass(frozen=True)
class Series:
    """`fetch(slice, frame)` gives None where nothing was measured."""

    fetch: Callable[[int, int], Measurement | None]
    shape: tuple[int, ...]  # of an image, once it is cropped to what the file asks for
    slices: int = 1
    frames: dict[int, int] = field(default_factory=dict)  # their number on each of BART's axes, the first fastest
    places: tuple[int, ...] = (0, 1, 2)  # BART's axes for those of the image
    voxel: Array | None = None
    affines: Array | None = None  # (slices, 4, 4): from a slice's indices to metres right, anterior and superior
    axes: str | None = None  # the names of an array's axes, as they were guessed

    @property
    def frame_count(self) -> int:
        return math.prod(self.frames.values())

    @property
    def description(self) -> str:
        return f"images: {self.slices} slices, {self.frame_count} frames, of {' x '.join(map(str, self.shape))}"

    def only(self, index: int) -> Self:
        """One of the slices."""
        index = checks.integer("slice", index, 0, self.slices - 1)
        affines = None if self.affines is None else self.affines[index : index + 1]
        return replace(self, fetch=lambda _, frame: self.fetch(index, frame), slices=1, affines=affines)

    def in_spatial_order(self) -> Self:
        """With the slices sorted along their normal, if they were interleaved."""
        if self.affines is None:
            return self
        depths = self.affines[:, :3, 3] @ self.affines[0, :3, 2]
        steps = np.diff(depths)
        is_in_order = (steps >= 0).all() or (steps <= 0).all()
        if is_in_order or not self._parallel():
            return self
        order = np.argsort(depths)
        return replace(self, fetch=lambda index, frame: self.fetch(order[index], frame), affines=self.affines[order])

    def affine(self) -> Array | None:
        """Of all slices together, if they are parallel and evenly spaced."""
        if self.affines is None or not self._parallel():
            return None
        affine = self.affines[0].copy()
        if self.slices == 1:
            return affine
        steps = np.diff(self.affines[:, :3, 3], axis=0)
        affine[:3, 2] = steps.mean(axis=0)
        is_even = np.allclose(steps, affine[:3, 2], atol=2e-5)
        return affine if len(self.shape) == 2 and is_even and np.linalg.det(affine) else None

    def load(self, index: int, frame: int) -> Measurement | None:
        """One image's data. A frame whose own centre cannot give coil maps gets the mean of all frames for that."""
        found = self.fetch(index, frame)
        if found is None or self.frame_count == 1 or found.calibration or not _lacks_calibration(found.scan):
            return found
        with self._lock:
            return replace(found, calibration=self._mean(index), pooled=True)

    def varies_its_sampling(self) -> bool:
        """Whether the first two frames have other samples."""
        if self.frame_count == 1:
            return False
        first = self.fetch(0, 0)
        second = self.fetch(0, 1)
        if first is None or second is None:
            return False
        return not np.array_equal(first.scan.cells, second.scan.cells)

    def _parallel(self) -> bool:
        affines = np.asarray(self.affines)
        return bool(np.allclose(affines[:, :3, :3], affines[0, :3, :3], atol=1e-6))

    @functools.cached_property
    def _lock(self) -> threading.Lock:
        return threading.Lock()

    @functools.cached_property
    def _mean(self) -> Callable[[int], Scan]:
        return functools.lru_cache(2)(self._mean_of_frames)

    def _mean_of_frames(self, index: int) -> Scan:
        scans = (found.scan for frame in range(self.frame_count) if (found := self.fetch(index, frame)))
        first = next(scans)
        if first.mask is None:
            near = [scan.part(np.abs(np.asarray(scan.coords)).max(axis=1) <= CALIBRATION) for scan in (first, *scans)]
            samples = np.hstack([scan.samples * (scan.unit / first.unit) for scan in near])
            return replace(first, samples=samples, coords=np.vstack([np.asarray(scan.coords) for scan in near]))
        sums = np.zeros((len(first.samples), *first.shape), first.samples.dtype)
        counts = first.mask.astype(np.float32)
        sums[:, first.mask] = first.samples
        for scan in scans:
            sums[:, scan.mask] += scan.samples * (scan.unit / first.unit)
            counts += np.asarray(scan.mask)
        return replace(first, samples=sums[:, counts > 0] / counts[counts > 0], mask=counts > 0)


def _lacks_calibration(scan: Scan) -> bool:
    if len(scan.samples) == 1 or scan.maps is not None:
        return False
    if scan.mask is None:  # radial spokes reach Nyquist's density only within 1/π of their number
        outer = np.abs(np.linalg.norm(np.asarray(scan.coords), axis=1) - CALIBRATION / 3) < 1
        return int(outer.sum()) < 4 * np.pi * CALIBRATION / 3
    return central_side(scan.mask) < LEAST_CALIBRATION
