"""help() is enough to make any public call, and a slip of the pen gets the right word."""

import doctest
import inspect
import re
import subprocess
import sys

import numpy as np
import pytest

import msso_fast as mf
from msso_fast.cli import main
from msso_fast.jobs import JOBS, job_class
from tests.pages import ROOT

PUBLIC = {name: getattr(mf, name) for name in mf.__all__}
PUBLIC |= {f"{name}.{own}": getattr(PUBLIC[name], own) for name in ("plot", "simulate") for own in PUBLIC[name].__all__}
FUNCTIONS = [name for name, item in PUBLIC.items() if inspect.isfunction(item)]
CLASSES = [name for name, item in PUBLIC.items() if inspect.isclass(item) and not issubclass(item, BaseException)]
MAIN = "design_spokes optimal_control design_waveform reconstruct homotopic_l0 total_variation giraf solve maco"


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_every_argument_and_field_is_described_with_what_is_returned_and_raised(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    described = re.findall(r"^    \**(\w+):", text, re.MULTILINE)
    assert set(signature.parameters) <= set(described)
    if name in FUNCTIONS:
        assert signature.return_annotation is None or "Returns:" in text
        assert "." in name or not signature.parameters or "Raises:" in text
    assert "." in name or f"::: msso_fast.{name}\n" in (ROOT / "docs/api.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", [*MAIN.split(), "group_lasso"])
def test_the_example_of_a_main_function_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"mf": mf, "np": np}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.parametrize("name", ["design_spokes", "design_universal", "design_slices", "spokes_tradeoff"])
def test_a_misspelt_keyword_names_the_function_and_the_nearest_word(name):
    with pytest.raises(TypeError, match=rf"{name}\(\).*'slice_thicknes'; did you mean slice_thickness"):
        PUBLIC[name](None, None, 0.2, slice_thicknes=1)
    with pytest.raises(mf.InputError, match="reconstruct.*efort=; did you mean effort"):
        mf.reconstruct(np.ones((8, 8)), efort=1)


def test_a_mistyped_flag_gets_the_nearest_one_and_american_spelling_works(capsys, msso):
    assert main(["spokes", "--flp", "3"]) == 2 and "did you mean --flip?" in capsys.readouterr().err
    np.save("k.npy", np.fft.fft2(mf.simulate.shepp_logan((16, 16))))
    assert "zero-filled" in msso("recon", "k.npy", "--center", "corner", "--method", "zero-filled")


def test_the_usual_flags_come_first(capsys):
    with pytest.raises(SystemExit):
        main(["spokes", "--help"])
    text = capsys.readouterr().out
    assert text.index("usual options") < text.index("--flip") < text.index("the input:") < text.index("  --max-slew")


def test_a_plot_of_a_pulse_does_not_load_recon(tmp_path):
    script = "import sys; from msso_fast.cli import main; main(['spokes', '--plot', 'p.png']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True).stdout
    assert (tmp_path / "p.png").exists() and "msso_fast.recon" not in loaded


def test_every_flag_in_the_manual_exists():
    flags = {"--json", "--scheduler", "--workers", "--help", "--tr", "--nthreads"}
    flags |= {"--" + name.replace("_", "-") for command in JOBS for name in job_class(command).options()}
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    named = {flag for page in pages for flag in re.findall(r"[` ](--[a-z][\w-]+)", page.read_text(encoding="utf-8"))}
    assert len(named) > 50 and named <= flags
