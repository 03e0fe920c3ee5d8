"""Spreads the jobs of a batch over a Dask cluster."""

import logging
import os
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from ..core import checks
from ..core.arguments import checks_keywords
from ..core.atomic import PARTIAL
from ..core.errors import InputError
from ..core.extras import optional
from ..io.files import PathLike
from ..jobs.job import Job
from ..kernels import Progress, Run
from ..kernels.threads import default_threads
from .ledger import failure, join, run_once, run_part
from .plan import plan, read_job_file
from .summary import write_summary

SUMMARY = "summary.csv"
_RECORDS = ".records"
_ABANDONED = 3600  # seconds after which a partial file has no writer


@checks_keywords()
def run_batch(
    jobs: PathLike | Mapping[str, Any],
    client: Any = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = False,
) -> list[dict[str, Any]]:
    """Run a command on every input and every point of a grid, and write `summary.csv` beside the results.

    A job that fails does not stop the others. A job whose inputs, settings and outputs are unchanged is skipped.
    In a script, call this under `if __name__ == "__main__":`, as Dask's local workers import the script.

    Args:
        jobs: A TOML job file, or the same as a dict.
        client: A Dask `Client`, whose workers see the same files.
        scheduler: Or the address of a Dask scheduler.
        workers: Otherwise, the processes of a local cluster on loopback; the default is one for each core. 0 runs
            the jobs here, one after another, without Dask.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        One row for each job: its name, input, values from the grid, status, and figures or error.

    Raises:
        InputError: An argument cannot be used.
    """
    if sum(given is not None for given in (client, scheduler, workers)) > 1:
        raise InputError("give only one of client, scheduler and workers")
    workers = default_threads() if workers is None else checks.integer("workers", workers, 0, 4096)
    if isinstance(jobs, Mapping):
        tasks, folder = plan(jobs, Path.cwd())
    else:
        tasks, folder = plan(read_job_file(jobs), Path(jobs).absolute().parent)
    _prepare(folder)
    calls = [(task.job, folder / _RECORDS / f"{task.name}.json") for task in tasks]
    rows = [{"job": task.name, **task.labels, "status": "not run"} for task in tasks]
    splits = type(tasks[0].job).parts is not Job.parts
    if not splits:
        workers = min(workers, len(tasks))
    outcomes = _on_dask(calls, client, scheduler, workers) if workers else _in_turn(calls)
    with Run("batch", progress=progress) as run, outcomes as finished:
        try:
            for done, (index, outcome) in enumerate(finished, start=1):
                rows[index] |= {name: value for name, value in outcome.items() if name not in tasks[index].labels}
                run.report(done / len(rows))
        finally:
            write_summary(folder / SUMMARY, rows)
    return rows


def _prepare(folder: Path) -> None:
    try:
        (folder / _RECORDS).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the output folder {folder}: {error.strerror}") from None
    for path in [*folder.glob(PARTIAL + "*"), *(folder / _RECORDS).glob(PARTIAL + "*")]:
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - _ABANDONED:
                path.unlink()


@contextmanager
def _in_turn(calls: list[Any]) -> Iterator[Iterator[tuple[int, dict[str, Any]]]]:
    yield ((index, run_once(*call)) for index, call in enumerate(calls))


@contextmanager
def _on_dask(
    calls: list[Any], client: Any, scheduler: str | None, workers: int
) -> Iterator[Iterator[tuple[int, dict[str, Any]]]]:
    distributed = optional("distributed", "cluster")
    with ExitStack() as stack:
        if client is None:
            address = scheduler or stack.enter_context(local_cluster(workers))
            try:
                client = stack.enter_context(distributed.Client(address, timeout=10, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        futures = {future: i for i, future in enumerate(client.map(run_once, *zip(*calls), split=True, pure=False))}
        stack.callback(lambda: client.cancel(list(futures)))

        def finished() -> Iterator[tuple[int, dict[str, Any]]]:
            waiting = distributed.as_completed(futures, loop=client.loop)
            for future in waiting:
                outcome = _outcome(future)
                if outcome["status"] != "split":
                    yield futures[future], outcome
                    continue
                index = futures[future]
                job, record = calls[index]
                parts = [client.submit(run_part, job, part, pure=False) for part in outcome["parts"]]
                joined = client.submit(join, job, record, outcome["cause"], parts, pure=False)
                futures[joined] = index
                waiting.add(joined)

        yield finished()


def _outcome(future: Any) -> dict[str, Any]:
    try:
        return future.result()
    except Exception as error:  # such as a job that kills each worker that takes it
        return failure(error)


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """Single-threaded worker processes. Every port, those of the dashboards too, is on loopback."""
    distributed = optional("distributed", "cluster")
    dask = optional("dask", "cluster")
    # Dask's profiler, and its way of handing freed memory back at once, each take time from short jobs.
    settings = {
        "distributed.worker.profile.enabled": False,
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 1 << 28,
        "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 1 << 25,
        "distributed.admin.tick.interval": "500ms",
    }
    with _environment_kept(), ExitStack() as stack:
        with _environment_kept(), dask.config.set(settings), _deaf_to_ctrl_c():
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,  # a job's failure is in its row
            )
            stack.enter_context(cluster)
        yield cluster


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal sends Ctrl-C to every process. Those that start in here never get it, and are ended by this one."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it later would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Dask sets its workers' variables, such as OMP_NUM_THREADS, in this process whenever it starts one."""
    names = optional("dask", "cluster").config.get("distributed.nanny.pre-spawn-environ", {})
    before = {
        name: os.environ.get(name) for name in (*names, "MALLOC_MMAP_THRESHOLD_", "PYTHONHASHSEED", "__DASK_PARENT_PID")
    }
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
