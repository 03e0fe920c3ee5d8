import warnings

import numpy as np
import pytest
import scipy.fft

import msso_fast as mf
from bench.harness import seconds
from msso_fast.kernels import Run
from msso_fast.recon.scan.encoding import Encoding
from msso_fast.recon.scan.samples import Scan
from msso_fast.recon.solvers import pcg
from tests.problems import relative_error, to_kspace

PHANTOM, LINES = mf.simulate.shepp_logan(), mf.simulate.radial_lines((256, 256), 10)


def fft_pair(image):
    """The faster of the two ways to write it."""
    half = scipy.fft.ifft(scipy.fft.rfft2(image), axis=0, overwrite_x=True)
    return scipy.fft.irfft(half, overwrite_x=True)


def test_ten_lines_beside_fft_pairs(bench):
    kspace = to_kspace(PHANTOM) * LINES

    def recover(**options):
        errors.append(relative_error(mf.homotopic_l0(kspace, noise=0, real=True, **options).image, PHANTOM))

    errors = []
    ours, others = bench.race(
        recover, 3, pairs=lambda: [fft_pair(PHANTOM) for _ in range(500)], twin=lambda: recover(backend="numpy")
    )
    assert max(errors) < 1e-4
    bench.overhead("L0 from 10 radial lines", ours, "1,500 real FFT pairs", 3 * others["pairs"], 1)
    bench.speed_up("L0 from 10 radial lines", ours, "NumPy twin", others["twin"], accuracy=f"error {max(errors):.0e}")
    if not bench.quick:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            paper = seconds(lambda: recover(scheme="paper", backend="numpy"))
        bench.speed_up(
            "L0 from 10 radial lines", ours, "the paper's scheme in NumPy", paper, 20, f"its error {errors[-1]:.0e}"
        )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_pcg_step_beside_its_ffts(bench, dtype):
    run, image = Run(""), PHANTOM.astype(dtype)
    encoding, weights = Encoding(Scan.checked(LINES, None, None), dtype, run), pcg.field_like(image, 2)
    weights[...] = np.random.default_rng(0).random(weights.shape) ** 4
    diagonal = np.ones_like(weights[0])

    def steps():
        assert pcg.conjugate_gradients(encoding.normal, weights, diagonal, 0 * image, image.copy(), 50, 0.0, run) == 50

    ours, others = bench.race(steps, 15, pairs=lambda: [fft_pair(image) for _ in range(50)])
    bench.overhead(f"PCG step, 256², {np.dtype(dtype)}", ours / 50, "its FFT pair", others["pairs"] / 50, 1.4)


def test_a_volume_in_memory(bench):
    shape = (64 if bench.quick else 128,) * 3
    volume = mf.simulate.shepp_logan(shape)
    kspace = (to_kspace(volume) * mf.simulate.variable_density(shape, 0.2)).astype(np.complex64)

    def recover():
        assert relative_error(mf.homotopic_l0(kspace, noise=0).image, volume.astype(np.float32)) < 1e-3

    bench.once(lambda: bench.memory(f"L0, {shape[0]}³ complex64", recover, 25 * kspace.nbytes / 1e6))
