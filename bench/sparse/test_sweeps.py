import numpy as np
import pytest

from msso_fast.kernels import Run, Step
from tests.problems import correlation_norms, paper_problem, sparse_problem

TABLE_5_1 = [(10, 8), (20, 1), (30, 5), (40, 8)]


def sweeper(method, systems, data, backend):
    """One sweep over all blocks and its gap, each time from the same point, at which nearly every block moves."""
    kernel, (width, length, count) = Run("", backend).kernels.descend_on_dense, systems.shape
    rows, starts = systems.transpose(2, 0, 1).reshape(-1, length).copy(), width * np.arange(count + 1)
    lam, start = 1e-3 * correlation_norms(systems, data).max(), np.full((1, len(rows)), 0.01, systems.dtype)
    residual, spectra = data - start @ rows, (np.zeros(len(rows)), np.zeros((len(rows), width), rows.dtype))
    return lambda: kernel(None, rows, residual.copy(), starts, lam, 0.0, 1, Step[method], start.copy(), *spectra)


@pytest.mark.parametrize("method", ["RBRS", "CBCS"])
@pytest.mark.parametrize(("length", "width"), TABLE_5_1)
def test_small_sweeps_beside_their_twins(bench, method, length, width):
    systems, data, _ = sparse_problem(0, width, length, 30, complex_=False)
    ours, others = bench.race(
        sweeper(method, systems, data, "native"), 9, 20, twin=sweeper(method, systems, data, "numpy")
    )
    bench.speed_up(f"{method} sweep, M = {length}, P = {width}", ours, "NumPy twin", others["twin"], 10)


@pytest.mark.parametrize("method", ["RBRS", "CBCS"])
def test_paper_size_sweeps_beside_three_products(bench, method):
    systems, data = paper_problem()
    matrix = np.hstack(systems)
    ours, others = bench.race(
        sweeper(method, systems, data, "native"), 9, 10, products=lambda: (matrix @ (data @ matrix)) @ matrix
    )
    bench.overhead(f"{method} sweep and gap, paper size", ours, "three matrix-vector products", others["products"], 2)
