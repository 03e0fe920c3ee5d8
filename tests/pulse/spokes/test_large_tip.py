import re
import warnings

import numpy as np
import pytest

import msso_fast as mf
from msso_fast.kernels import Run
from msso_fast.pulse.maps.subject import Subject
from msso_fast.pulse.spokes.api import checked_spokes
from msso_fast.pulse.spokes.costs import RotationCost, SmallTipCost
from msso_fast.pulse.spokes.variables import Draft
from tests.problems import spiral_case
from tests.pulse import physics
from tests.pulse.cases import heart_case, random_vops

PAUSES = np.array([50, 60, 70])


def places_of(head):
    return physics.voxel_places(mf.Geometry.centred(head.fov, head.mask.shape).affine, head.mask)


def simulated(waves, head):
    return physics.played(waves, head.b1[:, head.mask], places_of(head), head.b0[head.mask])


def objective_of(shape, phase, flip, backend, b0_scale=1.0):
    head = mf.simulate.head(shape, 3)
    subject = Subject.checked(head.b1, head.mask, head.fov, np.exp(0.4j), head.b0 * b0_scale)
    options = {"phase": phase, "subpulse": mf.SubPulse(1e-3), "flip": flip, "b0_tolerance": 0}
    spokes = checked_spokes([subject], Run("test", backend), 3, **options)
    pulse = 0.4 * np.random.default_rng(0).standard_normal((3, 6 + len(shape)))
    draft = Draft(spokes, *spokes.packing.unpack(pulse), spokes.timing(), PAUSES)
    return (SmallTipCost if flip is None else RotationCost).free(draft), pulse, head


@pytest.mark.parametrize("shape", [(9, 8), (5, 6, 4)])
@pytest.mark.parametrize("phase", ["free", "fixed"])
@pytest.mark.parametrize(("flip", "scale"), [(1e-3, 1), (60, 1), (180, 1), (180, 6)])
def test_the_gradient_matches_finite_differences(shape, phase, flip, scale, backend):
    objective, pulse, _ = objective_of(shape, phase, flip, backend)
    pulse[:, :6] *= scale
    steps = 1e-6 * np.eye(pulse.size).reshape(-1, *pulse.shape)
    differences = [(objective.cost(pulse + step) - objective.cost(pulse - step)) / 2e-6 for step in steps]
    _, slope = objective.cost_and_slope(pulse, objective.isochromats)
    np.testing.assert_allclose(slope.ravel(), differences, atol=2e-6)


@pytest.mark.parametrize(("angle", "target"), [(0, 0), (0, 180), (180, 180), (180, 0)])
def test_the_gradient_is_right_where_a_voxel_is_at_exactly_0_or_180_degrees(angle, target, backend):
    """One voxel, one channel: the cost is (θ − target)² with θ = 2 w, and has a cone where θ is at the far pole."""
    tiles = np.zeros((1, 7, 32))
    tiles[0, :2, 0], tiles[0, -1] = 1, 1
    tiles[0, [4, 6], 0] = np.sin(np.radians(target / 2)), np.cos(np.radians(target / 2))
    model = tiles, np.zeros(1), np.zeros(1), True, (np.zeros(0), 0.0, 1.0, 0.0)
    kernel, gradient = Run("test", backend).kernels.rotation_cost, np.empty((1, 2))

    def cost(weight):
        return kernel(*model, np.array([[weight, 0.0]]), gradient, 1)

    weight = np.radians(angle / 2)
    sides = [(cost(weight + step) - cost(weight)) / step for step in (1e-7, -1e-7)]
    assert cost(weight) == pytest.approx(np.radians(angle - target) ** 2, abs=1e-12)
    assert min(abs(gradient[0, 0] - side) for side in sides) < 1e-5 and abs(gradient[0, 1]) < 1e-9


@pytest.mark.parametrize("shape", [(9, 8), (5, 6, 4)])
@pytest.mark.parametrize("phase", ["free", "fixed"])
def test_the_cost_tends_to_the_small_tip_one(shape, phase, backend):
    small, pulse, _ = objective_of(shape, phase, None, backend, 1e-5)
    gaps = [abs(objective_of(shape, phase, f, backend, 1e-5)[0].cost(pulse) - small.cost(pulse)) for f in (20, 2, 0.2)]
    assert gaps[1] < 0.02 * gaps[0] and gaps[2] < 0.02 * gaps[1]  # as the square of the angle


