import itertools
import re

import numpy as np
import pytest

import msso_fast as mf
from msso_fast.pulse.spokes.timing import Timing
from tests.problems import gaussian, measured_maps, shared_file
from tests.pulse import physics
from tests.pulse.cases import read_back

MEASURED = ["liver_8ch", "phantom_16ch"]


@pytest.mark.parametrize("name", MEASURED)
@pytest.mark.parametrize("flyback", [False, True])
def test_the_waveforms_excite_the_designed_pattern_in_a_rephased_slice(name, flyback):
    b1, mask, fov, b0 = measured_maps(name)
    pulse = mf.design_spokes(b1, mask, fov, b0=b0, slice_thickness=4e-3, subpulse=mf.SubPulse(flyback=flyback))
    waves = pulse.waveforms(10)
    x = physics.rotate(waves, b1, mask, fov, b0)[0] / (1j * np.radians(10))
    assert np.sqrt(np.mean(abs(x - pulse.excitation[mask]) ** 2)) < 0.012
    few = mask & (np.random.default_rng(0).random(mask.shape) < 20 / mask.sum())
    z = np.linspace(-4e-3, 4e-3, 41)
    profile = np.array([physics.rotate(waves, b1, few, fov, b0, height)[0] for height in z])
    mean = abs(profile).mean(axis=1) / abs(profile[20]).mean()
    width = np.interp(0.5, mean[:19:-1], z[:19:-1]) - np.interp(0.5, mean[:21], z[:21])
    assert width == pytest.approx(4e-3, rel=0.1)
    assert (abs(profile.sum(axis=0)) > 0.98 * abs(profile).sum(axis=0)).all()


def test_designing_with_b0_lowers_the_simulated_error():
    b1, mask, fov, b0 = measured_maps("liver_8ch")
    waves = [mf.design_spokes(b1, mask, fov, 3, b0=known).waveforms(10) for known in (b0, None)]
    aware, blind = (np.std(abs(physics.rotate(each, b1, mask, fov, b0)[0])) for each in waves)
    assert aware < 0.5 * blind


@pytest.mark.parametrize("phase", ["free", "fixed"])
def test_kt_points_excite_the_designed_pattern(phase):
    model = mf.simulate.head((12, 14, 10))
    scanner = mf.Scanner(max_slew=60, max_rf=np.inf)
    pulse = mf.design_spokes(model.b1, model.mask, model.fov, 5, phase=phase, b0=model.b0, scanner=scanner, refine=True)
    x = physics.rotate(pulse.waveforms(2), model.b1, model.mask, model.fov, model.b0)[0] / (1j * np.radians(2))
    assert abs(x - pulse.excitation[model.mask]).max() < 0.0015


@pytest.mark.parametrize("seed", range(12))
def test_every_limit_holds_on_every_sample(seed, tmp_path):
    rng = np.random.default_rng(seed)
    model = mf.simulate.head((10, 10, 8) if seed % 3 == 0 else (20, 20), 4)
    hardware = rng.uniform(0.01, 0.08), rng.uniform(30, 200), rng.choice([4e-6, 1e-5, 2e-5]), *rng.uniform(0, 4e-4, 2)
    options = {
        "b0": model.b0 * (seed % 2),
        "subpulse": mf.SubPulse(2e-4 if seed % 3 == 0 else 2e-3, flyback=seed % 4 == 1),
        "ridge": 1e-4,
        "b0_tolerance": 0,  # so that the cost is the error of `flip_angles`
    }
    options |= {"spokes": int(rng.integers(2, 6)), "phase": "fixed" if seed % 5 == 0 else "free"}
    unlimited = mf.design_spokes(
        model.b1, model.mask, model.fov, scanner=mf.Scanner(*hardware, np.inf), flip=15, **options
    )
    free = unlimited.waveforms()
    roots = gaussian(rng, (6, 4, 2))
    q = roots @ roots.conj().transpose(0, 2, 1)

    def sar(waves):
        return np.einsum("pt,vpq,qt->v", waves.rf.conj(), q, waves.rf).real.max() / waves.rf.shape[1]

    scanner = mf.Scanner(*hardware, max_rf=free.peak_rf * rng.uniform(0.8, 0.95, 4))
    limits = mf.Limits(0.95 * free.mean_power, q, 0.8 * sar(free))
    pulse = mf.design_spokes(model.b1, model.mask, model.fov, scanner=scanner, flip=15, limits=limits, **options)
    waves = pulse.waveforms()
    loads = [(abs(waves.rf).max(axis=1) / scanner.max_rf).max(), sar(waves) / limits.max_sar]
    loads.append((abs(waves.rf) ** 2).sum(axis=0).mean() / limits.max_power)
    assert max(loads) <= 1
    if max(loads) < 0.99:  # the search within the limits has found another minimum, where they do not bind
        angles = pulse.flip_angles[pulse.mask]  # so it is not turned down: more RF would not lower the error
        assert 15 * angles.sum() / (angles @ angles) == pytest.approx(1, abs=0.003)
    assert abs(waves.gradient).max() <= scanner.max_gradient
    assert abs(np.diff(waves.gradient, axis=0, prepend=0, append=0)).max() <= scanner.max_slew * waves.dt
    on = np.flatnonzero(waves.rf.any(axis=0))
    assert on[0] * waves.dt >= scanner.rf_dead_time and waves.duration - (on[-1] + 1) * waves.dt >= scanner.rf_ringdown
    waves.write_pulseq(tmp_path / "pulse.seq")
    assert read_back(tmp_path / "pulse.seq", scanner).check_timing()[0]


