import re
from dataclasses import replace

import numpy as np
import pypulseq
import pytest

import msso_fast as mf
from tests.problems import shared_file, spiral_case
from tests.pulse import files, physics
from tests.pulse.cases import random_affine, read_back

HEAD = mf.simulate.head((10, 10))
MAPS = HEAD.b1[:, HEAD.mask]


def off_centre(scanner=None, offset=0.1, **options):
    affine = mf.Geometry.centred(HEAD.fov, (10, 10)).affine + offset * np.outer(np.eye(4)[2], np.eye(4)[3])
    pulse = mf.design_spokes(
        HEAD.b1, HEAD.mask, mf.Geometry(affine), 2, scanner=scanner, **{"flip": 20, "ridge": 1e-4} | options
    )
    return pulse, physics.voxel_places(affine, HEAD.mask)


def section(path, name):
    return [line.split() for line in re.search(rf"\[{name}\]\n(.*?)\n\n", path.read_text(), re.DOTALL)[1].splitlines()]


@pytest.mark.parametrize(("delay", "rf_raster"), [(3.4e-6, None), (-7e-6, None), (2.6e-6, 1e-6)])
def test_a_known_gradient_delay_is_made_up_for(delay, rf_raster, tmp_path):
    errors = []
    for known in (delay, 0.0):
        pulse, places = off_centre(scanner := mf.Scanner(gradient_delay=known, rf_raster=rf_raster))
        pulse.waveforms().write_pulseq(tmp_path / "pulse.seq")
        sequence = read_back(tmp_path / "pulse.seq", scanner)
        assert sequence.check_timing()[0]
        errors.append(physics.nrmse(physics.played_sequence(sequence, MAPS, places, gradient_delay=delay), 20))
    assert errors[0] == pytest.approx(pulse.nrmse, abs=0.002) and errors[1] > 2 * pulse.nrmse


def test_a_gradient_delay_is_made_up_for_in_a_smooth_waveform(tmp_path):
    case = spiral_case(12, 4, 150)
    waves, mask = mf.design_waveform(**case, scanner=mf.Scanner(gradient_delay=14e-6)), case["mask"]
    waves.write_pulseq(tmp_path / "pulse.seq")
    where = case["b1"][:, mask], physics.voxel_places(mf.Geometry.centred(0.24, (12, 12)).affine, mask)
    m = physics.played_sequence(read_back(tmp_path / "pulse.seq"), *where, gradient_delay=14e-6, dt=1e-6)
    np.testing.assert_allclose(physics.degrees(m), physics.degrees(physics.played(waves, *where)), atol=0.1)


@pytest.mark.parametrize("dt", [2.5e-6, 4e-6, 6.4e-6, 2e-5])
def test_gradients_are_on_the_scanners_raster_and_delays_are_whole_microseconds(dt, tmp_path):
    case = spiral_case(12, 4, round(1.5e-3 / dt))
    case |= {"dt": dt, "gradient": case["gradient"] * 1e-5 / dt}
    waves, mask = mf.design_waveform(**case, scanner=mf.Scanner(rf_dead_time=101e-6)), case["mask"]
    waves.write_pulseq(path := tmp_path / "pulse.seq")
    assert ["GradientRasterTime", "1e-05"] in section(path, "DEFINITIONS")
    assert section(path, "RF")[0][6].isdecimal() and int(section(path, "RF")[0][6]) >= 101
    where = case["b1"][:, mask], physics.voxel_places(mf.Geometry.centred(0.24, (12, 12)).affine, mask)
    m = physics.played_sequence(read_back(path), *where)
    np.testing.assert_allclose(physics.degrees(m), physics.degrees(physics.played(waves, *where)), atol=0.15)


def test_spokes_off_centre_on_a_raster_of_fractional_microseconds(tmp_path):
    pulse, places = off_centre(scanner := mf.Scanner(raster=6.4e-6, gradient_delay=5e-6))
    pulse.waveforms().write_pulseq(path := tmp_path / "pulse.seq")
    assert all(row[6].isdecimal() for row in section(path, "RF")) and read_back(path, scanner).check_timing()[0]
    m = physics.played_sequence(read_back(path, scanner), MAPS, places, gradient_delay=5e-6)
    assert physics.nrmse(m, 20) == pytest.approx(pulse.nrmse, abs=0.002)


