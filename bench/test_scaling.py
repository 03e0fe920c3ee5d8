"""Each job at its usual size and at ten times that."""

import numpy as np
import pytest

import msso_fast as mf
from bench.harness import peak_megabytes, seconds, span
from tests.problems import correlation_norms, sparse_problem, spiral_case, to_kspace


def side(usual, factor, ndim=2):
    return (round(usual * factor ** (1 / ndim)),) * ndim


def spokes(factor):
    head = mf.simulate.head(side(64, factor))
    return lambda: mf.design_spokes(head.b1, head.mask, head.fov, b0=head.b0)


def kt_points(factor):
    head = mf.simulate.head(side(30, factor, 3), 16)
    return lambda: mf.design_spokes(head.b1, head.mask, head.fov, 8, ridge=1e-3)


def bloch(factor):
    head = mf.simulate.head(side(64, factor))
    waves = mf.design_spokes(head.b1, head.mask, head.fov).waveforms()
    return lambda: mf.bloch(waves, head.b1, head.fov, head.b0)


def waveform(factor):
    case = spiral_case(side(40, factor)[0], 8)
    return lambda: mf.design_waveform(**case, ridge=1e-3)


def lsmp(factor):
    systems, data, _ = sparse_problem(0, 8, 356, 225 * factor, 30)
    return lambda: mf.solve(systems, data, 30, "lsmp")


def group_lasso(factor):
    systems, data, _ = sparse_problem(0, 8, 356, 225 * factor, 10)
    lam = 0.1 * correlation_norms(systems, data).max()
    return lambda: mf.group_lasso(systems, data, lam)


def images(solver, **options):
    def job(factor):
        shape = (128, 128) if factor == 1 else (405, 405)
        kspace = to_kspace(mf.simulate.shepp_logan(shape)) * mf.simulate.variable_density(shape, 0.3)
        return lambda: solver(kspace.astype(np.complex64), noise=0, **options)

    return job


JOBS = {
    "Spokes, 1,700 pixels": spokes,
    "kT-points, 5,000 voxels": kt_points,
    "Bloch, 4,096 pixels": bloch,
    "Waveform, 660 pixels": waveform,
    "LSMP, 225 blocks": lsmp,
    "Group lasso, 225 blocks": group_lasso,
    "L0, 128² pixels": images(mf.homotopic_l0),
    "TV, 128² pixels": images(mf.total_variation),
    "GIRAF, 128² pixels": images(mf.giraf, filter_size=15),
}


@pytest.mark.parametrize("name", JOBS)
def test_ten_times_the_size(bench, name):
    usual, large = JOBS[name](1), JOBS[name](10)
    sizes = peak_megabytes(usual), peak_megabytes(large)
    short, long = min(seconds(usual) for _ in range(3)), bench.race(large, 1 if bench.quick else 2)[0]
    bench.row(
        "scaling",
        job=name,
        time=span(short),
        at_ten_times=span(long),
        growth=f"{long / short:.1f}",
        megabytes="{:.0f} → {:.0f}".format(*sizes),
    )
