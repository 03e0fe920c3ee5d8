"""Coil maps by ESPIRiT."""

import functools
import math

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from ...core import checks, linalg, memory
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ..scan.samples import sampled

_LEAST_CALIBRATION = 6
_POWER_STEPS = 12
_SLAB = 1 << 17  # entries of the pixels' matrices that are in cache together


def coil_maps(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    calibration: int = 24,
    threshold: float = 0.02,
    crop: float = 0.8,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> Array:
    """At each pixel, find the unit vector of sensitivities that maximises its share in the signal's subspace.

    The subspace is that of the patches in the fully sampled centre of k-space. The maps take up the slowly varying
    phase of the image too, so that the image is nearly real.

    Args:
        kspace: Centred, (coils, nx, ny[, nz]).
        mask: Where it was sampled. The default is `kspace != 0`.
        calibration: The largest side of the centre that is used.
        threshold: Singular values below this share of the largest are noise.
        crop: The maps are zero where their share in the subspace is less than this.
        backend: "native" or "numpy"; both run on BLAS.
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Uecker and others, "ESPIRiT: an eigenvalue approach to autocalibrating parallel MRI".
    """
    data = checks.finite("kspace", checks.numeric("kspace", kspace))
    if data.ndim not in (3, 4):
        raise InputError(f"kspace has shape {data.shape}; it must be (coils, nx, ny[, nz])")
    threshold, crop = checks.number("threshold", threshold), checks.number("crop", crop, zero=True)
    if max(threshold, crop) >= 1:
        raise InputError(f"threshold and crop must be below 1, not {threshold} and {crop}")
    box = _full_centre(sampled(data, mask), checks.integer("calibration", calibration, _LEAST_CALIBRATION))
    centre, coils, shape = data[(slice(None), *box)].astype(complex), len(data), data.shape[1:]
    centre /= np.abs(centre).max() or 1.0
    dtype = np.complex64 if data.dtype.char in "efF" else np.complex128
    with Run("coil maps", backend, threads, progress) as run:
        products = _patch_correlations(centre, threshold, run).astype(dtype)
        window = functools.reduce(np.multiply.outer, [np.hanning(n + 2)[1:-1] for n in centre.shape[1:]])
        blurred = (centre * window).astype(dtype)
        maps, step = np.empty(data.shape, dtype), max(1, _SLAB // (coils**2 * math.prod(shape[1:])))

        def fill(first: int) -> int:
            rows = slice(first, first + step)
            maps[:, rows] = _leading_vectors(_evaluate(products, shape, rows), _evaluate(blurred, shape, rows), crop)
            return first

        for done in run.map(fill, range(0, shape[0], step)):
            run.report(done / shape[0])
    return maps


def _full_centre(mask: Array, most: int) -> tuple[slice, ...]:
    """The largest fully sampled box about the centre, grown a side at a time."""
    if mask.ndim != mask.squeeze().ndim and mask.squeeze().ndim < 2:
        raise InputError(f"kspace has a grid of {mask.shape}; it must be (coils, nx, ny[, nz])")

    def box(sizes: list[int]) -> tuple[slice, ...]:
        return tuple(slice(n // 2 - size // 2, n // 2 - size // 2 + size) for n, size in zip(mask.shape, sizes))

    sizes = [1] * mask.ndim
    for _ in range(most - 1):
        for axis, n in enumerate(mask.shape):
            grown = [size + (i == axis) for i, size in enumerate(sizes)]
            sizes = grown if grown[axis] <= n and mask[box(grown)].all() else sizes
    if any(size < min(_LEAST_CALIBRATION, n) for size, n in zip(sizes, mask.shape)):
        raise InputError(
            f"kspace is fully sampled only on {' x '.join(map(str, sizes))} points about its centre; coil maps need "
            f"{_LEAST_CALIBRATION} on each axis. Is it centred, with the coils first?"
        )
    return box(sizes)


def _patch_correlations(centre: Array, threshold: float, run: Run) -> Array:
    """The Fourier coefficients, (coils, coils, lags...), of the projector onto the patches' subspace."""
    coils, ndim = len(centre), centre.ndim - 1
    patch = tuple(min(6 if ndim == 2 else 4, (n + 2) // 3) for n in centre.shape[1:])
    size = coils * math.prod(patch)
    memory.require(16 * size * (4 * size + centre[0].size), "the calibration", "are the coils first?")
    windows = sliding_window_view(centre, (1, *(n - p + 1 for n, p in zip(centre.shape[1:], patch))))
    with run.threaded_blas(size**3):
        powers, vectors = scipy.linalg.eigh(linalg.outer_sum(windows.reshape(size, -1).T.copy()), driver="evd")
    kept = vectors[:, powers > threshold**2 * powers[-1]]
    projector = (kept @ kept.conj().T).reshape(coils, *patch, coils, *patch) / math.prod(patch)
    products = np.zeros((coils, *(2 * p - 1 for p in patch), coils), complex)
    for offset in np.ndindex(patch):
        lags = tuple(slice(p - 1 - i, 2 * p - 1 - i) for p, i in zip(patch, offset))
        products[(slice(None), *lags)] += projector[(..., *offset)]
    return np.moveaxis(products, -1, 1)


def _evaluate(coefficients: Array, shape: tuple[int, ...], rows: slice) -> Array:
    """The Fourier series with the centred coefficients on the last axes, on some rows of the grid."""
    for axis, n in enumerate(shape):
        place = coefficients.ndim - len(shape)
        pixels, count = (np.arange(n) - n // 2)[slice(None) if axis else rows], coefficients.shape[place]
        waves = np.exp(2j * np.pi / n * np.outer(np.arange(count) - count // 2, pixels)).astype(coefficients.dtype)
        coefficients = np.tensordot(coefficients, waves, (place, 0))
    return coefficients


def _leading_vectors(matrices: Array, guess: Array, crop: float) -> Array:
    """Power iteration at every pixel. It keeps the phase that the guess has along the leading vector."""
    vectors = guess + 1e-6 * np.abs(guess).max()
    for step in range(_POWER_STEPS):
        if step % 4 == 3 or step == 0:
            vectors /= np.linalg.norm(vectors, axis=0) + 1e-30
        vectors = (matrices * vectors).sum(axis=1)
    values = np.linalg.norm(vectors, axis=0)
    return vectors * ((values > crop) / (values + 1e-30))
