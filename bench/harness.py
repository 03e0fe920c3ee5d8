"""Paired timings. Each benchmark adds rows to the tables that `bench/report.py` writes."""

import ctypes
import gc
import math
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import scipy.optimize

QUICK = bool(os.environ.get("QUICK"))


def seconds(call, repeat=1):
    start = time.perf_counter()
    for _ in range(repeat):
        call()
    return (time.perf_counter() - start) / repeat


def lbfgs_until(cost, start, goal, steps=20_000):
    """SciPy's L-BFGS, stopped as soon as it has that cost. Returns the cost that it reached."""

    def watch(intermediate_result):
        if intermediate_result.fun <= goal:
            raise StopIteration

    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-13, "gtol": 0}
    return scipy.optimize.minimize(cost, start, jac=True, method="L-BFGS-B", callback=watch, options=options).fun


def expected_seconds(runs):
    """What a peer with random starts takes on average to its first success, from (seconds, success) of each start.

    Without any success, the time of them all is a lower bound.
    """
    return sum(taken for taken, _ in runs) / max(sum(success for _, success in runs), 1)


class Bench:
    def __init__(self, benchmark):
        self._benchmark, self.quick = benchmark, QUICK
        self._rows = benchmark.extra_info["rows"] = []

    def race(self, ours, rounds=5, repeat=1, **others):
        """The best time of `ours` and of each other call. They take turns, so that drift hits all alike."""
        best = dict.fromkeys(others, math.inf)

        def run_others():
            for name, call in others.items():
                best[name] = min(best[name], seconds(call, repeat))

        rounds = min(rounds, 2) if QUICK and repeat == 1 else rounds
        self._benchmark.pedantic(lambda: seconds(ours, repeat), setup=run_others, rounds=rounds)
        return self._benchmark.stats.stats.min / repeat, best

    def once(self, call):
        return self._benchmark.pedantic(call, rounds=1)

    def row(self, table, **cells):
        self._rows.append({"table": table, "cells": {name.replace("_", " "): value for name, value in cells.items()}})

    def point(self, panel, tool, call, error):
        """One setting of a tool, in the picture of error against time."""
        self.row("points", panel=panel, tool=tool, seconds=min(seconds(call) for _ in range(3)), error=float(error))

    @staticmethod
    def mark(target, met):
        return f"{target}" + ("" if met else ", **missed**")

    def speed_up(self, case, ours, against, theirs, target=None, accuracy="", accurate=True):
        """A row of the main table."""
        ratio = theirs / ours
        goal = "" if target is None else self.mark(f"{target:g}×", ratio >= target and accurate)
        self.row(
            "speed",
            case=case,
            ours=span(ours),
            against=against,
            theirs=span(theirs),
            speed_up=f"{ratio:.3g}×",
            target=goal,
            accuracy=accuracy,
        )

    def overhead(self, case, ours, limit, theirs, target=1.5):
        """A row of the table of kernels beside their limits."""
        goal = self.mark(f"{target:g}", ours <= target * theirs)
        self.row(
            "limits",
            work=case,
            time=span(ours),
            limit=limit,
            its_time=span(theirs),
            ratio=f"{ours / theirs:.2f}",
            target=goal,
        )

    def ratio(self, case, ours, beside, theirs, target):
        """A row of the table of one job's time beside another's."""
        goal = "" if target is None else self.mark(f"{target:g}", ours <= target * theirs)
        self.row(
            "ratios",
            job=case,
            time=span(ours),
            beside=beside,
            its_time=span(theirs),
            ratio=f"{ours / theirs:.2f}",
            target=goal,
        )

    def memory(self, case, call, most):
        """A row with the peak resident megabytes that `call` adds."""
        self.megabytes(case, peak_megabytes(call), most)

    def megabytes(self, case, used, most):
        self.row("memory", case=case, megabytes=f"{used:.0f}", target=self.mark(f"{most:.0f}", used <= most))


def peak_megabytes(call):
    def status(name):
        return int(re.search(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6

    if not Path("/proc/self/clear_refs").exists():
        return _polled_megabytes(call)
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    call()
    return status("VmHWM") - before


def _polled_megabytes(call):
    """Where the system keeps no peak that can be reset, as on macOS."""
    process = psutil.Process()
    before = peak = process.memory_info().rss
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(call)
        while not work.done():
            peak = max(peak, process.memory_info().rss)
            time.sleep(1e-3)
        work.result()
    return (peak - before) / 1e6


def span(time_):
    value, unit = next(
        (time_ / size, unit) for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if time_ >= size or unit == "µs"
    )
    return f"{value:.3g} {unit}" if value < 999 else f"{value:.0f} {unit}"
