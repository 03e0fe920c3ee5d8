"""Whole calls at the sizes of the MSSO paper's Table 5.1, and how much of them is Python."""

import sys
import time

import numpy as np

import msso_fast as mf
from bench.harness import seconds, span
from bench.sparse.test_sweeps import TABLE_5_1
from tests.problems import correlation_norms, sparse_problem

GREEDY, CONVEX = ("mp", "omp", "lsmp", "auto"), ("newton", "irls", "rbrs", "cbcs", "socp")


def solver(method, systems, data, k=3):
    lam = 0.1 * correlation_norms(systems, data).max()
    if method in GREEDY:
        return lambda: mf.solve(systems, data, k, method)
    return lambda: mf.group_lasso(systems, data, lam, method, 1e-6)


def compiled_seconds(call):
    """The time that `call` spends inside the kernels and Clarabel's solver."""
    stamps = []

    def note(frame, event, function):
        now = time.perf_counter()
        if event.startswith("c_"):
            owner = function.__module__ or type(function.__self__).__name__
            if owner.startswith("msso_fast.kernels._") or owner == "DefaultSolver":
                stamps.append(time.perf_counter() if event == "c_call" else now)

    sys.setprofile(note)
    try:
        call()
    finally:
        sys.setprofile(None)
    return sum(stamps[1::2]) - sum(stamps[::2])


def test_small_problems(bench):
    def row(method):
        cells = {"1 × 1": span(min(seconds(solver(method, np.ones((1, 1, 1)), np.ones(1), 1)) for _ in range(50)))}
        for length, width in TABLE_5_1:
            call = solver(method, *sparse_problem(0, width, length, 30, noise=0, complex_=False)[:2])
            whole, compiled = np.min([(seconds(call), compiled_seconds(call)) for _ in range(50)], axis=0)
            cells[f"({length}, {width})"] = f"{span(whole)}, {compiled / whole:.0%}"
        bench.row("small", method=method, **cells)

    bench.once(lambda: [row(method) for method in (*GREEDY, *CONVEX)])
