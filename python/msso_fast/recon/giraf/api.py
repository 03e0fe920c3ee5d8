"""Structured low-rank recovery of k-space, as users call it."""

import math

import numpy as np

from ...core import checks, memory
from ...core.arguments import checks_keywords
from ...core.errors import InputError
from ...core.fourier import resized
from ...core.results import records_settings
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ..output import reconstruction
from ..result import Reconstruction
from ..scan.samples import Scan, sampled
from .method import Giraf


@checks_keywords()
@records_settings
def giraf(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    filter_size: ArrayLike | None = None,
    maps: ArrayLike | None = None,
    noise: float | None = None,
    *,
    penalty: str | float = "log-det",
    rank: int = 0,
    shape: tuple[int, int] | None = None,
    formulation: str = "real",
    tol: float = 1e-3,
    max_iter: int = 100,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Reconstruction:
    """Minimise `½‖A image − kspace‖² + lam Σ_i penalty(s_i)` over the singular values s of the lifted matrix.

    That matrix convolves a filter with the k-space of the image's gradient, and has low rank if the image is
    piecewise constant. It is never formed. lam follows from the noise level.

    Args:
        kspace: Centred, (nx, ny[, nz]); with `maps`, a coil axis comes first. A volume must be fully sampled along
            one axis, and is recovered plane by plane.
        mask: Where k-space was sampled. The default is `kspace != 0`.
        filter_size: Taps on each axis. The default is a sixth of the grid, at most 31 and half the sampled extent.
        maps: (coils, ...) or (sets, coils, ...), on the grid of `shape` if that is given.
        noise: The standard deviation of one complex sample. None estimates it; 0 keeps the samples.
        penalty: "log-det" for `log(s² + ε)`, "nuclear" for `(s² + ε)^½`, a Schatten power p from 0 to 1 for
            `(s² + ε)^(p/2)`, or "threshold" for `min(s², ε)`, with at least a quarter of them below ε. ε shrinks
            in each step.
        rank: This many of the largest singular values are not penalised.
        shape: A larger grid, to which k-space is extrapolated.
        formulation: "real", or "complex" for the plain and slower form of the same steps.
        tol: The relative change of k-space at which to stop.
        max_iter: Reaching it gives a `ConvergenceWarning`.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        The image, its k-space and the noise level.

    Raises:
        InputError: An argument cannot be used.

    Examples:
        >>> truth = mf.simulate.shepp_logan((32, 32))
        >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(truth), norm="ortho"))
        >>> kspace *= mf.simulate.variable_density((32, 32), 0.6)
        >>> mf.giraf(kspace, noise=0).edges.shape
        (32, 32)

    Ongie, "IRLS nuclear norm minimization for FRI annihilating filter method".
    """
    data = checks.numeric("kspace", kspace)
    method = Giraf(filter_size, penalty, rank, formulation, tol, max_iter, None if shape is None else data.shape[-2:])
    if shape is not None:
        if data.ndim != (2 if maps is None else 3):
            raise InputError(f"kspace has shape {data.shape}; with shape it must be (nx, ny), or have coils and maps")
        data, mask = extended(data, mask, shape)
    scan = Scan.checked(data, mask, maps, noise=noise)
    with Run("GIRAF", backend, threads, progress) as run:
        return reconstruction(method.solve(scan, run), run)


def extended(data: Array, mask: ArrayLike | None, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """2-D k-space and its mask on a larger grid."""
    if len(checks.grid_shape("shape", shape)) != 2 or np.less(shape, data.shape[-2:]).any():
        raise InputError(f"shape is {shape}; it must be at least the grid of kspace, {data.shape[-2:]}")
    memory.require(400 * math.prod(shape), f"a grid of {shape}")
    return resized(data, shape), resized(sampled(data.reshape(-1, *data.shape[-2:]), mask), shape)
