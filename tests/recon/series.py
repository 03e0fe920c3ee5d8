"""Series of frames that are sampled differently. Each gives (frames, coils, ...) k-space, any coords, and its truth."""

import finufft
import numpy as np
import scipy.io
import scipy.ndimage

import msso_fast as mf
from tests.problems import shared_file, to_kspace
from tests.recon import cases


def lung(index=2):
    """(b-values, 1, 64, 64)."""
    images = scipy.io.loadmat(shared_file("kspace/lung_b_values.mat"))["uTarget"][..., index]
    return np.moveaxis(images, -1, 0)[:, None]


def cine():
    return np.moveaxis(scipy.io.loadmat(shared_file("kspace/cine_8_frames.mat"))["image0"], -1, 0)[:, None]


def moving(shape, frames, coils, seed=0, breathes=False):
    """A disc in the tissue beats. If it breathes, everything shifts by two pixels too."""
    still, places = cases.tissue(shape, seed), np.indices(shape).astype(float)
    offsets = places - np.reshape([0.45 * shape[0], 0.55 * shape[1]], (2, 1, 1))
    radii = np.linalg.norm(offsets, axis=0) / min(shape)
    still = still * (1 + (radii < 0.1))
    images = []
    for phase in 2 * np.pi * np.arange(frames) / frames:
        moved = places + 0.35 * np.sin(phase) * offsets * np.exp(-((radii / 0.17) ** 2))
        moved[0] += 2 * breathes * np.cos(0.6 * phase)
        images.append(scipy.ndimage.map_coordinates(still, moved, mode="wrap"))
    return with_coils(np.array(images), coils)


def relaxing(shape, frames, coils, seed=0, inverted=False):
    """Each compartment decays, or recovers from an inversion, at a rate of its own."""
    still = cases.tissue(shape, seed)
    rates = 0.5 + 6 * abs(abs(still) - 0.3) * (1 + 0.3 * np.linspace(-1, 1, shape[1]))
    decays = np.exp(-np.linspace(0.05, 1, frames)[:, None, None] * rates)
    return with_coils(still * (1 - 2 * decays if inverted else decays), coils)


def with_coils(images, coils):
    return images[:, None] * (np.array(list(cases.receive_array(images.shape[1:], coils))) if coils > 1 else 1)


def on_lines(images, share, centre, noise=0.0):
    """Random lines, denser near the middle, and others in each frame. `noise` is over the bright pixels' mean."""
    count, rng = images.shape[-1], np.random.default_rng(0)
    distances = abs(np.arange(count) - count // 2 + 0.5)
    masks = np.tile(distances < centre / 2, (len(images), 1))
    for mask in masks:
        odds = (1 - distances / (count / 2 + 1)) ** 2 * ~mask
        mask[rng.choice(count, round(share * count) - centre, replace=False, p=odds / odds.sum())] = True
    truth = np.linalg.norm(images, axis=1)
    kspace = to_kspace(images, 2) + cases.noise(images.shape, noise * truth[truth > 0.1 * truth.max()].mean())
    return (kspace * masks[:, None, None]).astype(np.complex64), None, truth


def on_spokes(images, spokes, noise=0.0):
    """At the golden angle, which goes on from frame to frame."""
    size, truth = images.shape[-1], np.linalg.norm(images, axis=1)
    angles = 1.94161 * np.arange(len(images) * spokes).reshape(-1, spokes, 1, 1)
    coords = np.concatenate([np.cos(angles), np.sin(angles)], axis=-1) * (np.arange(-size, size) / 2)[:, None]
    kspace = np.array(
        [
            finufft.nufft2d2(
                *np.ascontiguousarray(2 * np.pi / size * k.reshape(-1, 2).T), frame.astype(complex), isign=-1
            )
            for k, frame in zip(coords, images)
        ]
    ).reshape(*images.shape[:2], spokes, -1)
    kspace = kspace / size + cases.noise(kspace.shape, noise * truth[truth > 0.1 * truth.max()].mean())
    return kspace.astype(np.complex64), coords, truth


def reconstructed(kspace, coords, truth, **options):
    """(frames, x, y)."""
    axes = "frame,coil,x,y" if coords is None else "frame,coil,sample,sample"
    shape = None if coords is None else truth.shape[1:]
    return np.moveaxis(mf.reconstruct(kspace, coords=coords, shape=shape, axes=axes, **options).image, -1, 0)


SERIES = {
    "lung": lambda: on_lines(lung(), 1 / 4, 6),
    "cine": lambda: on_lines(cine(), 1 / 4, 12),
    "beating, 8 coils": lambda: on_lines(moving((112, 112), 12, 8), 1 / 6, 8, 0.02),
    "decaying, 8 coils": lambda: on_lines(relaxing((112, 112), 8, 8), 1 / 6, 8, 0.02),
    "beating, radial": lambda: on_spokes(moving((96, 96), 10, 6), 13, 0.02),
    "lung, another slice": lambda: on_lines(lung(4), 1 / 3, 6),
    "breathing, 1 coil": lambda: on_lines(moving((128, 112), 16, 1, 1, breathes=True), 0.3, 10, 0.03),
    "recovering, 4 coils": lambda: on_lines(relaxing((96, 128), 10, 4, 2, inverted=True), 1 / 5, 12, 0.04),
    "decaying, radial": lambda: on_spokes(relaxing((80, 80), 8, 1, 3), 21, 0.01),
}
KEPT_BACK = list(SERIES)[5:]
