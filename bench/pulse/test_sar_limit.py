from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

import msso_fast as mf
from tests.pulse import physics
from tests.pulse.cases import heart_case


def slsqp(case, q, spokes, starts=12):
    """The least small-tip cost with `Σ_k wᴴ q w` at most 1 at every point, with exact gradients."""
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
    found = [scipy.optimize.minimize(cost, 0.3 * rng.standard_normal(18 * spokes), **options) for _ in range(starts)]
    return min(one.fun for one in found if within["fun"](one.x).min() > -1e-5)


def limited(spokes, share):
    case, q = heart_case()
    free = mf.design_spokes(**case, spokes=spokes)
    waves = free.waveforms()
    sar = physics.sar(waves.rf, q, waves.dt, waves.duration).max()
    return case, mf.Limits(q=q, max_sar=share * sar), q / (share * physics.sar(free.weights.T, q, 1, 1).max())


@pytest.mark.parametrize(("spokes", "share"), [(1, 0.5), (2, 0.5), (2, 0.25), (3, 0.5), (3, 0.25)])
def test_spokes_under_a_sar_limit_beside_slsqp(bench, spokes, share):
    case, limits, forms = limited(spokes, share)
    places = physics.voxel_places(mf.Geometry.centred(case["fov"], case["mask"].shape).affine, case["mask"])
    costs, best = [], []
    for seed in range(2 if bench.quick else 10):
        pulse = mf.design_spokes(**case, spokes=spokes, limits=limits, seed=seed)
        waves = pulse.waveforms()
        assert physics.sar(waves.rf, limits.q, waves.dt, waves.duration).max() <= limits.max_sar
        error = physics.nrmse(physics.played(waves, case["b1"][:, case["mask"]], places), 45)
        costs.append(error**2 + pulse.ridge * pulse.power)
    ours, others = bench.race(
        lambda: mf.design_spokes(**case, spokes=spokes, limits=limits),
        3,
        SLSQP=lambda: best.append(slsqp(case, forms, spokes)),
    )
    assert max(costs) <= 1.02 * best[0]
    accuracy = f"cost {min(costs):.5f} to {max(costs):.5f} over 10 seeds, against {best[0]:.5f}"
    case = f"{spokes} spoke{'s' * (spokes > 1)} at {share:g} of the SAR, heart_8ch"
    bench.speed_up(case, ours, "SLSQP, 12 starts", others["SLSQP"], 20, accuracy)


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
