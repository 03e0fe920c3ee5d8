"""Section 5 of Björk and Stoica."""

import numpy as np
from matplotlib.figure import Figure

import msso_fast as mf
from bench.tables import DOCS, publish
from tests.problems import maco_example_1, maco_example_2, random_start

PAPERS_TABLE = {"maco": (0.56, 0.56, 26.9, 1.10), "lcqp": (0.53, 0.57, 26.7, 1.11), "iqml": (0.60, 0.75, 35.9, 1.04)}
AS_IN_THE_PAPER = {"max_iter": 30, "accelerate": False}


def costs(fit):
    return np.pad(fit.history, (0, 31 - len(fit.history)), "edge")


def example_1():
    rng, figure = np.random.default_rng(1), Figure((6, 3.6), layout="constrained")
    axes, starts = figure.subplots(), [random_start(rng, 100) for _ in range(1000)]
    for method in ("maco", "iqml"):
        runs = np.array([costs(mf.maco(*maco_example_1(), method=method, x0=x0, **AS_IN_THE_PAPER)) for x0 in starts])
        axes.semilogy(runs.mean(axis=0), label=method)
        axes.fill_between(range(31), *np.quantile(runs, [0.025, 0.975], axis=0), alpha=0.3)
    axes.set(xlabel="iteration", ylabel="cost: mean and 95% of 1,000 starts")
    axes.legend()
    figure.savefig(DOCS / "figures" / "maco_1.png", dpi=80)


def example_2():
    a, data, r, lam = maco_example_2()
    figure, rows = Figure((12, 3), layout="constrained"), []
    curve, *pictures = figure.subplots(1, 4)
    for (method, theirs), picture in zip(PAPERS_TABLE.items(), pictures):
        fit = mf.maco(a, data, r, lam, method=method, **AS_IN_THE_PAPER)
        error = abs(abs(a @ fit.x) - data)
        ours = error[data == 1].max(), error[data == 0].max(), fit.misfit, fit.roughness
        names = "passband ripple", "stopband ripple", "fit", "smoothness"
        rows.append(
            {"method": method} | {name: f"{own:.3f} ({known})" for name, own, known in zip(names, ours, theirs)}
        )
        curve.plot(costs(fit), label=method)
        picture.imshow(abs(a @ fit.x).reshape(32, 32), vmin=0, vmax=1)
        picture.set(title=method, xticks=[], yticks=[])
    curve.set(xlabel="iteration", ylabel="cost")
    curve.legend()
    figure.savefig(DOCS / "figures" / "maco_2.png", dpi=80)
    publish("maco", rows)
