"""The verifier finds each way in which a pulse can be broken, and its figures are those of independent simulations."""

import json
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.linalg

import msso_fast as mf
from msso_fast.kernels import Run
from msso_fast.pulse.maps.subject import checked_subjects
from msso_fast.pulse.problem.problem import PulseProblem
from msso_fast.pulse.verifier.refusal import Unmet
from msso_fast.pulse.verifier.simulation import nerve_stimulation
from msso_fast.pulse.verifier.verdict import verify
from tests.problems import shared_file
from tests.pulse import physics, simulation
from tests.pulse.cases import heart_case, large_tip_case, living_head, read_back, simulated_head

SLICE, VOLUME = simulated_head((14, 14)), simulated_head((10, 10, 8))
UNIFORM = {"b1": np.full((1, 2, 2, 2), 1e-6 + 0j), "mask": None, "fov": 0.01}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::msso_fast.ConvergenceWarning")


@pytest.fixture(scope="module")
def spokes():
    return mf.design_spokes(**SLICE, spokes=2, flip=20).waveforms()


def hard_pulse(flip, samples, before=0, after=0):
    rf = np.pad(np.full(samples, flip / (360 * mf.GAMMA_BAR * 1e-6 * samples * 1e-5)), (before, after))
    return mf.Waveforms(rf, np.zeros((len(rf), 3)), 1e-5, flip=flip)


def test_a_sound_pulse_has_no_finding(spokes, recwarn):
    found = mf.assess(spokes, **SLICE)
    assert found.fit_for_use and not found.cautions and not recwarn


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"scanner": mf.Scanner(max_rf=50)}, {}, "limit on peak RF"),
        ({}, {"limits": mf.Limits(max_power=10)}, "limit on power"),
        ({}, {"limits": mf.Limits(max_channel_power=10)}, "limit on channel power"),
        ({"limits": mf.Limits(q=np.eye(8), max_sar=10)}, {}, "limit on local SAR"),
        ({"scanner": mf.Scanner(max_gradient=0.01)}, {}, "max_gradient"),
        ({"scanner": mf.Scanner(max_slew=50)}, {}, "max_slew"),
        ({}, {"duration": 1e-3}, "beyond its duration"),
        ({}, {"limits": mf.Limits(repetition_time=1e-3)}, "beyond its repetition time"),
        ({"flip": 30}, {}, "gives 19.* degrees, not 30"),
        ({"flip": 15}, {}, "not 15"),
        ({"suppress": -1000.0}, {}, "does not spare"),
    ],
)
def test_each_broken_limit_is_a_fault(spokes, change, options, words):
    with pytest.warns(UserWarning, match=words):
        found = mf.assess(replace(spokes, **change), **SLICE, **options)
    assert not found.fit_for_use and len(found.faults) == 1


def test_one_per_cent_beyond_a_limit_is_a_fault_and_no_design_leaves_with_it(spokes):
    scanner = mf.Scanner(max_rf=abs(spokes.rf).max() / 1.01)
    assert "limit on peak RF" in mf.assess(replace(spokes, scanner=scanner), **SLICE).faults[0]
    subjects = checked_subjects(SLICE["b1"], SLICE["mask"], SLICE["fov"], None, None, None)
    problem = PulseProblem.checked(subjects, Run("test"), flip=20, scanner=scanner)
    careless = SimpleNamespace(problem=problem, free_gain=1.0, waveforms=lambda: replace(spokes, scanner=scanner))
    with pytest.raises(Unmet, match=r"1\.01 times the limit on peak RF"):
        verify(careless)


@pytest.mark.parametrize(("stray", "is_fault"), [(0.02, False), (0.1, True)])
def test_a_second_slice_is_a_fault_from_a_twentieth_of_the_first(stray, is_fault):
    """It lies 40 mm away. A small tip takes Mz as the square of its angle."""
    waves = mf.design_spokes(**SLICE, spokes=1, flip=10, subpulse=mf.SubPulse(2e-3)).waveforms()
    cycles = mf.GAMMA_BAR * 0.04 * np.cumsum(waves.gradient[:, 2]) * waves.dt
    found = mf.assess(replace(waves, rf=waves.rf * (1 + np.sqrt(stray) * np.exp(2j * np.pi * cycles))), **SLICE)
    assert found.stray == pytest.approx(stray, abs=0.015)
    assert any("not selective" in words for words in found.faults) == is_fault


def test_a_hole_is_a_fault(spokes):
    b1 = SLICE["b1"].copy()
    b1[:, 5:8, 5:7] *= 0.1
    assert "hole: 6 voxels" in " ".join(mf.assess(spokes, **SLICE | {"b1": b1}).faults)


