"""Each limit on its own, at the place where a file leaves the library or a limit enters it."""

import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

import msso_fast as mf
from msso_fast.pulse.hardware.gradients import gradient_excess
from msso_fast.pulse.hardware.limits import left_by, with_max_sar
from tests.pulse import files

DT = 10e-6


def triangle(peak, rise):
    """Waveforms with a gradient that takes `rise` samples to its peak."""
    ramp = peak * (np.arange(rise) + 0.5) / rise
    gradient = np.outer(np.r_[ramp, ramp[::-1]], [1, 0, 0])
    return mf.Waveforms(np.ones((2, 2 * rise)), gradient, DT)


@pytest.mark.filterwarnings("ignore::msso_fast.AssumptionWarning")
@pytest.mark.parametrize("write", ["write_ini", "write_pulseq"])
@pytest.mark.parametrize(("limit", "needed"), [("max_gradient", 0.04 * 39.5 / 40), ("max_slew", 0.04 / (40 * DT))])
def test_no_file_is_written_beyond_the_gradients_limits(tmp_path, write, limit, needed):
    def written(share):
        waves = replace(triangle(0.04, 40), scanner=mf.Scanner(**{limit: share * needed}, hz_per_unit=1))
        getattr(waves, write)(tmp_path / "pulse")

    with pytest.raises(mf.InputError, match=limit):
        written(0.98)
    assert not list(tmp_path.iterdir())
    written(1.02)


@pytest.mark.filterwarnings("ignore::msso_fast.AssumptionWarning")
@pytest.mark.parametrize("delay", [0, 35e-6, -20e-6])
def test_the_asymmetry_of_an_ini_is_the_middle_of_its_own_rectangle_of_rf(tmp_path, delay):
    gradient = np.tile([0, 0, 0.02], (30, 1))  # its ramps come before and after the RF
    waves = mf.Waveforms(np.ones((2, 30)), gradient, DT, mf.Scanner(gradient_delay=delay))
    waves.write_ini(tmp_path / "p.ini")
    sizes = abs(files.ini_waveforms(tmp_path / "p.ini")[0][0])
    middle = np.average(np.arange(len(sizes)) + 0.5, weights=sizes)
    asymmetry = float(re.search(r"Asymmetry *= *(\S+)", (tmp_path / "p.ini").read_text())[1])
    assert sizes[0] == 0 and asymmetry * len(sizes) == pytest.approx(middle, abs=0.6)


@pytest.mark.parametrize(("given", "limit"), [(None, 20), (3, 3), (40, 40)])
def test_max_sar_takes_the_place_of_a_siemens_files_limit_on_local_sar_alone(tmp_path, given, limit):
    """1 V on each of two channels for a tenth of the time gives 0.2 W/kg and 0.002 W, by these matrices."""
    matrices = np.dstack([np.eye(2), np.diag([0.02, 0])])
    scipy.io.savemat(
        tmp_path / "sar.mat", {"ZZ": matrices, "ZZtype": [6, 8], "VOPTypeLimit": [20, 8], "VOPTypeLimitID": [6, 8]}
    )
    limits = mf.read_sar(tmp_path / "sar.mat", 0.01, max_sar=given)
    shares = mf.Waveforms(np.ones((2, 100)), np.zeros((100, 3)), DT).shares(limits)
    assert shares["local SAR"] == pytest.approx(0.2 / limit)
    assert shares["forward power"] == pytest.approx(0.002 / 8)
    assert limits.q_sense == "both"  # Siemens does not publish it
    assert with_max_sar(limits, 5).max_sar.tolist() == [5, 8]


def test_each_share_of_a_limit_is_its_closed_form():
    """For 1 ms in every 10, one channel has 3 V and the other 4j V. Then `rfᴴ q rf` is 25 − 12, or 25 + 12."""
    waves = mf.Waveforms(np.outer([3, 4j], np.ones(100)), np.zeros((100, 3)), DT, mf.Scanner(max_rf=(5, 10)))
    q = np.array([[1, 0.5j], [-0.5j, 1]])
    limits = mf.Limits(max_power=5, max_channel_power=[9, 2], q=q, max_sar=10, repetition_time=0.01)
    expected = {"peak RF": 0.6, "power": 0.5, "channel power": 0.8, "local SAR": 0.13}
    assert waves.shares(limits) == pytest.approx(expected)
    for sense in ("conjugate", "both"):
        assert waves.shares(replace(limits, q_sense=sense))["local SAR"] == pytest.approx(0.37)


@pytest.mark.parametrize(("sense", "sar"), [("direct", 1.3), ("conjugate", 3.7), ("both", 3.7)])
def test_another_pulse_in_the_repetition_leaves_the_rest_of_each_limit(sense, sar):
    """The pulse of the test above."""
    q = np.array([[1, 0.5j], [-0.5j, 1]])
    limits = mf.Limits(max_power=5, max_channel_power=[9, 2], q=q, max_sar=10, repetition_time=0.01, q_sense=sense)
    left = left_by(limits, np.sqrt(1e-3) * np.array([[3, 4j]]))
    assert (left.max_power, left.max_sar) == pytest.approx((5 - 2.5, 10 - sar))
    assert left.max_channel_power == pytest.approx([9 - 0.9, 2 - 1.6])


def test_the_gradients_limits_are_those_of_the_coils_and_count_the_ends():
    """Turned by 45°, 30 mT/m on two axes is 42.4 on one coil. A flat 1 mT/m rises in half a sample: 200 T/m/s."""
    turn = np.array([[1, 1, 0], [-1, 1, 0], [0, 0, np.sqrt(2)]]) / np.sqrt(2)
    diagonal = triangle(0.03, 100).gradient[:, [0, 0, 2]]
    assert gradient_excess(diagonal, DT, mf.Scanner(max_gradient=0.042)) is None
    assert "max_gradient" in gradient_excess(diagonal, DT, mf.Scanner(max_gradient=0.042), turn)
    flat = np.tile([1e-3, 0, 0], (5, 1))
    assert gradient_excess(flat, DT, mf.Scanner(max_slew=201)) is None
    assert "max_slew" in gradient_excess(flat, DT, mf.Scanner(max_slew=199))
