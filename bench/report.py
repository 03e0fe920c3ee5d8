"""python -m bench.report RESULTS.json ... [--write]: the tables and the charts of docs/benchmarks.md and kernels.md."""

import functools
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from bench.tables import DOCS, markdown, publish
from msso_fast.kernels import instruction_sets

# Cases that share a row of the manual, and what that row is called.
_MERGED = {
    r"^\d spokes,": "2 to 5 spokes,",
    r"^\d spokes from one start.*": "2 to 5 spokes from one start, all five maps",
    r".* under SAR.*": "1 to 5 spokes under SAR, five regions",
    r"^Phase-only.*": "Phase-only shims, ten measured slices",
    r"^The default pursuit.*": "The default pursuit, which swaps columns, on the grid's problems",
    r"^MACO, tridiagonal.*": "MACO, banded, 4,000 and 40,000 unknowns",
    r"^Smooth waveform(?!.* × ).*": "Four smooth waveforms in 2-D",
}
# The rows that the manual shows of these tables, by their first cell.
_SHOWN = {
    "memory": r"8 kT|Optimal control|Universal|Smooth.* × |Volume|Group-lasso path",
    "ratios": r"3 spokes for|`refine_spokes`|16 slices|`msso spokes`",
}
_UNITS = {"µs": 1e-6, "ms": 1e-3, "s": 1}
_SUITE = "problem", "size", "lam over lam max", "ours", "fastest peer", "speed up"


def setting(machine):
    def output(*command):
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()

    versions = [
        f"{name} {version(name)}"
        for name in ("numpy", "scipy", "pulpy", "skglm", "celer", "scikit-learn", "jax", "cvxpy", "dask")
    ]
    if Path(adelie := os.environ.get("ADELIE_PYTHON", ".venv-adelie/bin/python")).exists():
        versions.append("adelie " + output(adelie, "-c", "import adelie; print(adelie.__version__)"))
    if shutil.which("bart"):
        versions.append("BART " + output("bart", "version"))
    cpu = f"{machine['cpu']['brand_raw']}, {machine['cpu']['count']} cores, {instruction_sets()[-1]}"
    return [{"processor": cpu, "Python": machine["python_version"], "versions": ", ".join(versions)}]


def ratio_of(cells):
    return float(cells["speed up"].removeprefix("over ").removesuffix("×"))


def kind_of(cells):
    outputs, groups = "outputs" in cells["size"], "groups" in cells["problem"]
    return "Several outputs" if outputs else "Groups" if groups else "Lasso"


def chart(name, series, label):
    """A row of dots for each series, about a line at 1."""
    figure = Figure((7.5, 0.4 * len(series) + 1), layout="constrained")
    axes = figure.subplots()
    for place, values in enumerate(series.values()):
        axes.plot(values, [place] * len(values), "o", alpha=0.55)
    axes.axvline(1, color="0.3", linewidth=1)
    axes.set(xscale="log", xlabel=label, ylim=(len(series) - 0.5, -0.5))
    axes.set_yticks(range(len(series)), series)
    ticks = [0.25, 0.5, 0.7, 1, 1.4] if name == "conditions" else [0.3, 1, 3, 10, 30, 100, 300]
    axes.set_xticks(ticks, map(str, ticks))
    axes.minorticks_off()
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=120)


def error_against_time(rows):
    panels = grouped(rows, lambda cells: cells["panel"])
    figure = Figure((4.5 * len(panels), 3.2), layout="constrained")
    for axes, (title, points) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items()):
        for tool, own in grouped(points, lambda cells: cells["tool"]).items():
            axes.plot([1e3 * cells["seconds"] for cells in own], [cells["error"] for cells in own], "o", label=tool)
        least = min(cells["error"] for cells in points)
        axes.set(xscale="log", xlabel="time (ms)", ylabel="error", title=title, ylim=(0.9 * least, 2 * least))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.legend()
    figure.savefig(DOCS / "figures" / "error_against_time.png", dpi=100)


def grouped(rows, key):
    groups = defaultdict(list)
    for cells in rows:
        groups[key(cells)].append(cells)
    return groups


def merged(rows):
    """One row for cases of a kind. Each figure becomes a range."""

    def kind(cells):
        return functools.reduce(lambda case, rule: re.sub(*rule, case), _MERGED.items(), cells["case"])

    def ranged(texts):
        parts = zip(*(re.split(r"(\d+\.?\d*)", text) for text in texts))
        ends = [sorted(set(alike), key=float) if index % 2 else alike[:1] for index, alike in enumerate(parts)]
        return "".join(alike[0] if len(alike) == 1 else f"{alike[0]} to {alike[-1]}" for alike in ends)

    for case, alike in grouped(rows, kind).items():
        times = sorted(
            (cells["ours"] for cells in alike), key=lambda text: float(text.split()[0]) * _UNITS[text.split()[1]]
        )
        row = {"case": case, "ours": " to ".join(dict.fromkeys([times[0], times[-1]])), "against": alike[0]["against"]}
        yield row | {name: ranged([cells[name] for cells in alike]) for name in ("speed up", "accuracy")}


def for_the_manual(tables, write):
    """Long tables become a chart and their worst rows."""
    for name in [name for name in tables if name.startswith("speed")]:
        tables[name] = list(merged(tables[name]))
    if (rows := tables.pop("points", None)) and write:
        error_against_time(rows)
    for name in _SHOWN.keys() & tables.keys():
        tables[name] = [cells for cells in tables[name] if re.match(_SHOWN[name], next(iter(cells.values())))]
    if rows := tables.get("suite"):
        mean = statistics.geometric_mean(map(ratio_of, rows))
        tables["suite"] = [{key: cells.get(key, "") for key in _SUITE} for cells in sorted(rows, key=ratio_of)[:5]]
        tables["suite"].append({"problem": f"Geometric mean of all {len(rows)}", "speed up": f"{mean:.3g}×"})
        kinds = grouped(rows, lambda cells: "Pursuit" if cells["problem"].startswith("OMP") else kind_of(cells))
        if write:
            chart("suite", {kind: list(map(ratio_of, alike)) for kind, alike in kinds.items()}, "their time over ours")
    if rows := tables.get("conditions"):
        tables["conditions"] = sorted(rows, key=lambda cells: -float(cells["over BART"]))[:5]
        sources = grouped(rows, lambda cells: cells["source"] + ", held out" * (cells["held out"] == "yes"))
        series = {source: [float(cells["over BART"]) for cells in alike] for source, alike in sources.items()}
        if write:
            chart("conditions", series, "our error over that of tuned BART")


def room(run):
    return run["fullname"].split("::")[0].split("/")[1]


if __name__ == "__main__":
    files, write = (
        [json.loads(Path(name).read_text()) for name in sys.argv[1:] if name != "--write"],
        "--write" in sys.argv,
    )
    order = ["pulse", "magnitude", "recon", "sparse", "batch", "kernels", "test_scaling.py", "test_start.py"]
    runs = {run["fullname"]: run for results in files for run in results["benchmarks"]}  # the last of each
    tables = defaultdict(list)
    for run in sorted(runs.values(), key=lambda run: order.index(room(run))):
        for row in run["extra_info"]["rows"]:
            twin = row["cells"].get("against") == "NumPy twin"
            name = "twins" if twin else f"speed of {room(run)}" if row["table"] == "speed" else row["table"]
            tables[name].append(row["cells"])
    for name, rows in tables.items():
        print(f"\n{name}\n{markdown(rows)}")
    for_the_manual(tables, write)
    for name, rows in {"machine": setting(files[0]["machine_info"]), **tables}.items() if write else ():
        publish(name, rows, show=False)
