import inspect
import itertools

import numpy as np
import pytest
import scipy.optimize

import msso_fast as mf
from msso_fast.pulse.problem.problem import PulseProblem
from msso_fast.pulse.spokes.variables import Spokes
from tests.problems import SEARCH_COSTS, gaussian, measured_maps, paper_maps
from tests.pulse import physics

METHODS = ["auto", "mp", "omp", "lsmp", "newton", "irls", "rbrs", "cbcs", "socp", "fourier"]


@pytest.mark.parametrize(("name", "spokes"), SEARCH_COSTS)
def test_the_cost_on_measured_maps_is_that_of_a_long_search(name, spokes):
    b1, mask, fov, _ = measured_maps(name)
    pulse = mf.design_spokes(b1, mask, fov, spokes)
    x = physics.excitation(b1, fov, pulse.k, pulse.weights)
    assert physics.cost(b1, mask, x, pulse.weights, 1 / mask.sum()) * mask.sum() <= 1.02 * SEARCH_COSTS[name, spokes]


@pytest.mark.parametrize("phase", ["free", "fixed"])
@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("shape", [(21, 30), (9, 12, 10)])
def test_the_reported_figures_are_those_of_k_and_weights(phase, refine, timed, shape):
    model, fov = mf.simulate.head(shape, 4), [0.2, 0.3, 0.25][: len(shape)]
    target = 1 + 0.5j * physics.pixel_positions(shape, 1.0)[..., 0]
    b0 = model.b0 * timed
    pulse = mf.design_spokes(model.b1, model.mask, fov, 3, target, phase, 0.01, b0=b0, refine=refine)
    x = physics.excitation(model.b1, fov, pulse.k, pulse.weights, b0, pulse.delays)
    error = np.linalg.norm((abs(x) - abs(target) if phase == "free" else x - target)[model.mask])
    np.testing.assert_allclose(pulse.excitation, x, atol=1e-10)
    assert pulse.nrmse == pytest.approx(error / np.linalg.norm(target[model.mask]))
    goal = abs(target) * np.exp(1j * np.angle(x)) if phase == "free" else target
    columns = [physics.excitation(model.b1, fov, pulse.k, unit.reshape(3, 4), b0, pulse.delays) for unit in np.eye(12)]
    a = np.array(columns)[:, model.mask].T
    a = np.vstack([a, 0.1 * np.linalg.norm(model.b1[:, model.mask]) * np.eye(12)])
    least = np.linalg.lstsq(a, np.append(goal[model.mask], np.zeros(12)), rcond=None)[1][0] / model.mask.sum()
    assert pulse.cost == pytest.approx(least, rel=1e-5)
    assert pulse.cost == pytest.approx(pulse.history[-1], rel=1e-6)
    assert pulse.k.shape == (3, len(shape)) and pulse.weights.shape == (3, 4)
    assert refine or np.allclose(pulse.k * fov, np.rint(pulse.k * fov))


def test_an_independent_optimiser_cannot_improve_the_design(head, backend):
    b1 = head.b1 / abs(head.b1).max()
    pulse = mf.design_spokes(b1, head.mask, head.fov, 2, ridge=0.01, backend=backend)

    def cost(values):
        weights = values[4:].copy().view(complex).reshape(2, -1)
        x = physics.excitation(b1, head.fov, values[:4].reshape(2, 2), weights)
        return physics.cost(b1, head.mask, x, weights, 0.01)

    start = np.append(pulse.k, pulse.weights.view(float))
    assert cost(start) == pytest.approx(pulse.cost)
    assert scipy.optimize.minimize(cost, start).fun > pulse.cost * (1 - 1e-4)
    assert not pulse.k[-1].any()


def test_the_fixed_phase_design_is_the_papers():
    b1, mask, fov, target = paper_maps()
    pulse = mf.design_spokes(b1, mask, fov, 17, target, "fixed", 0, "lsmp", grid_step=5)
    assert pulse.nrmse * 13 == pytest.approx(3.679, abs=5e-4)


