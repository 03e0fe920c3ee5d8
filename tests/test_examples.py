"""Runs each page's Python and shell blocks in order, in one scratch folder, and each script of examples/."""

import runpy
from pathlib import Path

import pypulseq
import pytest

import msso_fast as mf
from tests.pages import PAGES, ROOT, pictures, run_page
from tests.problems import shared_file


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.setattr(pypulseq.Opts, "default", pypulseq.Opts.default)
    pypulseq.Opts.reset_default()  # importing pypulseqpp changes its rasters
    monkeypatch.chdir(tmp_path)
    run_page(page)
    assert page.parent.name != "tutorials" or all(Path(name).exists() for name in pictures(page))


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_an_example_script_runs(script, capsys):
    runpy.run_path(script, run_name="__main__")
    assert capsys.readouterr().out.count("\n") == 4


def test_the_pulse_tutorial_is_right_for_measured_maps(tmp_path, monkeypatch):
    maps = mf.read_maps(shared_file("b1/head_8ch/AdjDataUser.mat")).slice(4)
    monkeypatch.setattr(mf.simulate, "head", lambda *_, **__: maps)
    monkeypatch.chdir(tmp_path)
    pulse = run_page(ROOT / "docs/tutorials/pulse.md")["pulse"]
    assert pulse.slab.offset == pytest.approx(-5e-3) and pulse.scanner.siemens
