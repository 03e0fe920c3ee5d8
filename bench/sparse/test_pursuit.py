import numpy as np

import msso_fast as mf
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
