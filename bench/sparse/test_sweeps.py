import numpy as np
import pytest

from msso_fast.kernels import Run
from msso_fast.sparse.convex.working_set import WorkingSet
from msso_fast.sparse.problem import Problem
from tests.problems import correlation_norms, paper_problem, sparse_problem

TABLE_5_1 = [(10, 8), (20, 1), (30, 5), (40, 8)]


def sweeper(method, systems, data, backend):
    """One sweep over all blocks, each time from the same point, at which nearly every row moves."""
    run = Run("", backend)
    chosen = WorkingSet(Problem.checked(systems, data, run))
    chosen.extend(np.arange(systems.shape[2]))
    lam, start = 1e-3 * correlation_norms(systems, data).max(), np.full(systems.shape[::2][::-1], 0.01, systems.dtype)
    residual, spectra = chosen.residual(start), chosen.spectra() if method == "RBRS" else ()
    kernel, arguments = (
        run.kernels.sweep_rows if spectra else run.kernels.sweep_columns,
        (chosen.blocks, chosen.grams(), *spectra, lam),
    )
    return lambda: kernel(*arguments, start.copy(), residual.copy())


@pytest.mark.parametrize("method", ["RBRS", "CBCS"])
@pytest.mark.parametrize(("length", "width"), TABLE_5_1)
def test_small_sweeps_beside_their_twins(bench, method, length, width):
    systems, data, _ = sparse_problem(0, width, length, 30, complex_=False)
    ours, others = bench.race(
        sweeper(method, systems, data, "native"), 9, 20, twin=sweeper(method, systems, data, "numpy")
    )
    bench.speed_up(f"{method} sweep, M = {length}, P = {width}", ours, "NumPy twin", others["twin"], 10)


@pytest.mark.parametrize("method", ["RBRS", "CBCS"])
def test_paper_size_sweeps_beside_two_products(bench, method):
    systems, data = paper_problem()
    matrix = np.hstack(systems)
    ours, others = bench.race(
        sweeper(method, systems, data, "native"), 9, 10, products=lambda: matrix @ (data @ matrix)
    )
    bench.overhead(f"{method} sweep, paper size", ours, "two matrix-vector products", others["products"], 2)
