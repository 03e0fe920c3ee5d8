"""From a solver's image to the user's result."""

import warnings
from collections.abc import Sequence

import numpy as np

from ..core.errors import warn_unconverged
from ..core.types import Array
from ..kernels import Run
from .result import Reconstruction
from .scan.fourier import centred
from .scan.samples import Scan
from .solvers.stop import Stop


def with_background(scan: Scan, image: Array) -> Array:
    """The image with its offset set by its border, where neither the samples nor the gradient can set it."""
    if scan.mask is None or scan.maps is not None or scan.mask[tuple(n // 2 for n in scan.shape)]:
        return image
    warnings.warn(
        "the centre of k-space was not sampled, so the image's mean is unknown; its border is taken to be zero. "
        "If the centre was sampled, check that k-space is centred, and give a mask",
        stacklevel=3,
    )
    border = np.concatenate([image.take([0, -1], axis).ravel() for axis, n in enumerate(image.shape) if n > 1])
    return image - (
        np.median(border.real) + 1j * np.median(border.imag) if image.dtype.kind == "c" else np.median(border)
    )


def reconstruction(
    scan: Scan,
    image: Array,
    method: str,
    noise: float | None,
    history: Sequence[float],
    stop: Stop,
    run: Run,
) -> Reconstruction:
    """The result, in the user's own units."""
    if not (converged := stop is Stop.CONVERGED):
        warn_unconverged(f"{method} did not converge in {len(history)} iterations; {stop.value}")
    image = image.astype(scan.image_type(image.dtype.kind == "f"), copy=False) * scan.unit
    kspace = centred(image if scan.maps is None else scan.maps * image, image.ndim, run.threads)
    if scan.maps is not None:
        image = image * scan.maps.any(axis=0) / scan.gain
    return Reconstruction(
        image, kspace, method, None if noise is None else noise * scan.unit, converged, np.array(history)
    )
