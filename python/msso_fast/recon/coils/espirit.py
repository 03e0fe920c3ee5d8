"""Coil maps by ESPIRiT."""

import math

import numpy as np
import scipy.linalg

from ...core import checks, linalg, memory
from ...core.arguments import checks_keywords
from ...core.errors import InputError
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ..scan.calibration import LEAST_CALIBRATION, full_centre, lagged_sums, patch_shape, patches
from ..scan.samples import sampled, sensitivity
from .eigenvectors import Coarse, leading_pairs
from .grids import along_axes, coarse_grid, interpolation

CALIBRATION = 24
_BRIGHT = 0.1  # of the blurred image's peak; no pixel above it is cropped
_OVERLAP = 0.9  # a second set is called for if its share is this high,
_OVERLAP_ENERGY = 0.005  # on this much of the signal
_SECOND = 0.8  # the least share of a second set, where the first is not cropped
_THRESHOLD = 0.02  # of the largest singular value of the patches
_LARGE = 200  # entries of a patch
_SLAB = 1 << 18  # entries of the maps that are made together


@checks_keywords()
def coil_maps(
    kspace: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    sets: int = 1,
    calibration: int = CALIBRATION,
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
        sets: 2 gives (2, coils, ...). The second set is orthogonal to the first, and is zero except where two parts
            of the subject fall on one pixel, as when it is wider than the field of view.
        calibration: The largest side of the centre that is used.
        threshold: Singular values below this share of the largest are noise.
        crop: The maps are zero where their share in the subspace is less than this, unless the image is bright.
        backend: "native" or "numpy"; both run on BLAS.
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        (coils, ...), or (2, coils, ...), of unit length at each pixel that is not cropped.

    Raises:
        InputError: An argument cannot be used, or the centre of k-space is not fully sampled.

    Uecker and others, "ESPIRiT: an eigenvalue approach to autocalibrating parallel MRI".
    """
    data = checks.finite("kspace", checks.numeric("kspace", kspace))
    if data.ndim not in (3, 4) or data[0].squeeze().ndim < 2:
        raise InputError(f"kspace has shape {data.shape}; it must be (coils, nx, ny[, nz])")
    threshold = checks.number("threshold", threshold)
    crop = checks.number("crop", crop, zero=True)
    if max(threshold, crop) >= 1:
        raise InputError(f"threshold and crop must be below 1, not {threshold} and {crop}")
    sets = checks.integer("sets", sets, 1, 2)
    box = full_centre(sampled(data, mask), checks.integer("calibration", calibration, LEAST_CALIBRATION))
    centre = data[(slice(None), *box)]
    dtype = np.complex64 if data.dtype.char in "efF" else complex
    centre = (centre / (np.abs(centre).max() or 1.0)).astype(dtype)
    with Run("coil maps", backend, threads, progress) as run:
        maps = espirit(centre, data.shape[1:], run, sets, 0.0, threshold, crop)
    return maps[0] if sets == 1 else maps


def espirit(
    centre: Array,
    shape: tuple[int, ...],
    run: Run,
    sets: int | None,
    noise: float,
    threshold: float = _THRESHOLD,
    crop: float | None = None,
    with_phase: bool = True,
) -> Array:
    """(sets, coils, *shape) from the centre of k-space. Without `sets`, as many as the data calls for.

    Without `crop` the first set covers every pixel. No share in the subspace marks the background safely: faint
    tissue, and tissue whose phase winds so fast that its signal lies beyond the centre, have as little.
    """
    with run.stage(0.0, 0.7):
        products = _patch_correlations(centre, threshold, noise, run)
        coarse = leading_pairs(products, centre, coarse_grid(centre, shape), sets != 1, with_phase, run)
    if sets is None:
        energy = np.square(coarse.brightness)
        folded = energy[coarse.shares[1] > _OVERLAP].sum()
        sets = 2 if folded > _OVERLAP_ENERGY * energy.sum() else 1
        if sets == 2 and threshold < _THRESHOLD:  # so wide a subspace would give a second set where nothing folds
            return espirit(centre, shape, run, None, noise, _THRESHOLD, crop, with_phase)
    memory.require(sets * len(centre) * math.prod(shape) * centre.itemsize, "the coil maps")
    with run.stage(0.7, 1.0):
        return _on_grid(coarse, sets, shape, crop, run)


def _patch_correlations(centre: Array, threshold: float, noise: float, run: Run) -> Array:
    """The Fourier coefficients, (coils, coils, lags...), of the projector onto the patches' subspace."""
    ndim = centre.ndim - 1
    patch = patch_shape(centre, 6 if ndim == 2 else 4)
    rows = patches(centre, patch)
    if rows.shape[1] < _LARGE:  # NumPy's leaves the GIL to other slices
        powers, vectors = np.linalg.eigh(rows.T @ rows.conj())
    else:  # SciPy's keeps single precision, and takes threads
        with run.threaded_blas(rows.shape[1] ** 3):
            powers, vectors = scipy.linalg.eigh(linalg.outer_sum(rows), check_finite=False, driver="evd")
    # Noise alone would leave no singular value far below its own, so the weak ones bound it too.
    weak = max(np.quantile(powers[-min(rows.shape) :], 0.25), 0)
    noise = min(noise, 2.5 * math.sqrt(weak / max(rows.shape)))
    noise_edge = noise * sum(map(math.sqrt, rows.shape))  # the largest singular value of noise alone
    of_noise = min(noise_edge**2, 0.1 * powers[-1])
    kept = vectors[:, powers > max(threshold**2 * powers[-1], of_noise)]
    return lagged_sums(kept @ kept.conj().T, patch)


def _on_grid(coarse: Coarse, sets: int, shape: tuple[int, ...], crop: float | None, run: Run) -> Array:
    """Interpolate, and make the sets orthonormal again. The work at each pixel is linear in the coils."""
    vectors = coarse.vectors[:sets]
    weights = interpolation(coarse.shares, shape)
    bright = coarse.brightness * ((crop or 0) / (_BRIGHT * coarse.brightness.max() or 1.0))
    shares = np.concatenate([np.maximum(coarse.shares[:1], np.minimum(bright, 1)), coarse.shares[1:sets]])
    maps = np.empty((*vectors.shape[:2], *shape), vectors.dtype)
    least = [crop or -np.inf] * 2  # share, for each set
    if crop is None:
        least[1] = _SECOND
    step = max(1, _SLAB * shape[0] // maps.size)

    def fill(first: int) -> int:
        slab_weights = [weights[0][first : first + step], *weights[1:]]
        fine = along_axes(vectors, slab_weights)
        share = along_axes(shares, slab_weights)
        for index in range(sets):
            if index:
                fine[1] -= fine[0] * (fine[0].conj() * fine[1]).sum(axis=0)
            lengths = np.sqrt(sensitivity(fine[index : index + 1])[0])
            fine[index] *= linalg.reciprocal(lengths, 1e-18) * (share[index] > least[index])
        maps[:, :, first : first + step] = fine
        return first

    for done in run.map(fill, range(0, shape[0], step)):
        run.report(done / shape[0])
    return maps
