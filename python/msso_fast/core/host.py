"""The memory and the cores that this process may use, on any system."""

import ctypes
import functools
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

PROC = Path("/proc/self")
CGROUPS = Path("/sys/fs/cgroup")
_DASK_SHARE = 0.95  # of a worker's limit, at which Dask ends it


def free_memory() -> float:
    """Bytes: the least that the machine, any control group, Slurm, a Dask worker and `ulimit` leave."""
    mapped, resident = _own_memory()
    limits = [_machine_memory(), _slurm_memory(), _dask_memory()]
    left = [min(limits) - resident]
    for folder in _control_groups("memory"):
        for name, counter in (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss")):
            with suppress(OSError, ValueError):
                left.append(int((folder / name).read_text()) - max(_statistic(folder, counter), resident))
    with suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, resident)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left.append(limit - used)
    return max(min(left), 0)


def cores() -> int:
    """Those that this process may run on, or fewer if a control group limits its time."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(count, _quota()))


@functools.cache
def _quota() -> float:
    quotas = [math.inf]
    for folder in _control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                text = " ".join((folder / name).read_text() for name in names)
                time, period = map(int, text.split())
                if time > 0:
                    quotas.append(time / period)
    return min(quotas)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folder of this process's group and those above it, as a limit on any of them holds."""
    entries = ["0::/", f"1:{controller}:/"]
    with suppress(OSError):
        entries += (PROC / "cgroup").read_text().splitlines()
    for _, controllers, path in (entry.split(":", 2) for entry in entries):
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            yield from (CGROUPS / controllers / folder for folder in (group, *group.parents))


def _statistic(folder: Path, name: str) -> int:
    with suppress(OSError, ValueError, KeyError):
        lines = (folder / "memory.stat").read_text().splitlines()
        counters = dict(line.split() for line in lines)
        return int(counters[name])
    return 0


def _own_memory() -> tuple[int, int]:
    """Address space, and resident memory that no file backs. Only Linux tells."""
    with suppress(OSError, ValueError, AttributeError):
        page = os.sysconf("SC_PAGE_SIZE")
        mapped, resident, shared, *_ = map(int, (PROC / "statm").read_text().split())
        return page * mapped, page * (resident - shared)
    return 0, 0


def _machine_memory() -> float:
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    status = (ctypes.c_uint64 * 8)(64)  # Windows' MEMORYSTATUSEX: its own size first, and the total second
    windows = getattr(ctypes, "windll", None)
    return status[1] if windows and windows.kernel32.GlobalMemoryStatusEx(status) else math.inf


def _slurm_memory() -> float:
    """Some sites enforce it by polling, and not by a control group."""
    per_node = os.environ.get("SLURM_MEM_PER_NODE", "")
    per_cpu = os.environ.get("SLURM_MEM_PER_CPU", "")
    cpus = os.environ.get("SLURM_CPUS_ON_NODE", "")
    megabytes = 0
    if per_node.isdigit():
        megabytes = int(per_node)
    elif per_cpu.isdigit() and cpus.isdigit():
        megabytes = int(per_cpu) * int(cpus)
    return megabytes * 2**20 or math.inf


def _dask_memory() -> float:
    # Not `get_worker`, which fails on the threads that a task starts.
    worker_class = getattr(sys.modules.get("distributed"), "Worker", None)
    workers = list(getattr(worker_class, "_instances", ()))
    limits = [worker.memory_manager.memory_limit for worker in workers if worker.status.name in ("running", "paused")]
    return _DASK_SHARE * min(filter(None, limits), default=math.inf)
