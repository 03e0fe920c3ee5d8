"""The centre of k-space, filled in where too few lines of it were measured.

Smooth coils give the matrix of all patches a low rank. As in GIRAF, its log-determinant is lowered by reweighted least
squares, with the patches taken on a periodic grid (Shin and others, "Calibrationless parallel imaging reconstruction
based on structured low-rank matrix completion").
"""

import numpy as np
import scipy.fft

from ...core.arguments import spelt
from ...core.fourier import resized
from ...core.types import Array
from ...kernels import Run
from ..scan.calibration import NoCalibration, covariance, lagged_sums, patches
from ..scan.samples import Scan
from ..solvers.pcg import conjugate_gradients
from .grids import along_axes, waves

_SIDES = {2: 40, 3: 20}  # of the block that is filled
_PATCH = {2: 4, 3: 3}
_FLOORS = np.geomspace(1e-2, 1e-4, 30)  # ε of each step, over the largest eigenvalue
_STEPS = 12  # of PCG in each


def completed_centre(scan: Scan, run: Run) -> Scan:
    """A small scan on the grid, which has every sample."""
    assert scan.mask is not None
    ndim = len(scan.shape)
    shape = tuple(min(n, _SIDES[ndim]) for n in scan.shape)
    measured = resized(scan.mask, shape)
    _check_neighbours(measured)
    block = np.zeros((len(scan.samples), *shape), np.complex64)
    block[:, measured] = scan.samples[:, resized(np.ones(shape, bool), scan.shape)[scan.mask]]
    patch = tuple(min(_PATCH[ndim], (n + 2) // 3) for n in shape)
    for floor in _FLOORS:
        powers, vectors = np.linalg.eigh(covariance(patches(block, patch)))
        shares = np.maximum(powers / powers[-1], 0)
        damped = vectors / (shares / floor + 1).astype(np.float32)
        weights = damped @ vectors.conj().T
        _lower(block, ~measured, lagged_sums(weights, patch), run)
    samples = block.reshape(len(block), -1).astype(scan.samples.dtype)
    return Scan(samples, shape, np.ones(shape, bool), None, scan.unit)


def _check_neighbours(measured: Array) -> None:
    """Regular gaps alone leave the aliases open. Some neighbours near the centre must tie them together."""
    near = resized(measured, tuple(min(n, 8) for n in measured.shape))
    for axis, n in enumerate(near.shape):
        along = np.moveaxis(near, axis, 0)
        if n > 2 and not (along[1:] & along[:-1]).any():
            raise NoCalibration(
                f"kspace has no neighbouring samples near its centre, which coil maps need; give {spelt('maps')}. "
                "Is it centred, with the coils first?"
            )


def _lower(block: Array, missing: Array, products: Array, run: Run) -> None:
    """Lower the weighted energy of the patches by changing what is missing. In the image that is a matrix per pixel."""
    axes = tuple(range(1, block.ndim))
    matrices = scipy.fft.ifftshift(along_axes(products, waves(products, block.shape[1:])), np.add(axes, 1))

    def normal(kspace: Array) -> Array:
        images = scipy.fft.ifftn(kspace, axes=axes)
        return np.asarray(missing * scipy.fft.fftn((matrices * images).sum(axis=1), axes=axes))

    conjugate_gradients(normal, None, np.copy, block, -normal(block), _STEPS, 1e-3, run)
