import os
import subprocess
import sys

import pytest

import msso_fast as mf
from msso_fast.core import host, memory


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes the files of a made-up /proc/self and /sys/fs/cgroup."""
    monkeypatch.setattr(host, "PROC", tmp_path / "proc")
    monkeypatch.setattr(host, "CGROUPS", tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    host._quota.cache_clear()
    yield write
    host._quota.cache_clear()


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/cgroup": "0::/slurm/job/step\n",
            "slurm/job/step/memory.max": "max\n",
            "slurm/job/memory.max": "500000000\n",
            "slurm/job/memory.stat": "anon 100000000\nfile 300000000\n",
        },
        {
            "proc/cgroup": "5:cpu,cpuacct:/\n4:memory:/slurm/job/step\n",
            "memory/slurm/job/memory.limit_in_bytes": "500000000\n",
            "memory/slurm/job/memory.stat": "total_rss 100000000\n",
        },
    ],
    ids=["v2", "v1"],
)
def test_the_limit_of_a_group_above_this_one_holds_less_what_the_group_uses(system, files):
    system(files)
    assert host.free_memory() == 4e8
    with pytest.raises(mf.InputError, match="there is 0.4 GB"):
        memory.require(4.5e8, "this")


def test_a_quota_of_time_limits_the_cores_and_slurm_the_memory(system, monkeypatch):
    system({"proc/cgroup": "0::/a/b\n", "a/cpu.max": "50000 100000\n", "a/b/cpu.max": "max 100000\n"})
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert (host.cores(), host.free_memory()) == (1, 300 * 2**20)


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options)


def test_the_import_and_the_help_load_neither_numpy_nor_scipy():
    code = """
import contextlib, sys, msso_fast.cli
with contextlib.suppress(SystemExit):
    msso_fast.cli.main(["--help"])
assert not {"numpy", "scipy"} & set(sys.modules)
assert all(getattr(msso_fast, name) is not None for name in msso_fast.__all__) and "solve" in dir(msso_fast)
"""
    assert "Reconstruct every slice" in python(code).stdout


def test_it_runs_without_posix_calls_or_kernels_and_says_so_once(tmp_path):
    code = """
import os, sys, scipy.linalg, scipy.optimize, scipy.io, threadpoolctl, concurrent.futures.thread
for name in ("sysconf", "register_at_fork", "sched_getaffinity"):
    vars(os).pop(name, None)
sys.modules["resource"] = sys.modules["msso_fast.kernels._baseline"] = None
import msso_fast as mf
from msso_fast.core import memory
memory.require(1e9, "this")
for _ in range(2):
    mf.save("fit.npz", mf.solve([[1, 0], [0, 2]], [0, 4], 1))
print(mf.load("fit.npz").weights.tolist())
"""
    done = python(code, cwd=tmp_path, env=os.environ | {"PYTHONWARNINGS": "always::UserWarning"})
    assert done.stdout == "[[0.0, 2.0]]\n" and done.stderr.count("runs on NumPy") == 1
