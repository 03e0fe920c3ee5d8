import json
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse

import msso_fast as mf
from bench.harness import span
from bench.sparse import rivals
from bench.sparse.grid import LASSOS
from bench.sparse.problems import SUITE, many_outputs

PEERS = {
    "lars": "scikit-learn LARS",
    "adelie": "adelie",
    "celer": "celer",
    "skglm": "skglm",
    "scikit_learn": "scikit-learn",
}


@pytest.fixture(scope="module")
def peers():
    """Gives a peer's time at the gap, or None if it does not get there within the limit."""
    pythons = dict.fromkeys(PEERS, sys.executable) | {"adelie": os.environ.get("ADELIE_PYTHON")}
    single = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": single}
    workers = {
        name: subprocess.Popen([python, rivals.__file__, name], **pipes) for name, python in pythons.items() if python
    }

    def time(name, problem, limit, folder):
        if name not in workers:
            return None
        matrix, data, sizes, lams = problem
        stored = {"matrix": matrix}
        if scipy.sparse.issparse(matrix):
            stored = {"values": matrix.data, "rows": matrix.indices, "starts": matrix.indptr, "shape": matrix.shape}
        np.savez(folder / "problem.npz", data=data, lams=lams, **stored, **({} if sizes is None else {"sizes": sizes}))
        print(json.dumps([str(folder / "problem.npz"), limit]), file=workers[name].stdin, flush=True)
        found = json.loads(next(line for line in workers[name].stdout if line.startswith("result"))[7:])
        assert found != "crashed", f"{name} crashed, which is no win"
        return found

    yield time
    for worker in workers.values():
        worker.communicate()


def ours(matrix, data, sizes, lams):
    groups = None if sizes is None else np.repeat(np.arange(len(sizes)), sizes)
    if len(lams) == 1:
        return [mf.group_lasso(matrix, data, lams[0], groups=groups, tol=rivals.GAP).weights]
    return [fit.weights for fit in mf.group_lasso_path(matrix, data, lams, groups=groups, tol=rivals.GAP)]


@pytest.mark.parametrize(
    "case", [*SUITE, *LASSOS], ids=lambda case: f"{case.name} {case.shares[-1]:.0e} x{len(case.shares)}"
)
def test_a_problem_beside_the_fastest_peer(bench, case, peers, tmp_path):
    problem, best, limit = case.problem(), "none in time", 2 if bench.quick else 3
    for name, label in PEERS.items():
        if (found := peers(name, problem, limit, tmp_path)) is not None:
            best, limit = label, found
    time, _ = bench.race(lambda: ours(*problem), 3)
    assert rivals.worst_gap(*problem, ours(*problem)) <= rivals.GAP
    (length, count), over = problem[0].shape, "over " * (best == "none in time")
    share = f"lam = {case.shares[0]:g}" if case.absolute else f"{case.shares[-1]:.0e}".replace("e-0", "e-")
    bench.row(
        "suite",
        problem=case.name,
        size=f"{length} × {count}" + f", {len(problem[1])} outputs" * (len(problem[1]) > 1),
        lam_over_lam_max=share if len(case.shares) == 1 else f"{len(case.shares)} to {share}",
        ours=span(time),
        fastest_peer=best,
        theirs=over + span(limit),
        speed_up=f"{over}{limit / time:.3g}×",
        target=bench.mark("0.8×", limit / time >= 0.8),
    )


def test_many_outputs(bench):
    problem = next(case for case in SUITE if case.source == "many_outputs").problem()
    matrix, data, _, lams = problem
    more = many_outputs(1800)[1]
    time, others = bench.race(
        lambda: ours(*problem),
        solve=lambda: mf.solve(matrix, data, 3),
        product=lambda: data @ matrix,
        more=lambda: mf.group_lasso(matrix, more, lams[0] * 10**0.5, tol=rivals.GAP),
        more_solve=lambda: mf.solve(matrix, more, 3),
    )
    assert mf.solve(matrix, data, 3).support.tolist() == [900, 3100, 5600]
    bench.ratio("solve(k=3), 300 × 7,000, 180 outputs", others["solve"], "matrix times data", others["product"], 10)
    bench.ratio("Group lasso with 1,800 outputs", others["more"], "with 180", time, 10)
    bench.ratio("solve(k=3) with 1,800 outputs", others["more_solve"], "with 180", others["solve"], 10)
    bench.memory("Group lasso, 300 × 7,000, 180 outputs", lambda: ours(*problem), 100)
    bench.memory("solve(k=3), 300 × 7,000, 180 outputs", lambda: mf.solve(matrix, data, 3), 100)
