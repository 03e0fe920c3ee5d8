"""Twin of cpp/pulse/bloch.hpp."""

import numpy as np

from ...core.types import Array

_TILE = 4096  # voxels whose state stays in cache


def turned(a: Array, b: Array, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """The spinor (a, b) after the rotation (alpha, beta)."""
    new_a = alpha * a - beta.conj() * b
    new_b = beta * a + alpha.conj() * b
    return new_a, new_b


def turned_back(a: Array, b: Array, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """The same before it."""
    return turned(a, b, alpha.conj(), -beta)


def simulate_bloch(
    rf: Array, moments: Array, maps: Array, places: Array, mxy: Array, mz: Array, threads: int, /
) -> None:
    for first in range(0, len(mz), _TILE):
        tile = slice(first, first + _TILE)
        a = np.ones_like(mxy[tile])
        b = np.zeros_like(mxy[tile])
        for start in range(0, len(rf), 8):
            across = rf[start : start + 8] @ maps[:, tile]
            along = moments[start : start + 8] @ places[:, tile]
            angle = np.sqrt(across.real**2 + across.imag**2 + along**2 + 1e-300)
            sinc = np.sin(angle) / angle
            alphas = np.cos(angle) + 1j * (sinc * along)
            betas = (1j * sinc) * across
            for alpha, beta in zip(alphas, betas):
                a, b = turned(a, b, alpha, beta)
        mxy[tile] = 2 * a.conj() * b
        mz[tile] = abs(a) ** 2 - abs(b) ** 2
