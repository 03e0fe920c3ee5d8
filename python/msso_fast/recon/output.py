"""From a solver's image to the user's result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.errors import warn, warn_unconverged
from ..core.fourier import centred
from ..core.types import Array
from ..kernels import Run
from .result import Reconstruction
from .scan.encoding import Encoding
from .scan.samples import Scan
from .solvers.stop import Stop

_KEPT = 0.75


@dataclass(frozen=True)
class Solution:
    """What a method found. The image and the noise are in the unit of `scan`."""

    scan: Scan
    image: Array
    method: str
    noise: float | None = None
    history: Sequence[float] = ()
    stop: Stop = Stop.CONVERGED
    edges: Array | None = None
    unexplained: float | None = None  # as in `Reconstruction`
    noise_share: float | None = None

    def components(self) -> Array:
        """(sets, ...), in the user's unit of k-space, and zero outside the maps."""
        scan = self.scan
        images = self.image.astype(scan.image_type(self.image.dtype.kind == "f")).reshape(-1, *scan.shape)
        images *= scan.unit
        if scan.maps is not None:
            images *= scan.maps.any(axis=1)
        return images

    def result(self, image: Array, kspace: Array, components: Array | None = None) -> Reconstruction:
        converged = self.stop is Stop.CONVERGED
        if not converged:
            warn_unconverged(f"{self.method} did not converge in {len(self.history)} iterations; {self.stop.value}")
        noise = None if self.noise is None else self.noise * self.scan.unit
        history = np.array(self.history)
        cells = self.scan.cells if image.ndim == 2 else None
        return Reconstruction(
            image,
            kspace,
            self.method,
            noise,
            converged,
            history,
            self.edges,
            components,
            sampling=cells,
            unexplained=self.unexplained,
            noise_share=self.noise_share,
        )


def reconstruction(solution: Solution, run: Run) -> Reconstruction:
    """The result, in the user's own units."""
    scan = solution.scan
    images = solution.components()
    if scan.maps is None:
        return solution.result(images[0], centred(images[0], len(scan.shape), run.threads))
    kspace = centred(coil_images(scan.maps, images), len(scan.shape), run.threads)
    images /= scan.gain
    if len(images) == 1:
        return solution.result(images[0], kspace)
    return solution.result(with_magnitude(images[0], np.linalg.norm(images, axis=0)), kspace, images)


def coil_images(maps: Array, images: Array) -> Array:
    """(coils, ...) from (sets, coils, ...) and (sets, ...)."""
    total = maps[0] * images[0]
    for one_set, image in zip(maps[1:], images[1:]):
        total += one_set * image
    return total


def with_magnitude(image: Array, magnitude: Array) -> Array:
    """`magnitude`, with the phase or sign of the image."""
    sizes = np.abs(image)
    return np.divide(image, sizes, out=np.ones_like(image), where=sizes > np.finfo(sizes.dtype).tiny) * magnitude


def with_texture(encoding: Encoding, image: Array) -> Array:
    """For one coil on the grid: with most of what the image misses in its samples put back.

    That is noise, and the finest texture, which no prior tells from noise.
    """
    if not encoding.diagonal:
        return image
    missed = encoding.back_projection - encoding.normal(image)
    return image + _KEPT * encoding.filter(1 / np.maximum(encoding.spectrum, 0.5))(missed)


def with_background(scan: Scan, image: Array) -> Array:
    """The image with its offset set by its border, where neither the samples nor the gradient can set it."""
    if scan.mask is None or scan.maps is not None or scan.mask[tuple(n // 2 for n in scan.shape)]:
        return image
    warn(
        "the centre of k-space was not sampled, so the image's mean is unknown; its border is taken to be zero. "
        "If the centre was sampled, check that k-space is centred, and give a mask"
    )
    border = np.concatenate([image.take([0, -1], axis).ravel() for axis, n in enumerate(image.shape) if n > 1])
    offset = np.median(border.real)
    if image.dtype.kind == "c":
        offset += 1j * np.median(border.imag)
    return image - offset