@pytest.mark.parametrize("offset", [0.0, 0.08])
def test_the_events_work_inside_a_users_own_sequence(offset):
    pulse, places = off_centre(offset=offset)
    waves = pulse.waveforms()
    system = pypulseq.Opts(max_grad=70, grad_unit="mT/m", max_slew=200, slew_unit="T/m/s", rf_dead_time=1e-4)
    sequence = pypulseq.Sequence(system)
    sequence.add_block(pypulseq.make_delay(1e-4))
    for events in waves.pulseq_blocks():
        sequence.add_block(*events)
    sequence.add_block(pypulseq.make_adc(4, dwell=1e-5))
    assert sequence.check_timing()[0]
    assert sequence.calculate_kspace()[2] == pytest.approx([1e-4 + waves.centre], abs=1e-6)
    pinned = sequence.evaluate_labels(evolution="blocks")
    for label in ("NOROT", "NOPOS"):
        assert pinned[label].tolist() == [0, *[1] * (2 if offset else 1), 0, 0]
    m = physics.played_sequence(sequence, MAPS, places, hz_per_unit=waves.hz_per_unit)
    assert physics.nrmse(m, 20) == pytest.approx(pulse.nrmse, abs=0.002)


def test_the_use_the_version_and_the_labels_are_in_the_file(tmp_path):
    path, plain = tmp_path / "pulse.seq", mf.design_spokes(HEAD.b1, HEAD.mask, HEAD.fov, 2, flip=20).waveforms()
    plain.write_pulseq(path, version="1.4")
    assert ["minor", "4"] in section(path, "VERSION") and len(section(path, "RF")[0]) == 8
    assert "NOROT" not in path.read_text()
    inversion = off_centre(mf.Scanner(max_rf=np.inf), flip=180)[0].waveforms()
    for waves, use, letters in ((plain, None, "e"), (inversion, None, "ii"), (inversion, "refocusing", "pr")):
        waves.write_pulseq(path, use=use)
        assert sorted(row[-1] for row in section(path, "RF")) == list(letters)
    assert "1 NOROT" in path.read_text() and "1 NOPOS" in path.read_text()


def test_a_drive_of_the_opposite_sense_gets_the_conjugate(tmp_path):
    sampled = []
    for opposite in (False, True):
        off_centre(mf.Scanner(conjugate_drive=opposite))[0].waveforms().write_pulseq(tmp_path / "pulse.seq")
        sampled.append(physics.sampled_sequence(read_back(tmp_path / "pulse.seq"), 1e-6)[0])
    np.testing.assert_allclose(sampled[1], sampled[0].conj(), atol=1e-4 * abs(sampled[0]).max())


@pytest.mark.parametrize("version", ["1.4", "1.5"])
def test_the_reader_plays_a_file_as_an_independent_reading_does(version, tmp_path):
    affine = random_affine(1, (10, 10))
    waves = mf.design_spokes(HEAD.b1, HEAD.mask, mf.Geometry(affine), 3, flip=30).waveforms()
    waves.write_pulseq(tmp_path / "pulse.seq", version=version)
    read = mf.read_pulseq(tmp_path / "pulse.seq", mf.Scanner(gradient_delay=1e-6))
    places = physics.voxel_places(affine, HEAD.mask)
    m = physics.played_sequence(read_back(tmp_path / "pulse.seq"), MAPS, places, gradient_delay=1e-6)
    np.testing.assert_allclose(physics.degrees(physics.played(read, MAPS, places)), physics.degrees(m), atol=0.15)
    assert read.on_scanner and read.flip == 30 and read.slab.offset == pytest.approx(waves.slab.offset)


def test_the_sample_file_of_another_writer_gives_its_15_degrees_in_a_3_mm_slice():
    waves = mf.read_pulseq(shared_file("pulseq/gre2d_pTxSingleChan_8Tx.seq"), hz_per_unit=mf.GAMMA_BAR)
    _, mz = mf.bloch(waves, np.ones((8, 2, 2)), 0.01, z=[0, 1.5e-3, 4e-3])
    np.testing.assert_allclose(np.degrees(np.arccos(mz[1, 1])), [15, 7.5, 0], atol=0.3)


