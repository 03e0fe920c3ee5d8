"""Scans of the measured brain and of simulated tissue, for tests and benchmarks. Each gives k-space and its truth."""

import numpy as np
import scipy.fft
import scipy.ndimage

import msso_fast as mf
from tests.problems import gaussian, measured_brain, relative_error, to_kspace


def to_image(kspace, ndim):
    axes = tuple(range(-ndim, 0))
    return scipy.fft.fftshift(scipy.fft.ifftn(scipy.fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def magnitude_error(image, truth):
    """NRMSE of the magnitude over the truth's bright pixels, after the best scalar fit."""
    bright = truth > 0.1 * truth.max()
    found, truth = np.abs(image[bright]).astype(float), truth[bright].astype(float)
    return relative_error(found * (found @ truth) / (found @ found), truth)


def rss(images):
    return np.linalg.norm(images, axis=0)


def lines(count, step, centre=24):
    """Every `step`th phase encode, and the central ones."""
    return (np.arange(count) % step == 0) | (np.abs(np.arange(count) - count // 2 + 0.5) < centre / 2)


def brain():
    """The measured images of 8 coils, (8, 230, 180)."""
    return to_image(measured_brain()[0], 2)


def tissue(shape, seed=0):
    """A head with a bright rim, winding compartments, fine texture and a smooth phase."""
    rng = np.random.default_rng(seed)

    def field(width):
        values = scipy.ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), width, mode="wrap")
        return values / values.std()

    radius = np.sqrt(sum(axis**2 for axis in np.ix_(*[np.linspace(-1.15, 1.15, n, dtype=np.float32) for n in shape])))
    folds = field(min(shape) / 45 + 0.5)
    inside = (
        0.55 + 0.15 * np.tanh(4 * folds) - 0.25 * (folds < -1.3) + 0.03 * field(0.8) + 0.05 * field(min(shape) / 12)
    )
    image = np.where(radius < 0.88, inside, (radius > 0.93) * (radius < 1) * (1 + 0.15 * field(1.5)))
    return (scipy.ndimage.gaussian_filter(image, 0.5) * np.exp(0.5j * field(min(shape) / 6))).astype(np.complex64)


def receive_array(shape, coils):
    """Loops on a ring, or in 3-D on four rings along the first axis, one at a time."""
    axes = np.ix_(*[np.linspace(-0.5, 0.5, n, dtype=np.float32) for n in shape])
    rings = 4 if len(shape) == 3 else 1
    for coil in range(coils):
        offset = axes[-2] + 1j * axes[-1] - np.complex64(0.6 * np.exp(2j * np.pi * (coil + 0.3) / coils))
        along = axes[0] - 0.25 * (coil % rings - 1.5) if rings > 1 else 0
        distance = np.sqrt(np.abs(offset) ** 2 + along**2)
        yield ((1 + (distance / 0.3) ** 2) ** -1.5 * np.exp(1j * (np.angle(offset) - 4 * distance))).astype(
            np.complex64
        )


def simulated(shape, coils, seed=0):
    return np.array(list(receive_array(shape, coils))) * tissue(shape, seed)


def awkward_head(kind, shape, coils=8):
    """Coil images of a head with a "faint rim", with "small objects" beside it, or with strong "off-resonance"."""
    inner = tuple(2 * round(0.4 * n) for n in shape)
    image = np.pad(tissue(inner, 1), [((n - m) // 2,) * 2 for n, m in zip(shape, inner)])
    x, y = np.ix_(*[np.linspace(-1, 1, n) for n in shape])
    if kind == "faint rim":
        image *= np.where(np.hypot(x, y) > 0.63, 0.06, 1).astype(np.float32)
    elif kind == "small objects":
        for (a, b), size in zip([(0.85, 0.8), (-0.9, 0.1), (-0.7, -0.85), (0.2, -0.92)], [1, 0.5, 0.2, 0.1]):
            image += size * (np.hypot(x - a, y - b) < 0.03)
    else:
        image *= np.exp(25j * np.exp(-((x - 0.6) ** 2 + y**2) / 0.1) + 30j * y**3)
    return np.array(list(receive_array(shape, coils))) * image


def noise(shape, level, seed=0):
    return (gaussian(np.random.default_rng(seed), shape) * (level / np.sqrt(2))).astype(np.complex64)


def folded(images, width):
    """The coil images in a field of view of `width` pixels along the last axis."""
    out = np.zeros((*images.shape[:-1], width), images.dtype)
    np.add.at(out, (..., (np.arange(images.shape[-1]) - (images.shape[-1] - width) // 2) % width), images)
    return out


def folded_brain():
    images = folded(brain(), 120)
    return (to_kspace(images, 2) * lines(120, 3)).astype(np.complex64), rss(images)


def loud_coil_brain():
    added = np.random.default_rng(0).standard_normal((8, 230, 360), np.float32).view(np.complex64)
    added[2] *= 12
    return ((measured_brain()[0] + added) * lines(180, 3)), rss(brain())


def volume(shape, coils=32, level=0.003):
    """A fifth of the lines along the first axis, made one coil at a time."""
    image, truth = tissue(shape), np.zeros(shape, np.float32)
    mask = mf.simulate.variable_density(shape[1:], 0.2)
    mask[tuple(slice(n // 2 - 8, n // 2 + 8) for n in shape[1:])] = True
    kspace = np.zeros((coils, *shape), np.complex64)
    for coil, sensitivity in enumerate(receive_array(shape, coils)):
        truth += np.abs(own := sensitivity * image) ** 2
        own = scipy.fft.fftshift(scipy.fft.fftn(scipy.fft.ifftshift(own), norm="ortho"))[:, mask]
        kspace[coil][:, mask] = own + noise(own.shape, level, coil)
    return kspace, np.sqrt(truth)