@pytest.mark.parametrize("shape", [(9, 8), (5, 6, 4)])
def test_the_cost_is_that_of_the_waveforms(shape, backend):
    objective, pulse, head = objective_of(shape, "free", 150, backend)
    draft = objective.draft.shifted()
    m = simulated(draft.waveforms(), head)
    ridge = np.linalg.norm(draft.weights) ** 2 * np.sum(abs(head.b1[:, head.mask]) ** 2) / head.mask.sum() ** 2
    assert objective.cost(pulse) == pytest.approx(physics.nrmse(m, 150) ** 2 + ridge, rel=2e-3)


@pytest.mark.parametrize("seed", range(14))
def test_every_limit_holds_and_the_error_is_the_simulated_one(seed):
    rng = np.random.default_rng(seed)
    head = mf.simulate.head((8, 8, 6) if seed % 2 else (14, 14), 4)
    head = type(head)(
        head.b1 * rng.uniform(2, 4, (4, *[1] * head.mask.ndim)), head.mask, head.fov, head.b0 * rng.uniform(-1, 1)
    )
    flip, spokes, total = rng.choice([15, 60, 120, 180]), int(rng.integers(1, 5)), rng.uniform(5e-3, 8e-3)
    arguments = head.b1, head.mask, head.fov, spokes
    options = {"b0": head.b0, "flip": flip, "duration": total, "refine": seed != 4, "ridge": 1e-4, "seed": seed}
    free = mf.design_spokes(*arguments, scanner=mf.Scanner(max_rf=np.inf), **options).waveforms()
    q, period = random_vops(rng, 40, 4), 0.05
    energies = (abs(free.rf) ** 2).sum(axis=1) * free.dt / period
    scanner = mf.Scanner(max_rf=free.peak_rf * rng.uniform(0.8, 1, 4))
    sar = 0.8 * max(physics.sar(rf, q, free.dt, period).max() for rf in (free.rf, free.rf.conj()))
    limits = mf.Limits(0.9 * energies.sum(), q, sar, period, 0.85 * energies.max(), "both")
    pulse = mf.design_spokes(*arguments, scanner=scanner, limits=limits, **options)
    waves = pulse.waveforms()
    energies = (abs(waves.rf) ** 2).sum(axis=1) * waves.dt / period
    shares = [(abs(waves.rf).max(axis=1) / scanner.max_rf).max(), energies.sum() / limits.max_power]
    shares += [energies.max() / limits.max_channel_power]
    shares += [max(physics.sar(rf, q, waves.dt, period).max() for rf in (waves.rf, waves.rf.conj())) / sar]
    assert max(shares) <= 1 and list(waves.shares(limits).values()) == pytest.approx(shares)
    assert total - (spokes + 1) * 3e-5 < waves.duration <= total
    m = simulated(waves, head)
    assert physics.nrmse(m, flip) == pytest.approx(pulse.nrmse, abs=1e-6)
    assert (pulse.mean_mz, pulse.worst_mz) == pytest.approx((m[:, 2].mean(), m[:, 2].max()), abs=1e-6)


def test_an_inversion_is_far_better_than_a_small_tip_pulse_turned_up(backend):
    head, scanner = mf.simulate.head((8, 8, 6)), mf.Scanner(max_rf=np.inf)
    arguments, options = (
        (head.b1, head.mask, head.fov, 4),
        {"b0": head.b0, "scanner": scanner, "starts": 12, "ridge": 1e-4},
    )
    with pytest.warns(UserWarning, match="errs by about .* design it for that angle"):
        turned_up = physics.nrmse(simulated(mf.design_spokes(*arguments, **options).waveforms(180), head), 180)
    pulse = mf.design_spokes(*arguments, flip=180, **options, backend=backend)
    assert physics.nrmse(simulated(pulse.waveforms(), head), 180) < 0.5 * turned_up
    with pytest.warns(UserWarning, match="flip=30"):
        pulse.waveforms(30)


