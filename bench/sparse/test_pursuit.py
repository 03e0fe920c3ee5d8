import numpy as np
import pytest
import scipy.sparse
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


def peers_of(matrix, data, k):
    """scikit-learn takes no sparse matrix, so it gets the dense one, and is not charged for that."""
    matrix = matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
    unit = np.asfortranarray(matrix / np.linalg.norm(matrix, axis=0).clip(1e-300))

    def omp(gram):
        return np.linalg.norm(data - unit @ orthogonal_mp(unit, data, n_nonzero_coefs=k, precompute=gram))

    return {"scikit-learn": lambda: omp(False), "scikit-learn with its Gram matrix": lambda: omp(True)}


def race(bench, name, matrix, data, k):
    """The same method on both sides. Our default does more work, for a lower residual, and has a table of its own."""
    peers = peers_of(matrix, data, k)
    ours, times = bench.race(
        lambda: mf.solve(matrix, data, k, "omp"), 3, **peers, auto=lambda: mf.solve(matrix, data, k)
    )
    best, residual = min(peers, key=times.get), mf.solve(matrix, data, k).residual_norm
    theirs = peers[best]()
    assert mf.solve(matrix, data, k, "omp").residual_norm <= theirs * (1 + 1e-6) + 1e-9 * np.linalg.norm(data)
    bench.row(
        "suite",
        problem=f"OMP to k = {k}: {name}",
        size=" × ".join(map(str, matrix.shape)),
        ours=span(ours),
        fastest_peer=best,
        theirs=span(times[best]),
        speed_up=f"{times[best] / ours:.3g}×",
        target=bench.mark("0.8×", times[best] / ours >= 0.8),
    )
    if theirs > 1e-6 * np.linalg.norm(data):
        accuracy = f"residual {residual / theirs:.2f} of theirs"
        bench.speed_up(
            f"The default pursuit, k = {k}, {name}", times["auto"], "scikit-learn's OMP", times[best], None, accuracy
        )


@pytest.mark.parametrize(("kind", "shape", "k"), grid.PURSUITS)
def test_omp_on_the_grid(bench, kind, shape, k):
    matrix, data, _ = grid.problem(kind, grid.SHAPES[shape])
    race(bench, f"{kind}, {shape}", matrix, data[0], min(k, matrix.shape[0] - 1))


def test_omp_on_a_very_tall_matrix(bench):
    rng = np.random.default_rng(0)
    race(bench, "very tall", rng.standard_normal((100_000, 200)), rng.standard_normal(100_000), 100)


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
