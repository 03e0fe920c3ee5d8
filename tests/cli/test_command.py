import json
import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

import msso_fast as mf
from msso_fast.cli import main
from tests.marks import posix_only
from tests.problems import sparse_problem

EXTRAS = ["matplotlib", "clarabel", "finufft", "pywt", "h5py", "nibabel", "ismrmrd", "pypulseq", "dask", "distributed"]


def test_solve_reads_matlab_vectors_and_asks_where_the_systems_are(msso):
    systems, data, weights = sparse_problem(0, 2, 30, 12, noise=0)
    scipy.io.savemat("a.mat", {"F": systems.transpose(1, 2, 0), "d": data[:, None]})
    assert "--system-axis 2" in msso("solve", "a.mat", "a.mat", "-k", 3, status=2)
    figures = json.loads(msso("solve", "a.mat", "a.mat", "-k", 3, "--system-axis", 2, "-o", "fit.npz", "--json"))
    np.testing.assert_allclose(np.load("fit.npz")["weights"], weights, atol=1e-10)
    assert figures["residual_norm"] < 1e-10 and json.loads(msso("info", "fit.npz", "--json"))["settings"]["k"] == 3


@pytest.mark.parametrize("command", ["spokes", "waveform", "recon", "solve", "batch", "info"])
def test_each_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"example:\n  msso {command} " in capsys.readouterr().out


def test_importing_and_asking_for_help_load_no_extra():
    script = f"""
import sys, contextlib, msso_fast.cli
with contextlib.suppress(SystemExit): msso_fast.cli.main(["--help"])
sys.exit(" ".join(set({EXTRAS}) & set(sys.modules)) or 0)"""
    subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.DEVNULL)


def test_a_missing_extra_is_named_before_the_work(msso, monkeypatch):
    for name in EXTRAS:
        monkeypatch.setitem(sys.modules, name, None)
    for flags, extra in (
        ("--plot a.png", "plot"),
        ("--seq a.seq", "pulseq"),
        ("-o a.h5", "io"),
        ("--method socp", "socp"),
    ):
        assert f"msso-fast[{extra}]" in msso("spokes", *flags.split(), status=2)
    with pytest.raises(mf.MissingExtraError, match="nufft"):
        mf.zero_filled(np.ones(3), coords=np.full((3, 2), 4))
    assert not os.listdir()


@posix_only
def test_progress_shows_on_a_terminal_and_not_in_a_pipe():
    import termios

    command = [sys.executable, "-m", "msso_fast", "spokes"]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    os.write(terminal, b"end")
    assert b"%|" in os.read(screen, 4096)
    os.close(screen), os.close(terminal)


@pytest.mark.parametrize(
    "arguments",
    [
        ["info", "all.npz"],
        ["solve", "all.npz", "all.npz", "-k", 1],
        ["spokes", "all.npz:b1", "--mask", "all.npz:inside", "--fov", 0.2],
        ["recon", "all.npz:b1", "--maps", "all.npz:b1", "--coil-axis", 0, "--centre", "middle", "--method", "tv"],
    ],
)
def test_the_main_file_is_read_once_however_often_it_is_named(msso, monkeypatch, arguments):
    head = mf.simulate.head((12, 14), 2)
    np.savez("all.npz", b1=head.b1, inside=head.mask, systems=np.eye(5), data=np.ones(5))
    opened, format_of = [], mf.io.files.format_of
    monkeypatch.setattr(mf.io.files, "format_of", lambda path: opened.append(path.name) or format_of(path))
    msso(*arguments)
    assert opened.count("all.npz") == 1