def test_a_limited_design_beats_turning_the_free_one_down(head):
    free = mf.design_spokes(head.b1, head.mask, head.fov)
    scanner = mf.Scanner(max_rf=0.7 * free.waveforms(10).peak_rf)
    limited = mf.design_spokes(head.b1, head.mask, head.fov, scanner=scanner, flip=10, subpulse=free.subpulse)
    assert free.nrmse < limited.nrmse < 0.3 * 0.3


def test_a_sub_pulse_of_default_duration_grows_to_meet_the_peak_rf():
    b1, mask, fov, b0 = measured_maps("liver_8ch")
    pulse = mf.design_spokes(b1 * 1e-9, mask, fov, b0=b0, flip=10)
    waves = pulse.waveforms()
    x = physics.rotate(waves, b1 * 1e-9, mask, fov, b0)[0] / (1j * np.radians(10))
    assert waves.peak_rf <= 200 and pulse.subpulse.duration > 0.6e-3 and pulse.nrmse < 0.1
    assert np.sqrt(np.mean(abs(x - pulse.excitation[mask]) ** 2)) < 0.012


def test_without_b0_a_longer_sub_pulse_gives_the_same_excitation(head):
    free, limited = (mf.design_spokes(head.b1 / 12, head.mask, head.fov, flip=flip) for flip in (None, 5))
    waves = limited.waveforms()
    x = physics.rotate(limited.waveforms(1), head.b1 / 12, head.mask, head.fov, 0 * head.b0)[0] / np.radians(1)
    assert 180 < waves.peak_rf <= 200 and limited.subpulse.duration > free.subpulse.duration
    np.testing.assert_allclose(abs(x), abs(free.excitation[head.mask]), atol=2e-3)


def test_a_refusal_says_what_would_pass_and_that_does(head):
    arguments = head.b1, head.mask, head.fov
    with pytest.raises(mf.InputError, match="times max_rf") as refusal:
        mf.design_spokes(*arguments, flip=150, subpulse=(short := mf.SubPulse(5e-4)))
    flip, duration = map(float, re.search(r"at most (\S+) degrees.* about (\S+) ms", str(refusal.value)).groups())
    for options in ({"flip": flip, "subpulse": short}, {"flip": 150, "subpulse": mf.SubPulse(duration * 1e-3)}):
        assert 180 < mf.design_spokes(*arguments, **options).waveforms().peak_rf <= 200
    with pytest.raises(mf.InputError, match="flip angle of at most"):
        mf.design_spokes(*arguments).waveforms(150)
    with pytest.raises(mf.InputError, match="max_power.*repetition time"):
        mf.design_spokes(*arguments, flip=10, limits=mf.Limits(max_power=1))


