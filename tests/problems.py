"""Problems that tests and benchmarks share, and measures taken without the library."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

import msso_fast as mf

SHARED = Path(os.environ.get("MSSO_DATA", Path(__file__).parents[2] / "shared" / "data"))


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"the measured data set {name} is not here; set MSSO_DATA to its folder")
    return SHARED / name


def measured_maps(name):
    """(b1, mask, fov, b0 in Hz) of 'liver_8ch' or 'phantom_16ch'."""
    file = scipy.io.loadmat(shared_file(f"b1/{name}.mat"))
    fov = float(file["fox"][0, 0]) if "fox" in file else 0.45
    return np.moveaxis(file["b1maps"][:, :, 0], -1, 0), file["mask"] > 0, fov, file["b0map"] * 42.577478e6


def gaussian(rng, shape, complex_=True):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if complex_ else values


def sparse_problem(seed, width, length, count, active=3, noise=0.1, complex_=True):
    rng = np.random.default_rng(seed)
    systems = gaussian(rng, (width, length, count), complex_)
    weights = np.zeros((width, count), systems.dtype)
    weights[:, rng.choice(count, active, replace=False)] = gaussian(rng, (width, active), complex_)
    return systems, synthesise(systems, weights) + noise * gaussian(rng, length, complex_), weights


def degenerate(systems):
    """A copy with a zero block, a duplicate, a block of rank one and a zero column."""
    systems = systems.copy()
    systems[:, :, 0] = 0
    systems[:, :, 2] = systems[:, :, 1]
    systems[:, :, 3] = np.arange(1, len(systems) + 1)[:, None] * systems[0, :, 3]
    systems[-1, :, 4] = 0
    return systems


def paper_maps():
    """(b1, mask, fov, target) for section 5.3 of the MSSO paper, with a coil model in place of its maps."""
    x, y = np.meshgrid(*[(np.arange(-40, 41) + 0.5) * 0.8] * 2, indexing="ij")
    coils = 13 * np.exp(2j * np.pi * np.arange(8) / 8)
    offset = x + 1j * y - coils[:, None, None]
    b1 = (1 + (abs(offset) / 7) ** 2) ** -1.5 * np.exp(1j * (np.angle(offset) - 0.25 * abs(offset)))
    mask = (x / 7.6) ** 2 + (y / 9.55) ** 2 <= 1
    target = 2j * ((abs(x + 1) < 3.3) & (abs(y - 4) < 1.7)) + (np.hypot(x - 2, y + 3.5) < 2.9)
    return b1 / abs(b1[:, mask]).max(), mask, 81 * 0.008, target


def paper_problem():
    """(systems, data) of the same: P = 8, M = 356, N = 225."""
    b1, mask, _, target = paper_maps()
    positions = (np.argwhere(mask) - 39.5) * 0.8
    candidates = (np.argwhere(np.ones((15, 15))) - 7) / 20
    return np.ascontiguousarray(b1[:, mask, None] * 1j * np.exp(2j * np.pi * positions @ candidates.T)), target[mask]


def synthesise(systems, weights):
    return np.einsum("pmn,pn->m", systems, weights)


def correlation_norms(systems, vector):
    return np.linalg.norm(vector.conj() @ systems, axis=0)


def objective(systems, data, lam, weights):
    return np.linalg.norm(data - synthesise(systems, weights)) ** 2 / 2 + lam * np.linalg.norm(weights, axis=0).sum()


def relative_gap(systems, data, lam, weights):
    residual = data - synthesise(systems, weights)
    dual_point = residual * min(1, lam / correlation_norms(systems, residual).max())
    primal = objective(systems, data, lam, weights)
    return (primal - np.vdot(data, dual_point).real + np.linalg.norm(dual_point) ** 2 / 2) / primal


def maco_example_1(seed=0):
    """(a, data, r, lam) of section 5.1 of the MACO paper."""
    rng = np.random.default_rng(seed)
    return np.eye(100), random_start(rng, 100), rng.standard_normal((100, 100)), 1.0


def random_start(rng, count):
    return rng.random(count) * np.exp(2j * np.pi * rng.random(count))


def maco_example_2():
    """(a, data, r, lam) of section 5.2 of the MACO paper."""
    inverse_dft = np.fft.ifft(np.eye(32), norm="ortho")
    pattern = np.zeros((32, 32))
    pattern[11:21, 11:21] = 1
    differences = scipy.sparse.eye(1023, 1024) - scipy.sparse.eye(1023, 1024, 1)
    return np.kron(inverse_dft, inverse_dft), pattern.ravel(order="F"), differences, 10.0


def measured_waveform_case():
    """Arguments of design_waveform for the 16-channel phantom, with its own gradient and target."""
    b1, mask, fov, b0 = measured_maps("phantom_16ch")
    file = scipy.io.loadmat(shared_file("b1/phantom_16ch.mat"))
    return {
        "b1": b1,
        "mask": mask,
        "fov": fov,
        "b0": b0,
        "target": file["M"],
        "gradient": file["grad"].T,
        "dt": file["dt"].item(),
    }


def giraf_case(name):
    """(centred k-space, mask, filter size) of 'PWC1', 'SL' or 'BRAIN'."""
    fraction = {"PWC1": 33, "SL": 50, "BRAIN": 65}[name]
    truth = scipy.io.loadmat(shared_file(f"giraf/dataset_{name}.mat"))
    mask = scipy.io.loadmat(shared_file(f"giraf/samples_dataset_{name}_usf0p{fraction}.mat"))["sampmask"]
    return np.fft.fftshift(truth["x0"]), np.fft.fftshift(mask > 0), tuple(truth["filter_siz"][0].tolist())


def measured_brain():
    """(fully sampled k-space of 8 coils, the Poisson-disc mask)."""
    flat = np.fromfile(shared_file("kspace/brain_8ch.cfl"), np.complex64)
    mask = np.load(shared_file("kspace/brain_8ch_poisson.npy"))[0] != 0
    return np.ascontiguousarray(flat.reshape(8, 180, 230).transpose(0, 2, 1)), mask


def to_kspace(image, ndim=None):
    axes = tuple(range(-(ndim or image.ndim), 0))
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def brain_error(image, full_kspace):
    """NRMSE of the magnitude against the root sum of squares, over its bright pixels, after the best scalar fit."""
    reference = np.linalg.norm(to_kspace(full_kspace.conj(), 2), axis=0)
    bright = reference > 0.1 * reference.max()
    found, reference = np.abs(image[bright]).astype(float), reference[bright].astype(float)
    return relative_error(found * (found @ reference) / (found @ found), reference)


# M times the least cost that is known, by maps and number of spokes: that of the best of 30 random starts of SciPy's
# L-BFGS, or of our own search where that is lower.
SEARCH_COSTS = {
    ("liver_8ch", 2): 9.65,
    ("liver_8ch", 3): 6.19,
    ("liver_8ch", 5): 3.88,
    ("phantom_16ch", 2): 9.05,
    ("phantom_16ch", 3): 5.17,
    ("phantom_16ch", 5): 3.25,
}


def spiral_case(size=20, channels=4, samples=100):
    """Arguments of design_waveform for a simulated head, a spiral and a smooth blob."""
    head = mf.simulate.head((size, size), channels)
    left = np.linspace(1, 0, samples + 1)
    k = 15 * left * np.exp(6j * np.pi * left)
    gradient = np.diff(k) / (42.577478e6 * 1e-5)
    target = np.exp(-((np.indices(head.mask.shape) / size - 0.45) ** 2).sum(axis=0) / 0.03)
    maps = {"b1": head.b1, "mask": head.mask, "fov": head.fov, "b0": head.b0}
    return maps | {"target": target, "gradient": gradient.view(float).reshape(-1, 2), "dt": 1e-5}
