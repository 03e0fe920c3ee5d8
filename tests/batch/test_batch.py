import csv
import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import distributed
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, get_task_stream
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

import msso_fast as mf
from msso_fast.batch.plan import read_job_file
from msso_fast.batch.runner import local_cluster
from msso_fast.batch.summary import write_summary
from msso_fast.cli import main
from tests.problems import to_kspace

JOBS = """command = "spokes"
inputs = ["maps/*.npz"]
output = "{output}"

[options]
fov = "24cm"
starts = {starts}

[grid]
spokes = [2, 3]
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "maps").mkdir()
    head = mf.simulate.head((24, 24))
    for i in range(6):
        np.savez(tmp_path / "maps" / f"sübject {i}.npz", b1=np.roll(head.b1, i, axis=1), mask=head.mask)
    return tmp_path


def job_file(study, output="out", starts=10):
    (path := study / f"{output}.toml").write_text(JOBS.format(output=output, starts=starts))
    return path


def statuses(rows):
    return [row["status"] for row in rows]


def summary(folder):
    with open(folder / "summary.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    raise TimeoutError


def assert_equals_a_serial_run(study, starts):
    serial = mf.run_batch(job_file(study, "serial", starts), workers=0)
    assert [float(row["nrmse"]) for row in summary(study / "out")] == [row["nrmse"] for row in serial]
    for row in serial:
        found, expected = (mf.load(study / folder / f"{row['job']}.npz") for folder in ("out", "serial"))
        np.testing.assert_array_equal(found.weights, expected.weights)


def test_a_bad_subject_stops_nothing_and_a_rerun_redoes_only_what_changed(study):
    (study / "maps" / "=bad.npz").write_bytes(b"not an archive")
    assert main(["batch", str(job_file(study)), "--workers", "0"]) == 1
    rows = summary(study / "out")
    assert statuses(rows) == ["failed"] * 2 + ["done"] * 12
    assert rows[0]["job"] == "'=bad_spokes-2" and "damaged" in rows[0]["error"]
    (study / "maps" / "=bad.npz").unlink()
    np.savez(study / "maps" / "sübject 0.npz", b1=mf.simulate.head((24, 24)).b1)
    (study / "out" / "sübject 5_spokes-3.npz").write_bytes(b"spoilt")
    again = mf.run_batch(job_file(study), workers=0)
    assert statuses(again) == ["done"] * 2 + ["skipped"] * 9 + ["done"] and again[4]["nrmse"] == float(rows[6]["nrmse"])
    assert set(statuses(mf.run_batch(job_file(study, starts=11), workers=0))) == {"done"}


def test_slices_and_files_beside_each_subject(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    head = mf.simulate.head((12, 12, 4), 4)
    for name in "ab":
        Path(name).mkdir()
        mf.save(f"{name}/b1.npy", head.b1)
        mf.save(f"{name}/b1_mask.npy", head.mask)
    options = {"fov": [0.24, 0.24], "mask": "{dir}/{stem}_mask.npy", "seq": True, "flip": 10}
    rows = mf.run_batch(
        {"command": "spokes", "inputs": "*/b1.npy", "options": options, "grid": {"slice": [1, 2]}}, workers=0
    )
    assert rows[3]["nrmse"] == pytest.approx(mf.design_spokes(head.b1[..., 2], head.mask[..., 2], 0.24, flip=10).nrmse)
    assert len(list(Path("results").glob("*.seq"))) == 4


def test_the_labs_own_scheduler_survives_a_killed_worker(study):
    dask, address = [sys.executable, "-m", "dask"], ["--scheduler-file", str(study / "scheduler.json")]
    local = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard", *address]
    commands = [[*dask, "scheduler", "--port", "0", *local]] + [
        [*dask, "worker", "--nthreads", "1", "--no-nanny", *local]
    ] * 2
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with distributed.Client(scheduler_file=address[1], timeout=120) as client:
            client.wait_for_workers(2, timeout=120)

            def kill_a_worker(done):
                if done > 0.2:
                    processes[2].kill()

            rows = mf.run_batch(job_file(study, starts=600), client, progress=kill_a_worker)
            assert "failed" not in statuses(rows) and processes[2].wait(10) == -signal.SIGKILL
            assert main(["batch", str(study / "out.toml"), "--scheduler", client.scheduler.address]) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert_equals_a_serial_run(study, 600)


def test_a_killed_command_resumes_and_its_cluster_listens_only_on_loopback(study):
    command = [sys.executable, "-m", "msso_fast", "batch", job_file(study, starts=2000), "--workers", "2"]
    with psutil.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: list(study.glob("out/.records/*.json")))
            children = process.children(recursive=True)
            sockets = [s for p in (process, *children) for s in p.net_connections() if s.status == psutil.CONN_LISTEN]
        finally:
            process.kill()
    assert len(sockets) >= 4 and {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    wait_for(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children))
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    assert set(statuses(summary(study / "out"))) == {"done", "skipped"}
    assert_equals_a_serial_run(study, 2000)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_job_file_from_windows_reads_the_same(study, encoding):
    (study / "windows.toml").write_bytes(job_file(study).read_text().replace("\n", "\r\n").encode(encoding))
    assert read_job_file(study / "windows.toml") == read_job_file(study / "out.toml")


@given(st.text('=+-@\t\r\n ,"a1é', max_size=6))
def test_no_text_in_the_summary_is_a_formula_and_none_is_lost(tmp_path_factory, text):
    folder = tmp_path_factory.mktemp("summary")
    write_summary(folder / "summary.csv", [{"job": text, "cost": -1.5}])
    (row,) = summary(folder)
    assert (
        row["job"] in (text, "'" + text) and not row["job"].lstrip().startswith(tuple("=+-@")) and row["cost"] == "-1.5"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"command": "spoke"}, "command must be one of"),
        ({"options": {"spoks": 3}}, "did you mean 'spokes'"),
        ({"options": {"spokes": "three"}}, "type int"),
        ({"options": {"plot": "a.png"}}, "true or false"),
        ({"grid": {"spokes": 3}}, "list of values"),
        ({"grid": {"spokes": [3, 3]}}, "given twice"),
        ({"inputs": ["*.gone"]}, "nothing matches"),
        ({"inputs": ["maps/sübject 0.npz"], "output": "maps"}, "also an input"),
        ({"output": "maps"}, "also an input"),
        ({"command": "waveform"}, "target and gradient"),
    ],
)
def test_a_bad_job_file_is_refused_before_any_work(study, change, message, monkeypatch):
    monkeypatch.chdir(study)
    with pytest.raises(mf.InputError, match=message):
        mf.run_batch({"command": "spokes", "inputs": ["maps/*.npz"]} | change, workers=0)
    assert os.listdir() == ["maps"]


def test_the_slices_of_one_file_go_to_several_workers_and_come_back_as_one_image(tmp_path):
    images = np.array([mf.simulate.random_ellipses((32, 30), seed=seed) for seed in range(6)])
    kspace = to_kspace(images, 2) * mf.simulate.variable_density((32, 30), 0.6)
    np.save(tmp_path / "k.npy", kspace)
    spec = {"command": "recon", "inputs": str(tmp_path / "k.npy"), "output": str(tmp_path / "out"), "format": "npy"}
    spec["options"] = {"axes": "slice,x,y", "method": "tv"}
    with local_cluster(2) as cluster, Client(cluster) as client, get_task_stream(client) as stream:
        assert mf.run_batch(spec, client)[0]["status"] == "done"
    parts = [task for task in stream.data if str(task["key"]).startswith("run_part")]
    assert len(parts) == 6 and len({task["worker"] for task in parts}) == 2
    np.testing.assert_allclose(np.load(tmp_path / "out/k.npy"), mf.reconstruct(kspace, "tv", axes="slice,x,y").image)
    assert mf.run_batch(spec, workers=0)[0]["status"] == "skipped"


def test_a_local_batch_leaves_the_process_as_it_found_it(study):
    def state():
        loggers = [logging.getLogger(name).level for name in ("", "distributed")]
        return dict(os.environ), loggers, threadpool_info(), np.random.get_state()[1].tolist()  # noqa: NPY002

    mf.run_batch(jobs := job_file(study), workers=0)
    before = state()
    mf.run_batch(jobs, workers=1)
    assert state() == before


def test_a_job_too_large_for_its_worker_is_refused_and_the_worker_lives():
    def work():
        return mf.zero_filled(np.ones(5), coords=np.full((5, 2), 1000))

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        mock.patch.dict(os.environ),
        LocalCluster(n_workers=1, **options) as cluster,
        Client(cluster) as client,
        pytest.raises(mf.InputError, match=r"but there is 0\.\d+ GB"),
    ):
        client.submit(work).result()


def test_pulses_are_simulated_on_several_subjects(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    head = mf.simulate.head((12, 12), 4)
    mf.save("pulse.npz", pulse := mf.design_spokes(head.b1, head.mask, head.fov, flip=10))
    for name, gain in (("same", 1), ("weak", 0.5)):
        mf.save(f"{name}.npz", {"b1": gain * head.b1, "mask": head.mask, "fov": head.fov})
    options = {"pulse": "pulse.npz", "b1_unit": "T/V"}
    rows = mf.run_batch({"command": "simulate", "inputs": ["same.npz", "weak.npz"], "options": options}, workers=0)
    halved = np.sqrt(np.mean((pulse.flip_angles[pulse.mask] / 20 - 1) ** 2))
    assert [row["nrmse"] for row in rows] == pytest.approx([pulse.nrmse, halved], abs=0.001)


def test_ctrl_c_at_a_terminal_ends_a_batch_with_one_line(tmp_path):
    head = mf.simulate.head((24, 24))
    (tmp_path / "maps").mkdir()
    for number in range(20):
        np.savez(tmp_path / f"maps/s{number}.npz", b1=head.b1, mask=head.mask)
    (tmp_path / "jobs.toml").write_text(JOBS.format(output="results", starts=20000))
    command = [sys.executable, "-m", "msso_fast", "batch", "jobs.toml", "--workers", "2"]
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, **options)
    while process.poll() is None and not list(tmp_path.glob("results/*.npz")):
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate(timeout=60)[1] == "msso: interrupted\n" and process.returncode == 130
    assert "not run" in (tmp_path / "results/summary.csv").read_text("utf-8-sig")