def test_a_small_flip_angle_gives_the_small_tip_design_and_no_warning(head):
    plain, small = (mf.design_spokes(head.b1, head.mask, head.fov, flip=flip) for flip in (None, 5))
    np.testing.assert_array_equal(small.weights, plain.weights)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain.waveforms(8)


def test_a_fixed_phase_is_met_at_90_degrees():
    head = mf.simulate.head((12, 12))
    pulse = mf.design_spokes(head.b1, head.mask, head.fov, 4, 1j, "fixed", b0=head.b0, flip=90, refine=True, ridge=1e-4)
    m = simulated(pulse.waveforms(), head)
    angles = np.arccos(-m[:, 0])  # j times the target is −x
    assert np.sqrt(np.mean(angles**2)) / (np.pi / 2) == pytest.approx(pulse.nrmse) and pulse.nrmse < 0.1


@pytest.mark.parametrize("flip", [20, 180])
def test_the_slices_width_and_spread_are_those_of_a_simulation(flip):
    head = mf.simulate.head((10, 10))
    pulse = mf.design_spokes(head.b1, head.mask, head.fov, 2, b0=head.b0, flip=flip, scanner=mf.Scanner(max_rf=np.inf))
    z = np.linspace(-0.01, 0.01, 201)
    where = head.b1[:, head.mask], places_of(head), head.b0[head.mask]
    m = np.array([physics.played(pulse.waveforms(), where[0], where[1] + [0, 0, height], where[2]) for height in z])
    response = m[..., 0] + 1j * m[..., 1] if flip < 135 else (1 - m[..., 2]) / 2
    mean, signal = abs(response).mean(axis=1), abs(response.sum(axis=0))
    profile = pulse.slice_profile()
    assert profile.width == pytest.approx(np.ptp(z[mean > mean.max() / 2]), abs=2e-4)
    assert profile.spread == pytest.approx(signal.std() / signal.mean(), rel=0.02)


@pytest.mark.parametrize("limit", ["peak", "power", "sar", "duration"])
def test_a_refusal_names_values_that_pass_and_are_within_a_tenth_of_the_best(limit):
    head, q = mf.simulate.head((14, 14), 4), random_vops(np.random.default_rng(0), 30, 4)
    limits = {"power": mf.Limits(200, repetition_time=0.1), "sar": mf.Limits(q=q, max_sar=500, repetition_time=0.1)}
    scanner = mf.Scanner(max_rf=np.inf if limit in limits else 150)

    def design(flip, seconds):
        timing = {"duration": seconds} if limit == "duration" else {"subpulse": mf.SubPulse(seconds)}
        return mf.design_spokes(
            head.b1, head.mask, head.fov, 2, scanner=scanner, flip=flip, limits=limits.get(limit), **timing
        )

    given = 2.3e-3 if limit == "duration" else 5e-4
    with pytest.raises(mf.InputError) as refusal:
        design(60, given)
    flip, milliseconds = map(float, re.search(r"at most (\S+) degrees.* about (\S+) ms", str(refusal.value)).groups())
    for passing, failing in (
        ((flip, given), (1.1 * flip, given)),
        ((60, milliseconds * 1e-3), (60, milliseconds / 1.1e3)),
    ):
        assert max(design(*passing).waveforms().shares(limits.get(limit)).values()) <= 1
        with pytest.raises(mf.InputError, match="needs"):
            design(*failing)


def test_limits_that_nothing_can_meet_are_refused_without_a_search_under_them(head, monkeypatch):
    flips = []
    limited = SmallTipCost.limited
    monkeypatch.setattr(SmallTipCost, "limited", lambda draft: flips.append(draft.problem.flip) or limited(draft))
    with pytest.raises(mf.InputError, match=r"flip angle of at most \S+e-0\d degrees"):
        mf.design_spokes(head.b1, head.mask, head.fov, flip=90, limits=mf.Limits(1e-9))
    assert 90 not in flips and len(set(flips)) < 10
    with pytest.raises(mf.InputError, match="too short"):
        mf.design_spokes(head.b1, head.mask, head.fov, duration=5e-4)


