"""Section 5 of Zelinski, Goyal and Adalsteinsson."""

import itertools
import time

import numpy as np
from matplotlib.figure import Figure

import msso_fast as mf
from bench.tables import DOCS, publish
from tests.problems import paper_maps, synthesise

GREEDY, CONVEX = ["mp", "omp", "lsmp", "auto"], ["newton", "irls", "rbrs", "cbcs", "socp"]
# All five convex methods reach one optimum, so one of them stands for all in the thousands of random trials.
RECOVERERS = [*GREEDY, "convex"]


def instance(rng, length, width, k):
    systems = rng.standard_normal((width, length, 30))
    systems /= np.linalg.norm(systems, axis=1, keepdims=True)
    weights, support = np.zeros((width, 30)), rng.choice(30, k, replace=False)
    weights[:, support] = rng.standard_normal((width, k))
    return systems, synthesise(systems, weights), set(support)


def share(fit, support):
    sizes = np.linalg.norm(fit.weights, axis=0)
    return len({n for n in np.argsort(-sizes)[: len(support)] if sizes[n]} & support) / len(support)


def greedy_shares(systems, data, support):
    return [share(mf.solve(systems, data, len(support), method), support) for method in GREEDY]


def curves(name, panels, xs, means, xlabel, columns):
    figure = Figure((2.9 * columns, 2.5 * -(-len(panels) // columns)), layout="constrained")
    for place, (title, lines) in enumerate(zip(panels, means), start=1):
        axes = figure.add_subplot(
            -(-len(panels) // columns), columns, place, title=title, xlabel=xlabel, ylim=(0, 1.03)
        )
        axes.plot(xs, lines, ".-", label=RECOVERERS)
    figure.axes[0].legend(fontsize=8)
    figure.supylabel("share of the support found")
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=80)


def noiseless():
    """As in the paper, the convex method is scored at whichever lam does best against the truth."""
    rng, widths, lengths = np.random.default_rng(0), range(1, 9), range(10, 41, 5)

    def trial(length, width):
        systems, data, support = instance(rng, length, width, 3)
        path = mf.group_lasso_path(systems, data, tol=1e-5)
        return [*greedy_shares(systems, data, support), max(share(fit, support) for fit in path)]

    means = np.array([[np.mean([trial(m, p) for _ in range(50)], axis=0) for m in lengths] for p in widths])
    curves("msso_noiseless", [f"P = {p}" for p in widths], lengths, means, "M", 4)
    shown = [(10, 1), (20, 1), (20, 3), (30, 5), (20, 8), (40, 8)]
    publish(
        "noiseless",
        [{"M": m, "P": p} | dict(zip(RECOVERERS, means[p - 1, lengths.index(m)].round(2))) for m, p in shown],
    )


def noisy():
    """lam is fixed for each (SNR, K), from 30 trials that are not scored."""
    rng, sizes, ratios, lams = np.random.default_rng(1), [1, 3, 5, 7, 9], range(-10, 31, 5), np.geomspace(3, 0.03, 12)

    def draw(k, ratio):
        systems, data, support = instance(rng, 25, 3, k)
        return systems, data + rng.normal(0, np.sqrt(data @ data / 25 * 10 ** (-ratio / 10)), 25), support

    def point(k, ratio):
        training = [draw(k, ratio) for _ in range(30)]
        scores = [
            [share(fit, support) for fit in mf.group_lasso_path(*given, lams, tol=1e-5)] for *given, support in training
        ]
        totals = np.sum(scores, axis=0)
        lam, trials = np.median(lams[totals == totals.max()]), [draw(k, ratio) for _ in range(100)]
        return np.mean(
            [[*greedy_shares(*t), share(mf.group_lasso(*t[:2], lam, tol=1e-5), t[2])] for t in trials], axis=0
        )

    means = np.array([[point(k, ratio) for ratio in ratios] for k in sizes])
    curves("msso_noisy", [f"K = {k}" for k in sizes], ratios, means, "SNR (dB)", 3)
    shown = itertools.product([1, 3, 9], [0, 20])
    publish(
        "noisy",
        [
            {"K": k, "SNR (dB)": r} | dict(zip(RECOVERERS, means[sizes.index(k), ratios.index(r)].round(2)))
            for k, r in shown
        ],
    )


def spokes():
    b1, mask, fov, target = paper_maps()
    systems, figure, rows = mf.SpokeSystems(b1, mask, fov, grid_step=5), Figure((7, 4.5), layout="constrained"), []
    axes = figure.subplots()
    for method in ["fourier", *GREEDY, *CONVEX]:
        start = time.perf_counter()
        if method == "fourier":
            errors = [
                13 * mf.design_spokes(b1, mask, fov, k, target, "fixed", 0, method, grid_step=5).nrmse
                for k in range(1, 31)
            ]
        else:
            errors = [fit.residual_norm for fit in mf.solve_path(systems, target[mask], 30, method)]
        rows.append({"method": method} | {f"K = {k}": f"{errors[k - 1]:.2f}" for k in (5, 10, 17, 21, 30)})
        rows[-1]["all K (s)"] = f"{time.perf_counter() - start:.3g}"
        axes.plot(range(1, 31), errors, "--" if method in CONVEX else "-", label=method)
    axes.set(xlabel="spokes", ylabel="‖target − excitation‖")
    axes.legend(ncols=2)
    figure.savefig(DOCS / "figures" / "msso_spokes.png", dpi=80)
    publish("spokes", rows)
