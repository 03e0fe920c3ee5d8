import re
from dataclasses import replace

import numpy as np
import pytest

import msso_fast as mf
from tests.problems import shared_file, spiral_case
from tests.pulse import files, physics

pytestmark = pytest.mark.filterwarnings("ignore::msso_fast.AssumptionWarning")
WAVES = mf.Waveforms(np.array([[1, 2j, -3], [4, 0, 5j]]), [[0, 0, 0], [1e-3, 0, 0], [0, 0, 0]], 1e-5, on_scanner=True)


def test_another_writers_file_is_read():
    path = shared_file("siemens/pTXRFPulse0.ini")
    waves, (rf, gradient, _) = mf.read_ini(path), files.ini_waveforms(path)
    assert waves.rf.shape == (8, 889) and waves.flip == 10 and waves.peak_rf == pytest.approx(116.506)
    np.testing.assert_allclose(waves.rf, rf)
    np.testing.assert_allclose(waves.gradient, gradient[:, [1, 0, 2]])


@pytest.mark.parametrize(("dt", "delay"), [(1e-5, 0), (4e-6, 0), (2e-5, 0), (1e-5, 14e-6)])
def test_a_smooth_waveform_plays_as_designed(dt, delay, tmp_path):
    case = spiral_case(12, 4, round(1.5e-3 / dt))
    case |= {"dt": dt, "gradient": case["gradient"] * 1e-5 / dt}
    scanner, mask = mf.Scanner(gradient_delay=delay), case["mask"]
    waves = mf.design_waveform(**case, scanner=scanner)
    with pytest.warns(mf.AssumptionWarning, match="array axes"):
        waves.write_ini(tmp_path / "p.ini")
    maps, places = case["b1"][:, mask], physics.voxel_places(mf.Geometry.centred(0.24, (12, 12)).affine, mask)
    wanted = physics.degrees(physics.played(waves, maps, places))
    rf, gradient, step = files.ini_waveforms(tmp_path / "p.ini")
    times = np.arange(len(gradient)) * step
    late = np.transpose([np.interp(times - delay, times, axis, 0) for axis in gradient.T])
    np.testing.assert_allclose(files.flip_angles((rf, -late, step), maps, places), wanted, atol=0.2)
    again = physics.played(mf.read_ini(tmp_path / "p.ini", scanner), maps, places)
    np.testing.assert_allclose(physics.degrees(again), wanted, atol=0.2)


@pytest.mark.parametrize("name", ["1e5", "007", "=SUM(A1)", "[Gradient]", "100% fat, Müller"])
def test_a_name_stays_text(name, tmp_path):
    WAVES.write_ini(tmp_path / "p.ini", name=name)
    assert mf.read_ini(tmp_path / "p.ini").settings["name"] == name
    np.testing.assert_allclose(files.ini_waveforms(tmp_path / "p.ini")[0], WAVES.rf, atol=1e-4)


def test_a_name_cannot_add_a_field(tmp_path):
    with pytest.raises(mf.InputError, match="one line"):
        WAVES.write_ini(tmp_path / "p.ini", name="a\nMaxAbsRF = 999")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_reads_the_same(encoding, tmp_path):
    replace(WAVES, scanner=(scanner := mf.Scanner(conjugate_drive=True))).write_ini(path := tmp_path / "p.ini")
    path.write_bytes(path.read_text().replace("\n", " \r\n").encode(encoding))
    np.testing.assert_allclose(mf.read_ini(path, scanner).rf, WAVES.rf, atol=1e-4)


def test_truncated_and_oversized_files_are_refused(tmp_path):
    WAVES.write_ini(path := tmp_path / "p.ini")
    text = path.read_text()
    cuts = [text[:end] for end in range(0, text.rindex("\t"), 7)]
    claims = [
        text.replace(f"\n{key} = ", f"\n{key} = 99999999") for key in ("Samples", "NUsedChannels", "GradientSamples")
    ]
    for damaged in (*cuts, *claims, text.replace("G[1]= 0", "G[1]= nan")):
        path.write_text(damaged)
        with pytest.raises(mf.InputError, match="truncated|not a pTXRFPulse"):
            mf.read_ini(path)
    with path.open("wb") as file:
        file.truncate(1 << 32)
    with pytest.raises(mf.InputError, match="larger than"):
        mf.read_ini(path)


def edited(tmp_path, **fields):
    waves = replace(WAVES, gradient=[[0, 0, 0], [1e-3, -5e-4, 0], [0, 0, 0]], flip=20)
    waves.write_ini(path := tmp_path / "p.ini")
    text = path.read_text()
    for key, value in fields.items():
        text = re.sub(rf"(?m)^({key}(\[0\] |\[1\]| ))=.*", rf"\1= {value}", text)
    path.write_text(text)
    return mf.read_ini(path)


def test_minus_one_means_not_given(tmp_path):
    waves = edited(tmp_path, NominalFlipAngle=-1, MaxAbsRF=-1)
    assert waves.flip is None and waves.peak_rf == pytest.approx(5, rel=1e-5)


@pytest.mark.parametrize(
    ("samples", "scale"), [("-1 1 0", "4 8 0"), ("-0.5 1 0", "4 8 0"), ("-0.5 1 0", "8"), ("-4 8 0", "4 8 0")]
)
def test_a_gradient_may_be_normalised_on_each_axis_or_on_all(samples, scale, tmp_path):
    np.testing.assert_allclose(edited(tmp_path, G=samples, MaxAbsGradient=scale).gradient[1], [8e-3, -4e-3, 0])


def test_a_gradient_that_the_scanner_cannot_play_is_not_written(tmp_path):
    for limit in ({"max_gradient": 9e-4}, {"max_slew": 90}):
        with pytest.raises(mf.InputError, match=next(iter(limit))):
            replace(WAVES, scanner=mf.Scanner(**limit)).write_ini(tmp_path / "p.ini")
