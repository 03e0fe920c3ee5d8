import time
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.optimize

import msso_fast as mf
from bench.harness import expected_seconds
from tests.problems import shared_file
from tests.pulse import physics
from tests.pulse.cases import heart_case, living_head


def slsqp(case, q, spokes, goal, starts):
    """The least small-tip cost with `Σ_k wᴴ q w` at most 1 at every point, with exact gradients.

    Also the seconds of each start, up to where it has the goal, and whether it gets there.
    """
    maps = case["b1"][:, case["mask"]]
    unit = np.sqrt((abs(maps) ** 2).sum(axis=0).mean())
    maps, q, size = maps / unit, q / unit**2, 16 * spokes
    places = physics.pixel_positions(case["mask"].shape, case["fov"])[case["mask"]]
    places = 2 * np.pi * 5 * (places - places.mean(axis=0))
    count, rng, flat = len(places), np.random.default_rng(0), q.reshape(-1, 8)

    def cost(x):
        weights = x[:size].view(complex).reshape(spokes, 8)
        phasors = np.exp(1j * x[size:].reshape(spokes, 2) @ places.T)
        terms = phasors * (weights @ maps)
        total = terms.sum(axis=0)
        residual = total - total / abs(total)
        slopes = ((phasors.conj() * residual) @ maps.conj().T + weights).ravel().view(float)
        turns = ((terms.conj() * residual).imag @ places).ravel()
        return (np.vdot(residual, residual).real + x[:size] @ x[:size]) / count, 2 * np.append(slopes, turns) / count

    def pulls(x):
        products = flat @ x[:size].view(complex).reshape(spokes, 8).T
        return (
            np.ascontiguousarray(products.reshape(len(q), 8, spokes).transpose(0, 2, 1)).view(float).reshape(len(q), -1)
        )

    within = {
        "type": "ineq",
        "fun": lambda x: 1 - pulls(x) @ x[:size],
        "jac": lambda x: np.pad(-2 * pulls(x), [(0, 0), (0, 2 * spokes)]),
    }
    options = {"method": "SLSQP", "jac": True, "constraints": within, "options": {"maxiter": 500, "ftol": 1e-9}}
    costs, runs = [], []
    for _ in range(starts):
        steps, began = [], time.perf_counter()
        note = lambda x, steps=steps: steps.append((time.perf_counter(), x.copy()))  # noqa: E731
        scipy.optimize.minimize(cost, 0.3 * rng.standard_normal(18 * spokes), callback=note, **options)
        allowed = [(when, cost(x)[0]) for when, x in steps if within["fun"](x).min() > -1e-3]
        reached = [when for when, value in allowed if value <= goal]
        runs.append(((reached or [steps[-1][0]])[0] - began, bool(reached)))
        costs += [cost(steps[-1][1])[0]] * int(within["fun"](steps[-1][1]).min() > -1e-5)
    return min(costs), runs


def region(name):
    """At a small flip angle and one frequency, where both sides have the same cost."""
    case, q = heart_case()
    heart = case["mask"]
    x, y = np.indices(heart.shape) - np.argwhere(heart).mean(axis=0)[:, None, None]
    radius = np.sqrt(heart.sum() / np.pi)
    if name.startswith("head"):
        system = scipy.io.loadmat(shared_file("b1/head_8ch/SarDataUser.mat"))
        q = np.moveaxis(system["ZZ"][..., system["ZZtype"].ravel() == 6], -1, 0)
        case |= living_head("head_8ch", int(name[-1])) | {"b0": None}
    elif name.endswith("half"):
        case["mask"] = heart & (y < 0)
    elif name.endswith("surroundings"):
        case["mask"] = (np.hypot(x, y) < 1.5 * radius) & case["b1"].any(axis=0)
    return case | {"flip": 10, "b0_tolerance": 0}, q


def limited(spokes, share, name="heart_8ch"):
    case, q = region(name)
    free = mf.design_spokes(**case, spokes=spokes)
    waves = free.waveforms()
    sar = physics.sar(waves.rf, q, waves.dt, 0.1).max()
    limits = mf.Limits(q=q, max_sar=share * sar, repetition_time=0.1)
    return case, limits, q / (share * physics.sar(free.weights.T, q, 1, 1).max())


REGIONS = ["heart_8ch", "heart_8ch, half", "heart_8ch, with surroundings", "head_8ch, slice 2", "head_8ch, slice 5"]


@pytest.mark.parametrize("name", REGIONS)
@pytest.mark.parametrize("spokes", [1, 2, 3, 4, 5])
def test_spokes_under_a_sar_limit_beside_slsqp(bench, name, spokes):
    case, limits, forms = limited(spokes, 0.6 if "head" in name else 0.5 if spokes % 2 else 0.25, name)
    costs = []
    for seed in range(2 if bench.quick else 10):
        pulse = mf.design_spokes(**case, spokes=spokes, limits=limits, seed=seed)
        waves = pulse.waveforms()
        assert physics.sar(waves.rf, limits.q, waves.dt, 0.1).max() <= limits.max_sar
        x = physics.excitation(case["b1"], case["fov"], pulse.k, pulse.weights)
        costs.append(physics.cost(case["b1"], case["mask"], x, pulse.weights, pulse.ridge))
    ours = bench.race(lambda: mf.design_spokes(**case, spokes=spokes, limits=limits), 3)[0]
    best, runs = slsqp(case, forms, spokes, np.median(costs) * 1.001, 6 if bench.quick else 48)
    excess, hits = np.median(costs) / best, sum(success for _, success in runs)
    accuracy = f"cost {excess:.3f} of its best; {hits} of {len(runs)} starts reach ours"
    title = f"{spokes} spoke{'s' * (spokes > 1)} under SAR, {name}"
    bench.speed_up(title, ours, "SLSQP", expected_seconds(runs), 2, accuracy, excess <= 1.02)


def test_a_thousand_points_beside_a_few(bench):
    case, limits, _ = limited(3, 0.5)
    rng, q = np.random.default_rng(0), limits.q
    many = replace(limits, q=np.concatenate([q, (q[rng.integers(419, size=581)] + q[rng.integers(419, size=581)]) / 2]))
    waves = mf.design_spokes(**case, limits=many).waveforms()
    few = replace(limits, q=q[np.argsort(physics.sar(waves.rf, q, 1, 1))[-8:]])
    ours, others = bench.race(
        lambda: mf.design_spokes(**case, limits=many), few=lambda: mf.design_spokes(**case, limits=few)
    )
    bench.ratio("3 spokes under 1,000 virtual observation points", ours, "the same under 8", others["few"], 1.5)
