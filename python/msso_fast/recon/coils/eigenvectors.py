"""The leading eigenvectors of ESPIRiT's matrix at each point of a coarse grid."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.types import Array
from ...kernels import Run
from .grids import along_axes, blurred, waves

_SLAB = 1 << 18  # entries of the points' matrices that are in cache together


@dataclass(frozen=True)
class Coarse:
    """Eigenvectors whose length and phase vary so smoothly that they can be interpolated."""

    vectors: Array  # (sets, coils, *grid)
    shares: Array  # (sets, *grid): their eigenvalues
    brightness: Array  # of the blurred image


def leading_pairs(
    products: Array, centre: Array, grid: tuple[int, ...], second: bool, with_phase: bool, run: Run
) -> Coarse:
    """Power iteration from the blurred coil images, whose phase it keeps. Both arrays are Fourier coefficients.

    Where two eigenvalues are near 1, the first vector is the blurred image's own direction in their plane. Without
    `with_phase` the start is one combination of the coils, whose phase does not wind where the image's does.
    """
    coils = len(centre)
    real = centre.real.dtype
    images = blurred(centre, grid).reshape(coils, -1).T
    images = np.ascontiguousarray(images / (np.abs(images).max() or 1.0))
    brightness = np.linalg.norm(images, axis=1).reshape(grid)
    if not with_phase:
        images[...] = _common_direction(images)
    vectors = np.zeros((1 + second, *images.shape), images.dtype)
    shares = np.zeros((1 + second, len(images)), real)
    modes = waves(products, grid)
    row = math.prod(grid[1:])
    step = max(1, _SLAB // (coils**2 * row))

    def fill(first: int) -> int:
        points = slice(first * row, (first + step) * row)
        slab_modes = [modes[0][first : first + step], *modes[1:]]
        matrices = along_axes(products, slab_modes).reshape(coils, coils, -1)
        matrices = np.ascontiguousarray(np.moveaxis(matrices, -1, 0))
        found, shares[0, points] = _leading(matrices, images[points])
        vectors[0, points] = found * (found.conj() * images[points]).sum(axis=1, keepdims=True)
        if second:
            matrices -= _times(matrices, found)[:, :, None] * found.conj()[:, None]
            strongest = np.einsum("pii->pi", matrices).real.argmax(axis=1)
            vectors[1, points], shares[1, points] = _leading(matrices, matrices[np.arange(len(found)), :, strongest])
        return first

    for done in run.map(fill, range(0, grid[0], step)):
        run.report(done / grid[0])
    if second:  # its phase is free: take that of the direction that most of its vectors share
        weighted = vectors[1] * shares[1, :, None] ** 8
        common = _common_direction(weighted)
        vectors[1] *= (vectors[1].conj() @ common)[:, None]
    return Coarse(
        np.ascontiguousarray(vectors.transpose(0, 2, 1)).reshape(-1, coils, *grid),
        shares.reshape(-1, *grid),
        brightness,
    )


def _common_direction(rows: Array) -> Array:
    _, vectors = np.linalg.eigh(rows.T @ rows.conj())
    return vectors[:, -1]


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _leading(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    """Unit vectors after 12 steps of power iteration, and their eigenvalues."""
    fourth = matrices @ matrices
    fourth = fourth @ fourth
    for _ in range(3):
        vectors = _times(fourth, vectors)
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-18
    return vectors, (vectors.conj() * _times(matrices, vectors)).sum(axis=1).real
