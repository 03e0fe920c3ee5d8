import numpy as np
import pytest

import msso_fast as mf
from tests.problems import gaussian
from tests.pulse import physics


@pytest.mark.parametrize("samples", [1, 7, 200])
def test_the_flip_of_a_hard_pulse_is_gamma_b1_duration(samples, backend):
    b1 = np.linspace(0, 3e-5, 12).reshape(1, 3, 4) * np.exp(0.3j)
    waves = mf.Waveforms(np.ones((1, samples)), np.zeros((samples, 3)), 1e-3 / samples)
    mxy, mz = mf.bloch(waves, b1, 0.2, backend=backend)
    angle = physics.GAMMA * abs(b1[0]) * 1e-3
    np.testing.assert_allclose(mxy, 1j * np.exp(0.3j) * np.sin(angle), atol=1e-12)
    np.testing.assert_allclose(mz, np.cos(angle), atol=1e-12)


def test_free_precession_turns_clockwise_by_the_local_frequency(backend):
    rf, gradient = np.eye(1, 101), np.outer(np.arange(101) > 0, [1e-3, -2e-3, 3e-3])
    arguments = np.full((1, 5, 4), 3e-4), (0.2, 0.1), 120.0, 0.01
    before = mf.bloch(mf.Waveforms(rf[:, :1], gradient[:1], 1e-5), *arguments, backend=backend)[0]
    after = mf.bloch(mf.Waveforms(rf, gradient, 1e-5), *arguments, backend=backend)[0]
    rate = physics.GAMMA * (physics.pixel_positions((5, 4), (0.2, 0.1)) @ [1e-3, -2e-3] + 3e-5) + 2 * np.pi * 120
    np.testing.assert_allclose(after, before * np.exp(-1j * rate * 1e-3), atol=1e-12)


@pytest.mark.parametrize("shape", [(7, 5), (3, 4, 5)])
def test_any_waveform_matches_plain_rotations_and_keeps_the_length_of_m(shape, backend):
    rng = np.random.default_rng(0)
    waves = mf.Waveforms(
        2e-5 * gaussian(rng, (3, 300)) * (rng.random(300) < 0.7), 0.01 * gaussian(rng, (300, 3), False), 1e-5
    )
    b1, b0 = gaussian(rng, (3, *shape)), 200 * rng.standard_normal(shape)
    mxy, mz = mf.bloch(waves, b1, 0.2, b0, z=[0.0, 0.003], backend=backend)
    expected = physics.rotate(waves, b1, np.ones(shape, bool), 0.2, b0, 0.003)
    np.testing.assert_allclose((mxy[..., 1].ravel(), mz[..., 1].ravel()), expected, atol=1e-10)
    np.testing.assert_allclose(abs(mxy) ** 2 + mz**2, 1, atol=1e-12)


def test_bad_input_is_named():
    waves = mf.Waveforms(np.ones((2, 4)), np.zeros((4, 3)), 1e-5)
    with pytest.raises(mf.InputError, match="2 channels"):
        mf.bloch(waves, np.ones((3, 4, 4)), 0.2)
    with pytest.raises(mf.InputError, match="must be Waveforms"):
        mf.bloch(waves.rf, np.ones((2, 4, 4)), 0.2)
    with pytest.raises(mf.InputError, match=r"\(T, 3\)"):
        mf.Waveforms(np.ones((2, 4)), np.zeros((3, 4)), 1e-5)
    with pytest.raises(mf.InputError, match="positive semi-definite"):
        mf.Limits(q=-np.eye(2), max_sar=1)


@pytest.mark.parametrize("turn", [0.01, 0.4999, 0.5001, 2.999, 3.001, 40])
def test_a_long_hard_pulse_keeps_its_digits_at_any_angle_for_each_sample(turn, backend):
    steps, dt, shares = 30_000, 1e-6, np.linspace(0, 1, 35).reshape(1, 5, 7)
    waves = mf.Waveforms(np.full((1, steps), turn / (2 * np.pi * mf.GAMMA_BAR * dt)), np.zeros((steps, 3)), dt)
    mxy, mz = mf.bloch(waves, shares, 0.2, backend=backend)
    np.testing.assert_allclose(mz + mxy, np.exp(1j * steps * turn * shares[0]), atol=5e-15 * steps * (1 + turn), rtol=0)
