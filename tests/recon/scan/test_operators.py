import itertools

import numpy as np
import pytest

import msso_fast as mf
from msso_fast.kernels import Run
from msso_fast.recon.scan.encoding import Encoding
from msso_fast.recon.scan.samples import Scan
from msso_fast.recon.solvers import pcg
from msso_fast.recon.solvers.transforms import Wavelet, laplacian
from tests.problems import gaussian, relative_error, to_kspace

SHAPES = [(6, 8), (7, 5), (4, 5, 3)]


def direct_dft(shape, coords):
    pixels = (np.indices(shape).reshape(len(shape), -1).T - np.array(shape) // 2) / shape
    return np.exp(-2j * np.pi * coords @ pixels.T) / np.sqrt(np.prod(shape))


@pytest.mark.parametrize(
    ("shape", "coils", "gridded", "real"), list(itertools.product(SHAPES, [0, 3], *[[True, False]] * 2))
)
def test_the_encoding_its_adjoint_and_its_normal_are_those_of_a_direct_dft(shape, coils, gridded, real):
    rng = np.random.default_rng(0)
    mask, maps = rng.random(shape) < 0.6, gaussian(rng, (coils, *shape)) if coils else None
    coords = np.argwhere(mask) - np.array(shape) // 2 if gridded else rng.uniform(-0.5, 0.5, (40, len(shape))) * shape
    kspace = np.ones((coils,) * bool(coils) + (shape if gridded else (40,)), complex)
    scan = Scan.checked(kspace, mask if gridded else None, maps, None if gridded else coords, shape)
    matrix = np.vstack(
        [direct_dft(shape, coords) * coil.ravel() for coil in (scan.maps[0] if coils else np.ones((1, 1)))]
    )
    image, samples = gaussian(rng, shape, not real), gaussian(rng, scan.samples.shape)
    encoding = Encoding(scan, image.dtype, Run(""))
    part = np.real if real else np.asarray
    np.testing.assert_allclose(encoding.forward(image).ravel(), matrix @ image.ravel(), atol=1e-9)
    np.testing.assert_allclose(encoding.adjoint(samples).ravel(), part(matrix.conj().T @ samples.ravel()), atol=1e-9)
    normal = part(matrix.conj().T @ matrix)
    np.testing.assert_allclose(encoding.normal(image).ravel(), normal @ image.ravel(), atol=1e-9)
    assert part(np.vdot(encoding.forward(image), samples)) == pytest.approx(np.vdot(image, encoding.adjoint(samples)))
    modes = direct_dft(shape, np.argwhere(np.ones(shape)))
    np.testing.assert_allclose(encoding.spectrum.ravel(), np.diag(modes @ normal @ modes.conj().T).real, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("complex_", [True, False])
def test_the_stencil_is_d_transposed_w_d_and_pcg_inverts_it(shape, complex_, backend):
    rng, run, size = np.random.default_rng(0), Run("", backend), np.prod(shape)
    image, weights = gaussian(rng, shape, complex_), rng.random((len(shape), *shape))
    eye = np.eye(size).reshape(size, *shape)
    steps = [(np.roll(eye, -1, axis + 1) - eye).reshape(size, size).T for axis in range(len(shape))]
    matrix = sum(d.T @ (w.reshape(-1, 1) * d) for d, w in zip(steps, weights))
    field = np.repeat(weights, 1 + complex_, axis=-1).reshape(pcg.field_like(image, len(shape)).shape)
    total = np.zeros_like(image)
    pcg.add_diffusion(field, image, 1, total, run)
    np.testing.assert_allclose(total.ravel(), matrix @ image.ravel(), atol=1e-12)
    np.testing.assert_allclose(
        np.sort(laplacian(image).ravel()), np.linalg.eigvalsh(sum(d.T @ d for d in steps)), atol=1e-12
    )
    x = np.zeros_like(image)
    pcg.conjugate_gradients(np.copy, field, np.copy, x, image.copy(), 200, 1e-12, run)
    np.testing.assert_allclose(x.ravel(), np.linalg.solve(matrix + np.eye(size), image.ravel()), atol=1e-10)


@pytest.mark.parametrize("shape", [(32, 32), (37, 45), (17, 20, 15)])
def test_the_wavelet_transform_keeps_energy_and_has_its_adjoint(shape):
    rng = np.random.default_rng(0)
    image = gaussian(rng, shape)
    wavelet = Wavelet(image, "db2")
    other = gaussian(rng, wavelet.forward(image).shape)
    assert np.vdot(wavelet.forward(image), other) == pytest.approx(np.vdot(image, wavelet.adjoint(other)))
    np.testing.assert_allclose(wavelet.adjoint(wavelet.forward(image)), image, atol=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
def test_zero_filling_inverts_full_kspace(shape):
    rng = np.random.default_rng(0)
    image, maps = gaussian(rng, shape), 1e3 * gaussian(rng, (3, *shape))
    for kspace, given in ((to_kspace(image), None), (to_kspace(maps * image, len(shape)), maps)):
        result = mf.zero_filled(kspace, maps=given)
        np.testing.assert_allclose(result.image, image, atol=1e-10)
        np.testing.assert_allclose(result.kspace, kspace, atol=1e-8)


def test_zero_filling_compensates_the_density_of_radial_samples():
    image = np.exp(-((np.indices((32, 32)) - 14) ** 2).sum(axis=0) / 20)
    coords = mf.simulate.radial_coords((32, 32), 60)
    samples = (direct_dft((32, 32), coords.reshape(-1, 2)) @ image.ravel()).reshape(60, -1)
    assert relative_error(mf.zero_filled(samples, coords=coords).image, image) < 0.02


@pytest.mark.parametrize("shape", [(48, 41), (24, 25, 22)])
def test_espirit_finds_the_true_sensitivities(shape):
    image, truth = mf.simulate.shepp_logan(shape), mf.simulate.coil_array(shape, 4)
    maps = mf.coil_maps(to_kspace(truth * image, len(shape)))
    agreement = abs((maps.conj() * truth).sum(axis=0)) / np.linalg.norm(truth, axis=0)
    assert agreement[image > 0].min() > 0.99
    np.testing.assert_allclose(np.linalg.norm(maps, axis=0)[image > 0], 1, atol=1e-6)


def test_espirit_explains_a_missing_centre():
    with pytest.raises(mf.InputError, match="fully sampled only on"):
        mf.coil_maps(np.ones((4, 32, 32)) * (np.arange(32) % 2 == 0))


def test_sampling_patterns_hold_what_was_asked_and_the_centre():
    for pattern in (mf.simulate.phase_encodes, mf.simulate.spiral, mf.simulate.variable_density):
        mask = pattern((91, 120), 0.2)
        assert mask.mean() == pytest.approx(0.2, abs=0.01) and mask[45, 60]
    assert mf.simulate.radial_lines((256, 256), 10).mean() == pytest.approx(0.038, abs=0.001)


@pytest.mark.parametrize("shape", [(6, 8), (5, 4, 3)])
@pytest.mark.parametrize("full", [(), (0,), (1,), (0, 1), None], ids=str)
def test_two_sets_and_full_axes_give_the_matrix_of_a_direct_dft(shape, full, backend, monkeypatch):
    monkeypatch.setattr("msso_fast.recon.scan.normal._SLAB", 16)
    monkeypatch.setattr("msso_fast.recon.scan.normal._WORTH_A_THREAD", 16)
    rng = np.random.default_rng(1)
    mask = np.broadcast_to(rng.random([1 if i in (full or ()) else n for i, n in enumerate(shape)]) < 0.7, shape)
    coords = (
        rng.uniform(-0.5, 0.5, (30, len(shape))) * shape if full is None else np.argwhere(mask) - np.array(shape) // 2
    )
    given = (np.ones((3, 30)), None) if full is None else (np.ones((3, *shape)), mask)
    scan = Scan.checked(*given, gaussian(rng, (2, 3, *shape)), coords if full is None else None)
    matrix = np.block([[direct_dft(shape, coords) * own.ravel() for own in coil] for coil in scan.maps.swapaxes(0, 1)])
    with Run("", backend, 2) as run:
        encoding = Encoding(scan, complex, run)
        image, samples = gaussian(rng, encoding.shape), gaussian(rng, scan.samples.shape)
        np.testing.assert_allclose(encoding.forward(image).ravel(), matrix @ image.ravel(), atol=1e-9)
        assert np.vdot(encoding.forward(image), samples) == pytest.approx(np.vdot(image, encoding.adjoint(samples)))
        np.testing.assert_allclose(encoding.normal(image).ravel(), matrix.conj().T @ matrix @ image.ravel(), atol=1e-9)