def test_lsmp_with_a_ridge_picks_what_a_search_from_scratch_picks(head):
    b1, mask = head.b1[:3] / abs(head.b1).max(), head.mask
    places, ridge = physics.pixel_positions(mask.shape, head.fov)[mask], 0.02
    target = gaussian(np.random.default_rng(0), mask.shape)

    def cost(chosen):
        a = np.hstack([(b1[:, mask] * np.exp(2j * np.pi * places @ k / head.fov)).T for k in chosen])
        a = np.vstack([a, np.sqrt(ridge) * np.linalg.norm(b1[:, mask]) * np.eye(a.shape[1])])
        return np.linalg.lstsq(a, np.append(target[mask], np.zeros(a.shape[1])), rcond=None)[1][0] / mask.sum()

    chosen = []
    for _ in range(4):
        others = [k for k in itertools.product(range(-2, 3), repeat=2) if k not in chosen]
        chosen.append(min(others, key=lambda k: cost([*chosen, k])))
    plain, auto = (mf.design_spokes(b1, mask, head.fov, 4, target, "fixed", ridge, m, grid=5) for m in ("lsmp", "auto"))
    assert set(map(tuple, np.rint(plain.k * head.fov))) == set(chosen) and plain.cost == pytest.approx(cost(chosen))
    assert auto.cost == pytest.approx(cost(np.rint(auto.k * head.fov))) and auto.cost <= plain.cost * (1 + 1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_the_spokes_that_made_the_target(method):
    b1, k = mf.simulate.coil_array((12, 10), 2), np.array([[-2, 1], [3, 0]]) / 0.2
    b1[0] = 1
    target = physics.excitation(b1, 0.2, k, np.array([[1, 0.1], [0.8j, 0]]))
    pulse = mf.design_spokes(b1, np.ones((12, 10)), 0.2, 2, target, "fixed", 0, method, grid=7)
    np.testing.assert_allclose(sorted(pulse.k.tolist()), k)
    assert pulse.nrmse < 1e-9


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_the_maps_only_scales_the_weights(head, scale):
    plain, scaled = (mf.design_spokes(head.b1 * s, head.mask, head.fov) for s in (1, scale))
    np.testing.assert_allclose(scaled.k, plain.k, atol=1e-4)
    np.testing.assert_allclose(scaled.weights * scale, plain.weights, atol=1e-5 * abs(plain.weights).max())


@pytest.mark.parametrize("options", [{}, {"ridge": 0}, {"phase": "fixed", "ridge": 0}, {"method": "fourier"}])
def test_a_dead_channel_gets_no_weight_and_nan_outside_the_mask_is_ignored(head, options):
    b1 = np.where(head.mask, head.b1, np.nan)
    b1[2] = 0
    pulse = mf.design_spokes(b1, head.mask, head.fov, 2, **options)
    assert np.isfinite(pulse.excitation).all() and abs(pulse.weights[:, 2]).max() < 1e-9 * abs(pulse.weights).max()
    without = mf.design_spokes(np.delete(b1, 2, 0), head.mask, head.fov, 2, **options)
    assert pulse.cost == pytest.approx(without.cost, abs=1e-6)  # the fall at which the refinement stops


@pytest.mark.parametrize("phase", ["free", "fixed"])
def test_more_spokes_than_a_single_pixel_needs(phase):
    mask = np.zeros((6, 6))
    mask[1, 4] = 1
    pulse = mf.design_spokes(np.ones((2, 6, 6), np.complex64), mask, 0.2, 3, phase=phase, ridge=0)
    assert pulse.nrmse < 1e-5 and len(pulse.k) == 3


def test_a_universal_pulse_serves_its_subjects_better_than_ones_own_pulse_does(head):
    maps = [head.b1, np.roll(head.b1, 2, axis=1) * np.exp(0.2j * np.arange(8))[:, None, None]]
    masks, b0 = [head.mask, np.roll(head.mask, 1, axis=1)], [head.b0, -head.b0]
    shared = mf.design_universal(maps, masks, head.fov, 3, b0=b0)
    own = mf.design_spokes(maps[0], masks[0], head.fov, 3, b0=b0[0])

    def error(pulse):
        fields = [physics.excitation(b, head.fov, pulse.k, pulse.weights, f, pulse.delays) for b, f in zip(maps, b0)]
        return np.sqrt(np.mean((abs(np.array(fields)[np.array(masks)]) - 1) ** 2))

    assert shared.nrmse == pytest.approx(error(shared)) and shared.nrmse < 0.6 * error(own)
    with pytest.raises(mf.InputError, match="subject 1: mask is empty"):
        mf.design_universal(maps, [head.mask, 0 * head.mask], head.fov)


def test_a_stack_gives_one_design_for_each_slice():
    model = mf.simulate.head((16, 16, 4), 4)
    pulses = mf.design_slices(model.b1, model.mask, model.fov, 2, b0=model.b0)
    alone = mf.design_spokes(model.b1[..., 1], model.mask[..., 1], model.fov, 2, b0=model.b0[..., 1])
    assert [pulse is None for pulse in pulses] == [True, False, False, False]
    np.testing.assert_array_equal(pulses[1].weights, alone.weights)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b1": np.full((2, 6, 8), np.nan)}, "b1 holds NaN or infinity inside the mask"),
        ({"b1": np.zeros((2, 6, 8))}, "b1 is zero"),
        ({"b1": np.ones((6, 8, 2))}, "channels must come first"),
        ({"b1": np.ones((6, 8))}, r"\(P, nx, ny\)"),
        ({"mask": np.zeros((6, 8))}, "mask is empty"),
        ({"mask": np.ones((8, 6))}, "transposed"),
        ({"target": np.ones((5, 5))}, "target has shape"),
        ({"target": 0}, "target is zero"),
        ({"b0": np.nan}, "b0 holds NaN"),
        ({"spokes": 0}, "spokes must"),
        ({"spokes": 49}, "spokes must be a whole number from 1 to 48"),
        ({"fov": -1}, "fov must"),
        ({"fov": [1, 2, 3]}, "fov has 3 values"),
        ({"ridge": -1}, "ridge must"),
        ({"phase": "any"}, "'free'"),
        ({"limits": mf.Limits(max_power=1)}, "give flip"),
        ({"subpulse": mf.SubPulse(1e-4)}, "make it at least 0.27 ms"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(mf.InputError, match=message):
        mf.design_spokes(**{"b1": np.ones((2, 6, 8)), "mask": np.ones((6, 8)), "fov": 0.2} | change)


def test_every_kind_of_design_has_the_defaults_of_design_spokes():
    public = inspect.signature(mf.design_spokes).parameters
    parameters = inspect.signature(PulseProblem.checked).parameters | inspect.signature(Spokes.checked).parameters
    shared = [own for name, own in parameters.items() if own.kind is own.KEYWORD_ONLY and name != "subpulse_duration"]
    assert len(shared) > 10 and all(own.default == public[own.name].default for own in shared)