def test_the_free_refocusing_of_version_0_3_is_not_a_slice():
    waves = mf.load(Path(__file__).parents[2] / "io" / "format_3" / "free_refocusing.npz")
    case = SLICE | {"b1": 120e-9 * mf.simulate.coil_array((14, 14))}
    with pytest.warns(UserWarning, match="not selective"):
        found = mf.assess(waves, **case)
    assert found.leakage < 0.01 and found.stray > 0.5 and not found.fit_for_use
    assert found.stray == pytest.approx(simulation.stray(waves, case, every=6), rel=0.15)


def test_bipolar_spokes_off_centre_get_a_caution_for_a_late_gradient_and_a_fault_for_their_carrier():
    affine = mf.Geometry.centred(0.24, (14, 14)).affine + 0.1 * np.outer(np.eye(4)[2], np.eye(4)[3])
    case = SLICE | {"fov": mf.Geometry(affine)}
    with pytest.warns(mf.CautionWarning, match="2 µs late"):
        waves = mf.design_spokes(**case, spokes=2, flip=10).waveforms()
    late = replace(waves, gradient=np.roll(waves.gradient, round(2e-6 / waves.dt), axis=0))
    where = SLICE["b1"][:, SLICE["mask"]], physics.voxel_places(affine, SLICE["mask"]), SLICE["b0"][SLICE["mask"]]
    assert mf.assess(waves, **case).late_nrmse == pytest.approx(physics.nrmse(physics.played(late, *where), 10), 0.01)
    assert "carrier" in mf.assess(replace(waves, scanner=mf.Scanner(max_carrier=1e5)), **case).faults[0]
    flyback = mf.design_spokes(**case, spokes=2, flip=10, subpulse=mf.SubPulse(flyback=True))
    assert not mf.assess(flyback.waveforms(), **case).cautions


def test_a_pulse_that_off_resonance_or_b1_ruins_gets_a_caution():
    assert "within 100 Hz" in mf.assess(hard_pulse(10, 800), **UNIFORM).cautions[0]
    wound_up = replace(hard_pulse(360 + 30, 100), flip=30)
    assert any("10% more or less" in words for words in mf.assess(wound_up, **UNIFORM).cautions)


def test_nerve_stimulation_follows_the_law_of_rheobase_and_chronaxie():
    """IEC 60601-2-33: a ramp of t stimulates at 20 T/s · (1 + 0.36 ms / t). The weights are as PulCeq quotes them."""
    ramp = 150 * 1e-5 * (np.arange(40) + 0.5)
    for axis, weight in enumerate((0.8, 1.0, 0.7)):
        gradient = np.outer(np.concatenate([ramp, np.linspace(0.06, 0, 2000)]), np.eye(3)[axis])
        waves = replace(hard_pulse(10, 10, after=2030), gradient=gradient)
        wanted = weight * 150 * 0.2 / (20 * (1 + 0.36 / 0.4))
        assert mf.assess(waves, **UNIFORM).stimulation == pytest.approx(wanted, rel=0.02)
    on_its_side = replace(waves, gradient=waves.gradient[:, [1, 2, 0]], frame="PLI", on_scanner=True)  # y points left
    assert nerve_stimulation(on_its_side) == pytest.approx(0.8 * wanted / weight, rel=0.02)
    with pytest.warns(mf.CautionWarning, match="nerve stimulation"):
        mf.assess(replace(waves, scanner=mf.Scanner(rheobase=10)), **UNIFORM)


def test_relaxation_is_that_of_the_bloch_equations():
    found = mf.assess(hard_pulse(180, 400), **UNIFORM, t2=0.01)
    my, mz = scipy.linalg.expm(4e-3 * np.array([[-100, np.pi / 4e-3], [-np.pi / 4e-3, 0]])) @ [0, 1]
    assert (found.relaxed_mz, found.relaxed_length) == pytest.approx((mz, np.hypot(my, mz)), abs=1e-3)
    assert mf.assess(hard_pulse(180, 200), **UNIFORM).relaxed_mz is None


@pytest.mark.parametrize(
    ("flip", "use", "centre"),  # a 90 degree rectangle of length t dephases as for 2 t / π
    [(5, None, 0.8e-3), (90, None, 1.3e-3 - 2e-3 / np.pi), (180, "refocusing", 0.8e-3), (180, None, 0.8e-3)],
)
def test_the_centre_of_a_hard_pulse_is_its_closed_form(flip, use, centre):
    waves = replace(hard_pulse(flip, 100, 30, 70), use=use)
    assert mf.assess(waves, **UNIFORM).centre == pytest.approx(centre, abs=2e-6)
    assert "echo times will be off" in mf.assess(replace(waves, centre=1.2e-3), **UNIFORM).cautions[0]


