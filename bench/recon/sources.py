"""Every measured scan with several coils that we have, and simulated heads that try the maps' support."""

import functools
import warnings
from dataclasses import dataclass

import finufft
import numpy as np
import scipy.io

import msso_fast as mf
from msso_fast.recon.coils.whitening import noise_modes, whitening
from msso_fast.recon.scan.noise import Evidence
from msso_fast.recon.scan.samples import Scan
from tests.problems import shared_file
from tests.recon import cases


@functools.cache
def coil_images(source):
    if source == "Berkeley brain":
        return cases.brain()
    if source == "Pulseq phantom":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            kspace = mf.load(shared_file("kspace/pulseq/phantom_16ch.dat"), "kspace")[..., 0, 0]
        return cases.to_image(kspace / abs(kspace).max() * 1e3, 2)
    return cases.simulated((192, 160), 12) if source == "tissue" else cases.awkward_head(source, (160, 144))


def one_coil(source):
    """Fully sampled k-space, with its phase encodes last."""
    if source == "knee":
        kspace = scipy.io.loadmat(shared_file("kspace/knee_1ch.mat"))["kdata"].T
    else:
        kspace = scipy.io.loadmat(shared_file("kspace/low_field_4_slices.mat"))["kspace"][..., 2]
    return (kspace / abs(kspace).max() * 1e3).astype(np.complex64)


@dataclass(frozen=True)
class Denied:
    """A scan off the grid that has no full version. Both sides are scored on readouts that they did not get."""

    source: str
    every: int

    def scan(self):
        """(k-space, coords) as given, the same as denied, and the image's shape."""
        if self.source == "spiral":
            kspace = scipy.io.loadmat(shared_file("kspace/spiral_20ch/rawdata_spiral.mat"))["dat"].T
            k, size = np.load(shared_file("kspace/spiral_20ch/ktraj.npy")).T * 0.384, 192
        else:
            file = scipy.io.loadmat(shared_file("kspace/cardiac_radial.mat"))
            kspace, k, size = file["rawdata"].T, file["k"].T * 256, 256
        kspace = (kspace / abs(kspace).max() * 1e3).astype(np.complex64)
        coords = np.stack([k.real, k.imag], axis=-1).clip(-size / 2, size / 2)
        denied = np.arange(len(k)) % self.every == self.every // 2
        return (kspace[:, ~denied], coords[~denied]), (kspace[:, denied], coords[denied]), (size, size)


def misfit(images, kspace, coords):
    """Of coil images on denied samples, after the best complex scale. A sample counts by its radius."""
    angles = np.ascontiguousarray((2 * np.pi * coords / images.shape[1:]).reshape(-1, 2).T)
    weights = np.sqrt(np.linalg.norm(coords, axis=-1).ravel() + 1)
    found = (finufft.nufft2d2(*angles, np.ascontiguousarray(images, complex), isign=-1, eps=1e-6) * weights).ravel()
    wanted = (kspace.reshape(len(kspace), -1) * weights).ravel()
    return np.linalg.norm(found * np.vdot(found, wanted) / np.vdot(found, found) - wanted) / np.linalg.norm(wanted)


def whitened(kspace, coords):
    """By the library's own estimate, so that BART starts from the same data as our solver. Returns the matrix too."""
    matrix = whitening(*noise_modes(Evidence.of(Scan.of_coils(kspace, None, coords, None))))[0]
    return np.tensordot(matrix, kspace, 1).astype(np.complex64), matrix