@pytest.mark.parametrize(("spokes", "share", "slsqp"), [(1, 0.5, 0.01647), (2, 0.5, 0.00938), (3, 0.25, 0.01071)])
def test_under_a_sar_limit_the_cost_is_that_of_slsqp(spokes, share, slsqp):
    case, q = heart_case()
    free = mf.design_spokes(**case, spokes=spokes).waveforms()
    limits = mf.Limits(q=q, max_sar=share * physics.sar(free.rf, q, free.dt, free.duration).max())
    assert mf.design_spokes(**case, spokes=spokes, limits=limits).cost <= 1.02 * slsqp


@pytest.mark.parametrize("against", ["sar", "power"])
def test_the_tradeoff_buys_less_sar_or_power_with_error(against, tmp_path):
    head, q = mf.simulate.head((14, 14), 4), random_vops(np.random.default_rng(0), 30, 4)
    limits = mf.Limits(q=q, max_sar=1e6, repetition_time=0.02)
    curves = mf.spokes_tradeoff(
        head.b1, head.mask, head.fov, (3, 4), flip=20, limits=limits, against=against, ridge=1e-5
    )
    for pulse, load, error in zip(curves.pulses, curves.load, curves.nrmse):
        waves = pulse.waveforms()
        assert load == pytest.approx(
            physics.sar(waves.rf, q / 1e6 if against == "sar" else np.eye(4)[None], waves.dt, 0.02).max()
        )
        assert error == pytest.approx(physics.nrmse(physics.played(waves, head.b1[:, head.mask], places_of(head)), 20))
    for count in (3, 4):
        own = curves.spokes == count
        assert own.sum() > 1 and (np.diff(curves.load[own]) < 0).all() and (np.diff(curves.nrmse[own]) > 0).all()
    assert mf.plot.tradeoff(curves, tmp_path / "curve.png").axes[0].lines[0].get_ydata()[0] == curves.nrmse[0]


def test_a_smooth_waveform_is_designed_within_the_limits():
    case, q = spiral_case(12, 4, 80), random_vops(np.random.default_rng(0), 20, 4)
    free = mf.design_waveform(**case)
    sar = 0.8 * physics.sar(free.rf, q, free.dt, free.duration).max()
    scanner, limits = mf.Scanner(max_rf=0.7 * free.peak_rf), mf.Limits(0.95 * free.mean_power, q, sar)
    waves = mf.design_waveform(**case, scanner=scanner, limits=limits)
    assert waves.peak_rf <= scanner.max_rf and waves.mean_power <= limits.max_power
    assert 0.98 * sar < physics.sar(waves.rf, q, waves.dt, waves.duration).max() <= sar
    assert free.fit.nrmse < waves.fit.nrmse < 0.5 * 0.3  # turning the free one down errs by 0.3
    with pytest.raises(mf.InputError, match="at most") as refusal:
        mf.design_waveform(**case, flip=30, scanner=scanner, limits=limits)
    flip = float(re.search(r"at most (\S+) degrees", str(refusal.value))[1])
    assert mf.design_waveform(**case, flip=flip, scanner=scanner, limits=limits).peak_rf <= scanner.max_rf
    with pytest.raises(mf.InputError, match="needs"):
        mf.design_waveform(**case, flip=1.1 * flip, scanner=scanner, limits=limits)


def test_a_smooth_waveform_reports_its_error_as_played():
    case = spiral_case(12, 4, 80)
    small, large = (mf.design_waveform(**case, flip=flip, scanner=mf.Scanner(max_rf=np.inf)) for flip in (1, 120))
    mxy, mz = physics.rotate(large, case["b1"], case["mask"], case["fov"], case["b0"])
    wanted = np.radians(120) * case["target"][case["mask"]]
    angles = np.arccos(np.clip(mxy.imag * np.sin(wanted) + mz * np.cos(wanted), -1, 1))
    assert large.fit.nrmse == pytest.approx(np.linalg.norm(angles) / np.linalg.norm(wanted), rel=1e-6)
    assert large.fit.nrmse > 1.2 * small.fit.nrmse