@pytest.mark.parametrize("design", ["spokes", "free"])
@pytest.mark.parametrize("options", [{"flip": 90}, {"flip": 180, "use": "refocusing"}], ids=["90", "180"])
@pytest.mark.parametrize("offset", [0.0, 0.02])
def test_every_export_has_the_true_centre(design, options, offset, tmp_path):
    affine = mf.Geometry.centred(0.24, (14, 14)).affine + offset * np.outer(np.eye(4)[2], np.eye(4)[3])
    case = SLICE | {"fov": mf.Geometry(affine), "duration": 5e-3} | options
    waves = (
        mf.optimal_control(**case, effort=0.3) if design == "free" else mf.design_spokes(**case, spokes=2).waveforms()
    )
    maps, places, b0 = simulation.voxels(**SLICE, every=2)
    where = maps, places + [0, 0, offset], b0
    assert waves.centre == pytest.approx(simulation.centre(waves, *where), abs=1e-4)

    waves.write_pulseq(tmp_path / "p.seq")
    waves.write_ini(tmp_path / "p.ini")
    times = read_back(tmp_path / "p.seq").rf_times()
    (in_seq,) = times[0] + times[2]
    text = (tmp_path / "p.ini").read_text()
    in_ini = (
        float(re.search(r"Asymmetry = (\S+)", text)[1]) * int(re.search(r"GradientSamples = (\d+)", text)[1]) * 1e-5
    )
    for read, stated in ((mf.read_pulseq(tmp_path / "p.seq"), in_seq), (mf.read_ini(tmp_path / "p.ini"), in_ini)):
        assert read.use == waves.use and read.centre == pytest.approx(stated, abs=1e-6)
        assert stated == pytest.approx(simulation.centre(read, *where), abs=1e-4)


def test_asymmetry_counts_the_ramp_that_export_puts_in_front(tmp_path):
    waves = replace(hard_pulse(10, 20), gradient=np.tile([0.02, 0, 0], (20, 1)), centre=1e-4)
    waves.write_ini(tmp_path / "p.ini")
    read = mf.read_ini(tmp_path / "p.ini")
    assert read.centre == pytest.approx((np.flatnonzero(read.rf[0]).mean() + 0.5) * 1e-5, abs=1e-6)


@pytest.mark.parametrize("name", ["head_8ch", "liver_8ch", "heart_8ch"])
@pytest.mark.parametrize("options", [{"flip": 90}, {"use": "inversion"}, {"use": "refocusing"}], ids=str)
def test_free_slices_of_measured_maps_are_slices(name, options):
    if name == "head_8ch":
        case = living_head(name, 4)
    else:
        whole = large_tip_case(name) if name == "liver_8ch" else heart_case()[0]
        case = {key: whole.get(key) for key in ("b1", "mask", "fov", "b0")}
    waves = mf.optimal_control(**case, **options, duration=5e-3 if "use" in options else 3e-3)
    assert simulation.stray(waves, case, every=case["mask"].sum() // 8) <= 0.05
    if name == "head_8ch" and waves.use == "refocusing":
        assert simulation.refocusing(waves, case, every=9)[0] >= 0.92


def test_an_inner_volume_says_that_nothing_is_known_beyond_the_maps():
    with pytest.warns(mf.AssumptionWarning, match="nothing is known beyond the maps"):
        mf.design_spokes(**VOLUME, target=np.indices((10, 10, 8))[0] < 5)


@pytest.mark.parametrize("flags", [[], ["--slice", 4, "--repetition-time", "50ms"], ["--slice", 1, "--spokes", 1]])
def test_the_report_is_short_and_leads_with_what_was_designed(flags, capsys, msso):
    maps = shared_file("b1/head_8ch/AdjDataUser.mat")
    command = "spokes", maps, *flags, "--seq", "p.seq", "--ini", "p.ini", "-o", "p.npz"
    mf.cli.main([str(word) for word in command])
    lines = capsys.readouterr().out.splitlines()
    assert re.fullmatch(
        r"(3 kT-points, non-selective|(3 spokes|a shim), selecting 5 mm), 10°, \S+ ms: .* use", lines[0], re.I
    )
    assert len(lines) <= (27 if "--spokes" in flags else 24)
    assert [line for line in lines if line.isalpha()] == ["result", "robustness", "hardware", "files", "assumed"]
    assert any("must be transversal" in line for line in lines)


def test_the_json_keeps_its_keys_and_verbose_has_the_rest(msso):
    released = (
        "nrmse cp_nrmse shim_nrmse mean_flip flip_sd min_flip max_flip first_percentile b0_tolerance band band_nrmse "
        "fat_nrmse weak_nrmse strong_nrmse slice_offset slice_width signal_spread power cost duration peak_rf "
        "peak_power mean_power peak_rf_share rf_unit left_out converged assumptions"
    )
    assert set(released.split()) <= json.loads(msso("spokes", "--json")).keys()
    assert "error in fat" in msso("spokes", "--verbose") and "error in fat" not in msso("spokes")
