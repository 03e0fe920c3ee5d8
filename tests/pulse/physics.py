"""The conventions written out again, without the library."""

import numpy as np

GAMMA = 2 * np.pi * 42.577478518e6


def pixel_positions(shape, fov):
    axes = [(np.arange(n) - n // 2) * length / n for n, length in zip(shape, np.broadcast_to(fov, len(shape)))]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def excitation(b1, fov, k, weights, b0=0.0, delays=0.0):
    cycles = pixel_positions(b1.shape[1:], fov) @ k.T - np.multiply.outer(b0, delays * np.ones(len(k)))
    return np.einsum("...k,p...,kp->...", np.exp(2j * np.pi * cycles), b1, weights)


def cost(b1, mask, x, weights, ridge, target=1.0):
    power = np.mean((abs(b1[:, mask]) ** 2).sum(axis=0)) * np.linalg.norm(weights) ** 2
    return np.mean((abs(x) - abs(target))[mask] ** 2) + ridge * power


def rotate(waves, b1, mask, fov, b0, z=0.0):
    """(Mx + j My, Mz) inside the mask, by Rodrigues' formula for dM/dt = γ M × B."""
    places = pixel_positions(mask.shape, fov)[mask]
    places = np.pad(places, [(0, 0), (0, 3 - mask.ndim)]) + np.array([0, 0, z])
    m = np.tile([0.0, 0.0, 1.0], (len(places), 1))
    for rf, gradient in zip(waves.rf.T, waves.gradient):
        across = rf @ b1[:, mask]
        field = np.stack([across.real, across.imag, places @ gradient + 2 * np.pi * b0[mask] / GAMMA], axis=1)
        size = np.linalg.norm(field, axis=1, keepdims=True)
        axis, angle = field / np.maximum(size, 1e-300), -GAMMA * waves.dt * size
        along = axis * (axis * m).sum(axis=1, keepdims=True)
        m = along + (m - along) * np.cos(angle) + np.cross(axis, m) * np.sin(angle)
    return m[:, 0] + 1j * m[:, 1], m[:, 2]
