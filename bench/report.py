"""python -m bench.report RESULTS.json ... [--write]: the tables and the chart of docs/benchmarks.md and kernels.md."""

import json
import os
import shutil
import statistics
import subprocess
import sys
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

from bench.harness import Bench
from bench.tables import DOCS, publish
from msso_fast.kernels import instruction_sets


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


def chart(bars):
    figure = Figure((9, 0.26 * len(bars) + 0.8), layout="constrained")
    axes, (labels, ratios) = figure.subplots(), zip(*bars)
    drawn = axes.barh(
        labels, [ratio - 1 for ratio in ratios], left=1, color=["C0" if ratio >= 1 else "C3" for ratio in ratios]
    )
    axes.bar_label(drawn, [f"{ratio:.3g}×" for ratio in ratios], padding=3, fontsize=8)
    axes.set(
        xscale="log", xlabel="their time over ours", ylim=(len(bars), -1), xlim=(min(1, *ratios) / 3, 3 * max(ratios))
    )
    axes.tick_params(labelsize=8)
    figure.savefig(DOCS / "figures" / "benchmarks.png", dpi=90)


def room(run):
    return run["fullname"].split("::")[0].split("/")[1]


if __name__ == "__main__":
    files, write = (
        [json.loads(Path(name).read_text()) for name in sys.argv[1:] if name != "--write"],
        "--write" in sys.argv,
    )
    order = ["pulse", "magnitude", "recon", "sparse", "batch", "kernels", "test_scaling.py", "test_start.py"]
    runs = {run["fullname"]: run for results in files for run in results["benchmarks"]}  # the last of each
    tables, bars = defaultdict(list), []
    for run in sorted(runs.values(), key=lambda run: order.index(room(run))):
        for row in run["extra_info"]["rows"]:
            twin = row["cells"].get("against") == "NumPy twin"
            name = "twins" if twin else f"speed of {room(run)}" if row["table"] == "speed" else row["table"]
            tables[name].append(row["cells"])
            bars += [row["bar"]] if name.startswith("speed") else []
    if "suite" in tables:
        ratios = [float(cells["speed up"].removeprefix("over ").removesuffix("×")) for cells in tables["suite"]]
        mean = statistics.geometric_mean(ratios)
        tables["suite"].append(
            {"problem": "Geometric mean", "speed up": f"{mean:.3g}×", "target": Bench.mark("5×", mean >= 5)}
        )
    for name, cells in {"machine": setting(files[0]["machine_info"]), **tables}.items():
        publish(name, cells, write)
    if write:
        chart(bars)