def test_the_order_of_the_spokes_is_the_shortest_and_so_is_each_blip():
    scanner = mf.Scanner(max_gradient=5e-3)
    timing, k = Timing(mf.SubPulse(), None, scanner), np.random.default_rng(0).uniform(-30, 30, (7, 3))

    def pauses(points):
        return timing.pauses_for(timing.blips(points))

    for points, slack in ((k[:5], 1.0), (k, 1.05)):
        least = min(pauses(points[list(order)]).sum() for order in itertools.permutations(range(len(points))))
        assert pauses(points[timing.shortest_order(points, False)]).sum() <= slack * least
    area = 100 / mf.GAMMA_BAR
    trapezoid = area / scanner.max_gradient + scanner.max_gradient / scanner.max_slew
    assert pauses(np.array([[100.0, 0, 0]]))[0] * scanner.raster == pytest.approx(trapezoid, abs=scanner.raster)


def channels_of(rf):
    """(times, samples) for each channel: time starts again where a channel does."""
    count = 1 + np.count_nonzero(np.diff(rf.t) < 0)
    return rf.t.reshape(count, -1), rf.signal.reshape(count, -1)


def test_pulseq_gives_the_waveforms_back(head, tmp_path):
    waves = mf.design_spokes(head.b1, head.mask, head.fov, phase="fixed").waveforms(10)
    waves.write_pulseq(tmp_path / "pulse.seq")
    sequence = read_back(tmp_path / "pulse.seq", waves.scanner)
    assert sequence.check_timing()[0] and sequence.duration()[0] == pytest.approx(waves.duration)
    block = sequence.get_block(1)
    times, samples = channels_of(block.rf)
    rf = np.zeros_like(waves.rf)
    rf[:, ((times[0] + block.rf.delay) / waves.dt).astype(int)] = samples / sequence.get_definition("RfHzPerUnit")
    np.testing.assert_allclose(rf, waves.rf.conj(), atol=1e-5 * waves.peak_rf)
    for axis, expected in zip((block.gx, block.gy, block.gz), waves.gradient.T):
        np.testing.assert_allclose(0 if axis is None else axis.waveform / mf.GAMMA_BAR, expected, atol=1e-6)


def test_channels_are_laid_out_as_in_the_sample_file(head, tmp_path):
    mf.design_spokes(head.b1, head.mask, head.fov).waveforms(10).write_pulseq(tmp_path / "pulse.seq")
    sample = shared_file("pulseq/gre2d_pTxSingleChan_8Tx.seq")
    ours, theirs = (
        channels_of(read_back(p, mf.Scanner()).get_block(1).rf)[0] for p in (tmp_path / "pulse.seq", sample)
    )
    assert len(ours) == len(theirs) == 8
    np.testing.assert_allclose(ours, theirs[:, : ours.shape[1]])


def test_export_adds_dead_time_and_ramps_but_refuses_a_gradient_too_fast(tmp_path):
    gradient = np.tile([0.02, 0, 0], (20, 1))
    mf.Waveforms(np.full((2, 20), 1e-6), gradient, 1e-5).write_pulseq(tmp_path / "pulse.seq")
    sequence = read_back(tmp_path / "pulse.seq", mf.Scanner())
    block = sequence.get_block(1)
    assert sequence.check_timing()[0]
    after_start = block.gx.waveform[round(block.rf.delay / 1e-5) :] / mf.GAMMA_BAR
    assert after_start[:20] == pytest.approx(0.02, rel=1e-4) and after_start[20:].sum() == pytest.approx(0, abs=1e-5)
    gradient[10] = 0
    with pytest.raises(mf.InputError, match="max_slew of at least 2002"):
        mf.Waveforms(np.ones((2, 20)), gradient, 1e-5).write_pulseq(tmp_path / "other.seq")
    assert [path.name for path in tmp_path.iterdir()] == ["pulse.seq"]


def test_rf_that_excites_spins_above_resonance_has_a_rising_phase_in_the_file(tmp_path):
    times = 1e-5 * np.arange(200)
    waves = mf.Waveforms(2e-6 * np.exp(-2j * np.pi * 1000 * times), np.zeros((200, 3)), 1e-5)
    mxy = physics.rotate(waves, np.ones((1, 2, 1)), np.ones((2, 1), bool), 0.1, np.array([[1e3], [-1e3]]))[0]
    assert abs(mxy[0]) > 10 * abs(mxy[1])
    waves.write_pulseq(tmp_path / "pulse.seq")
    signal = read_back(tmp_path / "pulse.seq", mf.Scanner()).get_block(1).rf.signal
    np.testing.assert_allclose(np.angle(signal[1:] / signal[:-1]), 2 * np.pi * 1000 * 1e-5, atol=1e-4)
