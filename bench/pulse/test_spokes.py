import itertools
import time
from unittest import mock

import numpy as np
import pytest
from pulpy.rf.ptx import PtxSpatialExplicit, stspk
from pulpy.sim import abrm_ptx

import msso_fast as mf
from bench.harness import seconds
from msso_fast.kernels import Run
from tests.problems import SEARCH_COSTS, measured_maps
from tests.pulse import physics
from tests.pulse.cases import living_head, spine


def square_maps(name):
    """At unit RMS. PulPy needs a square."""
    if name == "spine_8ch":
        b1, mask, affine = spine()
        b1, mask = np.pad(b1[..., 2], [(0, 0), (0, 0), (10, 10)]), np.pad(mask[..., 2], [(0, 0), (10, 10)])
        fov = 64 * affine[1, 1]
    elif name == "brain_8ch":
        case = living_head(name)
        middle = case["mask"].sum(axis=(0, 1)).argmax()
        b1, mask, fov = case["b1"][..., middle], case["mask"][..., middle], case["fov"][0]
    elif name == "head_8ch":
        b1, mask, fov, _ = living_head(name, 4).values()
    else:
        b1, mask, fov, _ = measured_maps(name)
    return b1 * mask / np.sqrt((abs(b1[:, mask]) ** 2).sum(axis=0).mean()), mask, fov


# PulPy's candidates lie 1 / fov apart, out to 1 / (2 dx), in its own units. Its time grows with their number,
# so the fewest come first, and win a tie. It needs an even number along each axis.
GRIDS = (2, 1), (4, 2), (8, 4), (4, 1), (8, 2), (16, 4), (6, 1), (12, 2), (24, 4), (8, 1), (16, 1)


def pulpy(b1, mask, spokes, grid):
    return stspk(mask, b1, spokes, *grid, 4e-6, 5, 4, 18000, 2)


def pulpys_error(b1, mask, spokes, grid):
    """By its own model, which is kinder to it than a simulation of its waveforms, and at its best scale."""
    with mock.patch("pulpy.rf.ptx.PtxSpatialExplicit", wraps=PtxSpatialExplicit) as model:
        rf, _ = pulpy(b1, mask, spokes, grid)
    matrix = PtxSpatialExplicit(*model.call_args.args, **model.call_args.kwargs)
    on = np.flatnonzero(rf.any(axis=0))
    weights = rf[:, on].reshape(len(rf), spokes, -1).sum(axis=2)
    sizes = abs(matrix[matrix.any(axis=1)] @ weights.ravel())
    return np.sqrt(1 - sizes.mean() ** 2 / (sizes**2).mean())


@pytest.mark.parametrize(
    ("name", "spokes"), [*SEARCH_COSTS, *itertools.product(["spine_8ch", "head_8ch", "brain_8ch"], [2, 3, 5])]
)
def test_spokes_beside_pulpy(bench, name, spokes):
    b1, mask, fov = square_maps(name)
    grids = [grid for grid in GRIDS if (grid[0] / grid[1]) ** 2 >= spokes]
    errors = {grid: pulpys_error(b1, mask, spokes, grid) for grid in grids}
    best = min(grids, key=lambda grid: round(errors[grid], 4))

    def design(**options):
        return mf.design_spokes(b1, mask, fov, spokes, **options)

    def error(**options):
        pulse = design(**options)
        return np.sqrt(np.mean((abs(physics.excitation(b1, fov, pulse.k, pulse.weights))[mask] - 1) ** 2))

    calls = {"PulPy": lambda: pulpy(b1, mask, spokes, best), "one": lambda: design(starts=1)}
    if (name, spokes) == ("head_8ch", 3):
        calls["NumPy twin"] = lambda: design(backend="numpy")
    ours, times = bench.race(design, 9, **calls)
    for kind, taken, found, target in (("", ours, error(), 4), (" from one start", times["one"], error(starts=1), 10)):
        accuracy = f"NRMSE {found:.3f}, theirs {errors[best]:.3f}"
        title = f"{spokes} spokes{kind}, {name}"
        bench.speed_up(title, taken, "PulPy", times["PulPy"], target, accuracy, found <= errors[best])
    if "NumPy twin" in times:
        bench.speed_up(f"{spokes} spokes, {name}", ours, "NumPy twin", times["NumPy twin"])
        panel = f"{spokes} spokes, {name}"
        for starts in (1, 6, 24, 72):
            bench.point(panel, "msso-fast", lambda starts=starts: design(starts=starts), error(starts=starts))
        for grid in grids:
            bench.point(panel, "PulPy", lambda grid=grid: pulpy(b1, mask, spokes, grid), errors[grid])


def test_a_stack_on_two_threads(bench):
    case = living_head("head_8ch")
    ours, others = bench.race(
        lambda: mf.design_slices(**case, threads=2), 9, one=lambda: mf.design_slices(**case, threads=1)
    )
    bench.ratio("3 spokes for 8 slices on two threads", ours, "the same on one", others["one"], 0.59)


def test_the_kernels_share_of_a_design(bench):
    b1, mask, fov = square_maps("head_8ch")
    kernels, spent = Run("").kernels, []
    refine = kernels.refine_spokes

    def timed(*arguments):
        began = time.perf_counter()
        stop = refine(*arguments)
        spent.append(time.perf_counter() - began)
        return stop

    def measure():
        spent.clear()
        return seconds(lambda: mf.design_spokes(b1, mask, fov, 3)), sum(spent)

    with mock.patch.object(kernels, "refine_spokes", timed):
        whole, part = bench.once(lambda: min(measure() for _ in range(9)))
    bench.ratio("`refine_spokes` within 3 spokes on head_8ch", part, "the whole design", whole, None)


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
