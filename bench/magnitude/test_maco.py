import cvxpy
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

import msso_fast as mf
from bench.harness import lbfgs_until, seconds
from msso_fast.kernels import Run
from msso_fast.magnitude import methods
from msso_fast.magnitude.point import Point
from msso_fast.magnitude.problem import Problem
from msso_fast.magnitude.quadratic import regularised_least_squares
from tests.problems import maco_example_1, maco_example_2, random_start


def sweeper(example, backend):
    """One sweep of phases and one of magnitudes, each time from the same random point."""
    problem = Problem.checked(*example, None, Run("", backend))
    point = Point(problem, random_start(np.random.default_rng(1), problem.count), gram=True)
    start = {name: getattr(point, name).copy() for name in ("phases", "magnitudes", "running", "roughness")}

    def sweep():
        for name, value in start.items():
            getattr(point, name)[...] = value
        point.sweep_phases()
        point.sweep_magnitudes()

    return sweep


def test_a_sweep_beside_its_products(bench):
    gram, x = np.ones((1024, 1024), complex), np.ones(1024, complex)
    ours, others = bench.race(sweeper(maco_example_2(), "native"), 9, 10, products=lambda: (x @ gram, x @ gram))
    bench.overhead("MACO sweep, Example 2", ours, "two products with the Gram matrix", others["products"])


def test_a_sweep_beside_its_twin(bench):
    ours, others = bench.race(sweeper(maco_example_1(), "native"), 9, 50, twin=sweeper(maco_example_1(), "numpy"))
    bench.speed_up("MACO sweep, Example 1", ours, "NumPy twin", others["twin"], 20)


def test_lcqp_beside_cvxpy(bench):
    problem = Problem.checked(*maco_example_2(), None, Run(""))
    start, gram = regularised_least_squares(problem), problem.gram.T
    _, least = next(methods.lcqp(problem, start, False))

    def through_cvxpy(solver):
        point = Point(problem, start, gram=True)
        point.sweep_phases()
        hessian = (
            point.phases.conj()[:, None] * gram * point.phases
        ).real + problem.real_penalty.T @ problem.real_penalty
        z = cvxpy.Variable(problem.count, nonneg=True)
        linear = (point.phases.conj() * problem.correlate(problem.data)).real
        cvxpy.Problem(cvxpy.Minimize(cvxpy.quad_form(z, cvxpy.psd_wrap(hessian)) - 2 * linear @ z)).solve(solver)
        costs[solver] = problem.cost(z.value * point.phases)

    costs = {}
    solvers = set(cvxpy.installed_solvers()) & {"CLARABEL", "OSQP", "SCS", "HIGHS", "PIQP", "MOSEK", "GUROBI"}
    times = {solver: seconds(lambda solver=solver: through_cvxpy(solver)) for solver in sorted(solvers)}
    fastest = min((solver for solver in times if costs[solver] <= least * (1 + 1e-6)), key=times.get)
    ours, others = bench.race(lambda: next(methods.lcqp(problem, start, False)), peer=lambda: through_cvxpy(fastest))
    assert least == pytest.approx(costs[fastest], rel=1e-6)
    bench.speed_up(
        "LCQP iteration, Example 2",
        ours,
        f"CVXPY, {fastest}",
        others["peer"],
        10,
        f"cost {least:.5f}, theirs {costs[fastest]:.5f}",
    )


def banded(count):
    rng = np.random.default_rng(0)
    a = scipy.sparse.diags_array([0.3, 1, 0.3j], offsets=[-1, 0, 1], shape=(count, count), format="csr")
    x = (1.5 + np.sin(np.arange(count) / 40)) * np.exp(2j * np.pi * rng.random(count))
    r = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(count - 1, count), format="csr")
    return a, a @ x + 0.2 * rng.standard_normal((count, 2)).view(complex)[:, 0], r


@pytest.mark.parametrize("count", [4000, 40_000])
@pytest.mark.parametrize("lam", [1, 100])
def test_a_banded_matrix_beside_lbfgs(bench, count, lam):
    a, data, r = banded(count)
    adjoint, rough = a.conj().T.tocsr(), (lam * r.T @ r).tocsr()
    fit = mf.maco(a, data, r, lam, tol=1e-6)

    def cost(flat):
        x = flat.view(complex)
        residual, sizes = a @ x - data, abs(x)
        push = rough @ sizes
        return np.vdot(residual, residual).real + sizes @ push, 2 * (adjoint @ residual + push * x / sizes).view(float)

    reached = []
    rival = lambda: reached.append(lbfgs_until(cost, (adjoint @ data).view(float), fit.cost))  # noqa: E731
    ours, others = bench.race(lambda: mf.maco(a, data, r, lam, tol=1e-6), 3, rival=rival)
    title = f"MACO, tridiagonal, {count:,} unknowns, lam {lam}"
    bench.speed_up(title, ours, "SciPy's L-BFGS", others["rival"], 1, f"cost {fit.cost:.6g}, theirs {reached[0]:.6g}")