def test_a_block_pulse_with_a_frequency_excites_spins_at_that_frequency(tmp_path):
    sequence = pypulseq.Sequence()
    sequence.add_block(pypulseq.make_block_pulse(np.pi / 2, duration=1e-3, freq_offset=2000, use="excitation"))
    sequence.write(str(tmp_path / "block.seq"))
    waves = mf.read_pulseq(tmp_path / "block.seq", hz_per_unit=mf.GAMMA_BAR)
    _, mz = mf.bloch(waves, np.ones((1, 2, 2)), 0.1, [[2000, -2000]] * 2)
    np.testing.assert_allclose(mz[0], [0, 1], atol=0.005)
    with pytest.raises(mf.InputError, match="hz_per_unit"):
        mf.read_pulseq(tmp_path / "block.seq")


def test_waveforms_that_no_longer_fit_their_scanner_are_refused(tmp_path):
    waves = off_centre()[0].waveforms()
    with pytest.raises(mf.InputError, match="design them again"):
        replace(waves, scanner=mf.Scanner(rf_dead_time=1e-3)).write_pulseq(tmp_path / "pulse.seq")


@pytest.mark.parametrize("name", ["ptx", "ptx_dummies", "ptx_label_first", "ptx_off", "ptx_rot", "rfshim"])
def test_each_file_of_the_toolbox_gives_its_15_degrees(name):
    waves = mf.read_pulseq(shared_file(f"pulseq/toolbox/{name}.seq"), hz_per_unit=mf.GAMMA_BAR)
    areas = 360 * mf.GAMMA_BAR * waves.dt * waves.rf.sum(axis=1)
    steps = np.exp(-0.25j * np.pi * np.arange(8))  # the conjugate of the file's
    np.testing.assert_allclose(areas, 15 * steps * (8**-0.5 if name == "rfshim" else 1), atol=0.02)
    assert waves.on_scanner == (name == "ptx_label_first") and waves.duration == pytest.approx(1.74e-3)


def test_a_rotation_turns_the_gradients_and_an_unknown_extension_is_named(tmp_path):
    text = shared_file("pulseq/toolbox/ptx_rot.seq").read_text()
    (path := tmp_path / "p.seq").write_text(text.replace("0.988771 0 0 0.149438", "0.70710678 0.70710678 0 0"))
    gradient = mf.read_pulseq(path, hz_per_unit=1).gradient * mf.GAMMA_BAR
    np.testing.assert_allclose(gradient[50], [0, -800000, 0], atol=1)  # z, by a right angle about x
    path.write_text(text.replace("ROTATIONS", "WOBBLES"))
    with pytest.raises(mf.InputError, match="WOBBLES"):
        mf.read_pulseq(path, hz_per_unit=1)


@pytest.mark.parametrize("offset", [0.0, 0.05])
def test_sample_times_lie_on_the_declared_raster_and_a_pulse_is_one_excitation(offset, tmp_path):
    for scanner in (None, mf.Scanner(rf_raster=1e-6)):
        off_centre(scanner, offset)[0].waveforms().write_pulseq(path := tmp_path / "p.seq")
        sequence = read_back(path)
        ticks = sequence.get_block(1).rf.t / sequence.definitions["RadiofrequencyRasterTime"]
        np.testing.assert_allclose(ticks, np.rint(ticks), atol=1e-6)
        assert sorted(row[-1] for row in section(path, "RF")) == list("ep" if offset else "e")


@pytest.mark.parametrize("offset", [0.0, 0.05])
def test_version_1_4_holds_the_ends_of_its_gradients_and_the_centre(offset, tmp_path):
    pulse, places = off_centre(offset=offset)
    with pytest.warns(mf.AssumptionWarning, match="PulseCentre"):
        pulse.waveforms().write_pulseq(path := tmp_path / "p.seq", version="1.4")
    rf, gradient, dt = files.seq_waveforms(path, dt=2e-7, siemens=False)
    assert files.largest_slew(np.pad(gradient, [(1, 1), (0, 0)]), dt) <= 200
    angles = files.flip_angles((rf, gradient, dt), MAPS, places)
    np.testing.assert_allclose(angles, pulse.flip_angles[HEAD.mask], atol=0.15)
    centre = read_back(path).definitions["PulseCentre"]
    assert centre == pytest.approx(pulse.waveforms().centre, abs=1e-6)


def test_a_carrier_beyond_the_scanners_is_avoided_or_warned_of(tmp_path):
    assert abs(off_centre(offset=0.15, flip=2)[0].waveforms().frequencies).max() <= 250e3
    waves = off_centre(offset=0.15, flip=2, subpulse=mf.SubPulse(4e-4))[0].waveforms()
    with pytest.warns(UserWarning, match="carrier of 300 kHz"):
        waves.write_pulseq(tmp_path / "p.seq")
