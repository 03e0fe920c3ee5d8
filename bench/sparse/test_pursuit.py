import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from sklearn.linear_model import Lasso, orthogonal_mp

import msso_fast as mf
from bench.harness import peak_megabytes, span
from bench.sparse import grid
from msso_fast.sklearn import GroupLasso
from tests.problems import gaussian, paper_problem


def test_lsmp_beside_its_products(bench):
    systems, data = paper_problem()
    adjoint, q = np.hstack(systems).conj().T.copy(), gaussian(np.random.default_rng(0), (356, 8))
    ours, others = bench.race(
        lambda: mf.solve(systems, data, 30, "lsmp"),
        9,
        products=lambda: [adjoint @ q for _ in range(30)],
        twin=lambda: mf.solve(systems, data, 30, "lsmp", backend="numpy"),
    )
    bench.overhead("LSMP to K = 30, paper size", ours, "30 products FᴴQ", others["products"])
    bench.speed_up("LSMP to K = 30, paper size", ours, "NumPy twin", others["twin"])
    bench.memory("LSMP to K = 30, paper size", lambda: mf.solve(systems, data, 30, "lsmp"), 50)


def test_auto_beside_lsmp(bench):
    systems, data = paper_problem()
    bench.once(lambda: mf.solve(systems, data, 30))
    for k in (10, 17, 30):
        plain, auto = (mf.solve(systems, data, k, method).residual_norm for method in ("lsmp", "auto"))
        assert auto < plain
        bench.row("auto", K=k, LSMP=f"{plain:.3f}", auto=f"{auto:.3f}")


def cholesky_omp(matrix, data, k):
    """For a sparse matrix, which scikit-learn's OMP does not take."""
    units, rows = 1 / scipy.sparse.linalg.norm(matrix, axis=0).clip(1e-300), matrix.T.tocsr()
    factor, support, residual, pulls = np.zeros((k, k)), [], data, rows @ data
    for size in range(k):
        support.append(abs(units * (rows @ residual)).argmax())
        chosen = rows[support]
        inner = chosen @ chosen[[-1]].toarray()[0]
        factor[size, :size] = row = (
            scipy.linalg.solve_triangular(factor[:size, :size], inner[:-1], lower=True) if size else []
        )
        factor[size, size] = np.sqrt(inner[-1] - np.dot(row, row))
        residual = data - scipy.linalg.cho_solve((factor[: size + 1, : size + 1], True), pulls[support]) @ chosen
    return np.linalg.norm(residual)


def peers_of(matrix, data, k):
    if scipy.sparse.issparse(matrix):
        return {"a Cholesky OMP in SciPy": lambda: cholesky_omp(matrix, data, k)}
    unit = np.asfortranarray(matrix / np.linalg.norm(matrix, axis=0))

    def omp(gram):
        return np.linalg.norm(data - unit @ orthogonal_mp(unit, data, n_nonzero_coefs=k, precompute=gram))

    return {"scikit-learn": lambda: omp(False), "scikit-learn with its Gram matrix": lambda: omp(True)}


def race(bench, name, matrix, data, k):
    peers, calls = (
        peers_of(matrix, data, k),
        {own: lambda own=own: mf.solve(matrix, data, k, own) for own in ("lsmp", "auto")},
    )
    ours, times = bench.race(lambda: mf.solve(matrix, data, k, "omp"), 3, **peers, **calls)
    best, swapping = min(peers, key=times.get), times["auto"] / times["lsmp"]
    assert mf.solve(matrix, data, k, "omp").residual_norm <= peers[best]() * (1 + 1e-6) + 1e-9 * np.linalg.norm(data)
    bench.row(
        "suite",
        problem=f"OMP to k = {k}: {name}",
        size=" × ".join(map(str, matrix.shape)),
        ours=span(ours),
        fastest_peer=best,
        theirs=span(times[best]),
        speed_up=f"{times[best] / ours:.3g}×",
        target=bench.mark(f"0.8×; auto takes {swapping:.1f} of LSMP", times[best] / ours >= 0.8 and swapping <= 5),
    )


@pytest.mark.parametrize(("kind", "shape", "k"), grid.PURSUITS)
def test_omp_on_the_grid(bench, kind, shape, k):
    matrix, data, _ = grid.problem(kind, grid.SHAPES[shape])
    race(bench, f"{kind}, {shape}", matrix, data[0], min(k, matrix.shape[0] - 1))


@pytest.mark.parametrize("kind", ["very tall", "large and sparse"])
def test_omp_at_size(bench, kind):
    rng = np.random.default_rng(0)
    if kind == "very tall":
        matrix, k = rng.standard_normal((100_000, 200)), 100
    else:
        matrix, k = scipy.sparse.random(20_000, 20_000, 1e-3, "csc", random_state=rng), 300
    race(bench, kind, matrix, rng.standard_normal(matrix.shape[0]), k)


def test_the_estimator_on_single_precision(bench):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((500, 100_000), np.float32)
    y = x[:, :10].sum(axis=1) + rng.standard_normal(500, np.float32)
    models = GroupLasso(alpha=0.3, tol=1e-4), Lasso(0.3, tol=1e-4)
    ours, others = bench.race(lambda: models[0].fit(x, y), 3, theirs=lambda: models[1].fit(x, y))
    used = [peak_megabytes(lambda model=model: model.fit(x, y)) for model in models]
    note = f"{used[0]:.0f} MB, theirs {used[1]:.0f}"
    bench.speed_up(
        "The estimator, 500 × 100,000, float32", ours, "scikit-learn", others["theirs"], 1, note, used[0] <= used[1]
    )
