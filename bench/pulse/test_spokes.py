import numpy as np
import pytest
from pulpy.rf.ptx import stspk
from pulpy.sim import abrm_ptx

import msso_fast as mf
from tests.problems import SEARCH_COSTS, measured_maps
from tests.pulse import physics
from tests.pulse.cases import spine


@pytest.mark.parametrize(("name", "spokes"), SEARCH_COSTS)
def test_spokes_beside_pulpy(bench, name, spokes):
    b1, mask, fov, _ = measured_maps(name)
    b1 = b1 * mask / np.sqrt((abs(b1[:, mask]) ** 2).sum(axis=0).mean())
    pulse = mf.design_spokes(b1, mask, fov, spokes)
    cost = mask.sum() * physics.cost(
        b1, mask, physics.excitation(b1, fov, pulse.k, pulse.weights), pulse.weights, 1 / mask.sum()
    )
    assert cost <= 1.05 * SEARCH_COSTS[name, spokes]
    twin = {"NumPy twin": lambda: mf.design_spokes(b1, mask, fov, spokes, backend="numpy")} if spokes == 3 else {}
    ours, others = bench.race(
        lambda: mf.design_spokes(b1, mask, fov, spokes),
        7,
        PulPy=lambda: stspk(mask, b1, spokes, 16, 1, 4e-6, 5, 4, 18000, 2),
        **twin,
    )
    accuracy = f"NRMSE {pulse.nrmse:.3f}, cost {cost:.2f} (long search {SEARCH_COSTS[name, spokes]})"
    for other, theirs in others.items():
        bench.speed_up(f"{spokes} spokes, {name}", ours, other, theirs, *((20, accuracy) if other == "PulPy" else ()))


@pytest.mark.parametrize("spokes", [2, 3, 5])
def test_spokes_on_the_spine_beside_pulpy(bench, spokes):
    b1, mask, affine = spine()
    margins = [(0, 0), (0, 0), (10, 10)]  # PulPy needs a square
    b1, mask = np.pad((b1 * mask)[..., 2], margins), np.pad(mask[..., 2], margins[1:])
    b1, fov = b1 / np.sqrt((abs(b1[:, mask]) ** 2).sum(axis=0).mean()), 64 * affine[1, 1]
    pulse = mf.design_spokes(b1, mask, fov, spokes)
    error = np.sqrt(np.mean((abs(physics.excitation(b1, fov, pulse.k, pulse.weights))[mask] - 1) ** 2))
    ours, others = bench.race(
        lambda: mf.design_spokes(b1, mask, fov, spokes),
        7,
        PulPy=lambda: stspk(mask, b1, spokes, 16, 1, 4e-6, 5, 4, 18000, 2),
    )
    bench.speed_up(f"{spokes} spokes, spine_8ch", ours, "PulPy", others["PulPy"], 20, f"NRMSE {error:.3f}")


def test_bloch_beside_pulpy(bench):
    head = mf.simulate.head((64, 64))
    waves = mf.design_spokes(head.b1, head.mask, head.fov).waveforms(10)
    waves = mf.Waveforms(waves.rf + 1e-3, waves.gradient * [1, 1, 0], waves.dt)  # RF throughout: no step can be merged
    places = physics.pixel_positions((64, 64), head.fov).reshape(-1, 2)
    millitesla = 1e3 * physics.GAMMA / 267.522e6

    def peer():
        return abrm_ptx(
            waves.rf * millitesla, places, waves.gradient[:, :2] * millitesla, waves.dt, sens=head.b1.transpose(0, 2, 1)
        )

    difference = abs(peer()[3].real.reshape(64, 64) - mf.bloch(waves, head.b1, head.fov)[1]).max()
    assert difference < 1e-9
    twin = {"NumPy twin": lambda: mf.bloch(waves, head.b1, head.fov, backend="numpy")}
    ours, others = bench.race(lambda: mf.bloch(waves, head.b1, head.fov), 9, PulPy=peer, **twin)
    bench.speed_up("Bloch, 64², 8 channels", ours, "PulPy", others["PulPy"], 20, f"Mz agrees to {difference:.0e}")
    bench.speed_up("Bloch, 64², 8 channels", ours, "NumPy twin", others["NumPy twin"])


def test_kt_points_memory(bench):
    head = mf.simulate.head((65, 65, 65), 16)
    assert head.mask.sum() > 50_000
    case = f"8 kT-points, 16 channels, {head.mask.sum():,} voxels"
    bench.once(lambda: bench.memory(case, lambda: mf.design_spokes(head.b1, head.mask, head.fov, 8), 500))
