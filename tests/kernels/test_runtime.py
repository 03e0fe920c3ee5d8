"""Backends, threads, forks and Ctrl-C."""

import multiprocessing
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

import msso_fast as mf
from msso_fast.kernels import instruction_sets
from tests.marks import posix_only
from tests.problems import sparse_problem, to_kspace


def work(threads=2):
    head = mf.simulate.head((24, 24))
    systems, data, _ = sparse_problem(0, 3, 40, 30)
    pulse = mf.design_spokes(head.b1, head.mask, head.fov, threads=threads)
    kspace = to_kspace(mf.simulate.shepp_logan((160, 160))) * mf.simulate.radial_lines((160, 160), 30)
    parts = [
        pulse.weights,
        mf.bloch(pulse.waveforms(), head.b1, head.fov, threads=threads)[0],
        mf.group_lasso(systems, data, 5.0, threads=threads).weights,
        mf.total_variation(kspace, tol=0.01, threads=threads).image,
    ]
    return np.concatenate([part.ravel() for part in parts])


def test_results_are_the_same_for_any_thread_count_and_from_concurrent_callers():
    before, expected = threadpool_info(), work(threads=1)
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(work, [1, 2, 3, 2]):
            np.testing.assert_array_equal(found, expected)
    assert threadpool_info() == before


@pytest.mark.parametrize("shape", [(200, 180), (36, 34, 32)])
def test_coil_maps_and_their_image_are_the_same_for_any_thread_count(shape):
    coils = mf.simulate.coil_array(shape, 3) * mf.simulate.shepp_logan(shape)
    mask = mf.simulate.variable_density(shape, 0.6)
    full = to_kspace(coils, len(shape)).astype(np.complex64)
    maps = [mf.coil_maps(full, threads=threads) for threads in (1, 3)]
    np.testing.assert_array_equal(*maps)
    images = [mf.total_variation(full, mask, maps[0], tol=0.01, threads=threads).image for threads in (1, 3)]
    np.testing.assert_array_equal(*images)


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_gives_the_same_results():
    expected = work()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(work).get(120), expected)


@given(st.sampled_from("CF"), st.sampled_from([1, -1, 2]), st.sampled_from(["<c8", ">c8", ">c16", "<f4", "<i2"]))
def test_any_layout_and_precision_goes_in_and_is_left_alone(order, step, dtype):
    systems, data, _ = sparse_problem(1, 2, 21, 13, complex_="c" in dtype)
    awkward = np.array(np.repeat(10 * systems, 2, axis=2), dtype, order=order)[:, :, ::step]
    awkward.flags.writeable = False
    clean = np.ascontiguousarray(awkward, systems.dtype)
    found, expected = mf.solve(awkward, data.tolist(), 3), mf.solve(clean, data, 3, backend="numpy")
    np.testing.assert_allclose(found.weights, expected.weights, atol=1e-10)
    assert found.weights.dtype == systems.dtype


@pytest.mark.parametrize("name", instruction_sets())
def test_show_config_names_the_chosen_instruction_set(name, monkeypatch, capsys):
    monkeypatch.setenv("MSSO_ISA", name)
    mf.show_config()
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("backend: native", f"instruction set: {name} ", "BLAS: ", "threads: "))


def test_without_the_compiled_module_numpy_takes_over_with_one_warning():
    script = (
        "import sys; sys.modules['msso_fast.kernels._baseline'] = None\n"
        "import msso_fast as mf\n"
        "for _ in range(2): print(mf.solve([[[1, 0], [0, 1]]], [1, 2], 1).support)\n"
        "mf.show_config()"
    )
    done = subprocess.run([sys.executable, "-W", "always", "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.startswith("[1]\n[1]\n") and "backend: numpy" in done.stdout
    assert done.stderr.count("runs on NumPy") == 1


@posix_only
def test_ctrl_c_stops_a_kernel_that_would_run_for_many_minutes():
    script = (
        "import numpy as np; from msso_fast.kernels import Run\n"
        "kernels, steps, voxels = Run('').kernels, 10**6, 10**6\n"
        "waves = np.ones((steps, 1), complex), np.ones((steps, 4))\n"
        "space = np.ones((1, voxels), complex), np.ones((4, voxels)), np.ones(voxels, complex), np.ones(voxels)\n"
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "print(flush=True); kernels.simulate_bloch(*waves, *space, 2)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()


def test_progress_rises_to_one(head):
    seen = []
    mf.design_spokes(head.b1, head.mask, head.fov, progress=seen.append)
    assert len(seen) > 3 and seen == sorted(seen) and seen[-1] == 1


@pytest.mark.parametrize("option", [{"backend": "gpu"}, {"threads": 0}, {"threads": 1.5}, {"progress": "yes"}])
def test_a_bad_execution_option_is_named(option):
    with pytest.raises(mf.InputError, match=next(iter(option))):
        mf.solve(np.eye(2), [1, 2], 1, **option)
