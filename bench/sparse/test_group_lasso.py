import os
import subprocess

import numpy as np
import pytest

import msso_fast as mf
from bench.sparse import peers
from tests.problems import correlation_norms, paper_problem, relative_gap, sparse_problem

GAP = 1e-6


def worst_gap(systems, data, lams, path):
    return max(relative_gap(systems, data, lam, weights) for lam, weights in zip(lams, path, strict=True))


def at_the_gap(peer, systems, data, lams, tolerances, rounds, folder):
    """(time, worst gap) at the loosest of `tolerances` that reaches the gap, or else at the last."""
    matrix, values, group = peers.real_form(systems, data)
    for tol in tolerances:
        if peer == "adelie":
            np.savez(folder / "in.npz", matrix=matrix, data=values, group=group, lams=lams)
            command = [
                os.environ["ADELIE_PYTHON"],
                peers.__file__,
                folder / "in.npz",
                str(tol),
                str(rounds),
                folder / "out.npz",
            ]
            subprocess.run(command, check=True)
            time, path = np.load(folder / "out.npz").values()
        else:
            time, path = peers.timed(getattr(peers, f"{peer}_path"), (matrix, values, group, lams, tol), rounds)
        if (gap := worst_gap(systems, data, lams, [peers.as_weights(flat, systems) for flat in path])) <= GAP:
            break
    return float(time), gap


def ours_at_the_gap(systems, data, lams):
    gap = worst_gap(systems, data, lams, [fit.weights for fit in mf.group_lasso_path(systems, data, lams, tol=GAP)])
    assert gap <= GAP
    return gap


def fastest(tolerances, systems, data, lams, rounds, folder):
    """(time, gap, name) of the quickest peer. One that falls short of the gap counts all the same."""
    present = [peer for peer in tolerances if peer != "adelie" or "ADELIE_PYTHON" in os.environ]
    return min((*at_the_gap(peer, systems, data, lams, tolerances[peer], rounds, folder), peer) for peer in present)


def test_paper_size_path(bench, tmp_path):
    systems, data = paper_problem()
    lams = correlation_norms(systems, data).max() * np.geomspace(0.5, 0.01, 14)
    mixed = [np.fft.fft(part, axis=axis, norm="ortho") for part, axis in ((systems, 1), (data, 0))]  # no structure left
    tolerances = {"skglm": [1e-8, 1e-9, 1e-10]} | ({} if bench.quick else {"celer": [1e-8], "adelie": [1e-16]})
    theirs, their_gap, peer = fastest(tolerances, systems, data, lams, 1, tmp_path)
    ours, others = bench.race(
        lambda: mf.group_lasso_path(systems, data, lams, tol=GAP),
        9,
        mixed=lambda: mf.group_lasso_path(*mixed, lams, tol=GAP),
    )
    accuracy = f"gap {ours_at_the_gap(systems, data, lams):.0e}, theirs {their_gap:.0e}"
    bench.speed_up("Group-lasso path, paper size", ours, peer, theirs, 100, accuracy)
    bench.ratio("The paper-size path with its rows mixed", others["mixed"], "as it is", ours, None)


@pytest.mark.parametrize(("name", "shape"), [("tall", (4, 5000, 100)), ("wide", (4, 500, 2000))])
def test_gaussian_path(bench, name, shape, tmp_path):
    systems, data, _ = sparse_problem(0, *shape, active=20, noise=2.0, complex_=False)
    lams = correlation_norms(systems, data).max() * np.geomspace(0.5, 0.02, 10)
    powers = {"adelie": (10, 21), "skglm": (4, 12), "celer": (5, 14)}
    tolerances = {peer: 10.0 ** -np.arange(*span) for peer, span in powers.items()}
    theirs, their_gap, peer = fastest(tolerances, systems, data, lams, 1 if bench.quick else 3, tmp_path)
    ours, _ = bench.race(lambda: mf.group_lasso_path(systems, data, lams, tol=GAP))
    accuracy = f"gap {ours_at_the_gap(systems, data, lams):.0e}, theirs {their_gap:.0e}"
    bench.speed_up(f"Gaussian path, {name} {shape[1]} × {shape[0] * shape[2]}", ours, peer, theirs, 1, accuracy)


def test_path_memory(bench):
    systems, data = paper_problem()
    lams = 40.33 * np.geomspace(0.5, 0.01, 14)
    bench.once(
        lambda: bench.memory(
            "Group-lasso path, paper size", lambda: mf.group_lasso_path(systems, data, lams, tol=GAP), 100
        )
    )
