import itertools

import numpy as np
import pytest

import msso_fast as mf
from tests.problems import spiral_case
from tests.pulse import physics
from tests.pulse.cases import random_affine, read_back


def assert_as_reported(m, reported, flip, target=1.0):
    assert physics.nrmse(m, flip, target) == pytest.approx(reported, abs=max(0.1 * reported, 0.002))


def assert_playable(waves):
    assert abs(waves.gradient).max() <= waves.scanner.max_gradient
    assert abs(np.diff(waves.gradient, axis=0, prepend=0, append=0)).max() <= waves.scanner.max_slew * waves.dt


@pytest.mark.parametrize("seed", range(6))
def test_spokes_anywhere_excite_their_slice_as_reported(seed, tmp_path):
    head = mf.simulate.head((12, 14))
    affine, flip = random_affine(seed, (12, 14)), [10, 30, 90][seed % 3]
    scanner = mf.Scanner(max_gradient=0.04, rf_raster=[None, 1e-6, 2.5e-6][seed // 2])
    options = {"b0": head.b0, "flip": flip, "scanner": scanner, "subpulse": mf.SubPulse(flyback=seed == 3)}
    pulse = mf.design_spokes(head.b1, head.mask, mf.Geometry(affine), 2 + seed % 2, **options)
    waves, places = pulse.waveforms(), physics.voxel_places(affine, head.mask)
    maps, b0 = head.b1[:, head.mask], head.b0[head.mask]
    assert_playable(waves)
    assert_as_reported(physics.played(waves, maps, places, b0), pulse.nrmse, flip)
    waves.write_pulseq(tmp_path / "pulse.seq", version="1.4" if seed % 2 else "1.5")
    sequence = read_back(tmp_path / "pulse.seq", scanner)
    assert sequence.check_timing()[0]
    assert_as_reported(physics.played_sequence(sequence, maps, places, b0), pulse.nrmse, flip)

    normal = np.cross(affine[:3, 0], affine[:3, 1])
    z = np.linspace(-7e-3, 7e-3, 57)
    across = places[len(places) // 2] + np.outer(z, normal / np.linalg.norm(normal))
    one = maps[:, [len(places) // 2] * len(z)]
    for m in (physics.played(waves, one, across), physics.played_sequence(sequence, one, across)):
        signal = np.hypot(m[:, 0], m[:, 1])
        assert abs(signal @ z / signal.sum()) < 0.02 * 5e-3


@pytest.mark.parametrize("seed", range(3))
def test_kt_points_and_universal_pulses_anywhere_excite_as_reported(seed, tmp_path):
    head, affine = mf.simulate.head((8, 9, 7)), random_affine(seed, (8, 9, 7))
    affine[:3, 2] += 0.2 * affine[:3, 0]  # a stack that is sheared
    subjects = [head.b1, np.roll(head.b1, 1, axis=1)][: 1 + seed % 2]
    count = len(subjects)
    pulse = mf.design_universal(subjects, [head.mask] * count, mf.Geometry(affine), 4, b0=[head.b0] * count, flip=40)
    maps = np.hstack([b1[:, head.mask] for b1 in subjects])
    places, b0 = np.tile(physics.voxel_places(affine, head.mask), (count, 1)), np.tile(head.b0[head.mask], count)
    waves = pulse.waveforms()
    assert_playable(waves)
    assert_as_reported(physics.played(waves, maps, places, b0), pulse.nrmse, 40)
    waves.write_pulseq(tmp_path / "pulse.seq")
    assert_as_reported(
        physics.played_sequence(read_back(tmp_path / "pulse.seq"), maps, places, b0, dt=1e-6), pulse.nrmse, 40
    )


@pytest.mark.parametrize(("seed", "dt"), [(0, 1e-5), (1, 1e-5), (2, 4e-6)])
def test_smooth_waveforms_anywhere_excite_as_reported(seed, dt, tmp_path):
    case, affine = spiral_case(14, 4, round(1.5e-3 / dt)), random_affine(seed, (14, 14))
    case |= {"fov": mf.Geometry(affine), "dt": dt, "gradient": case["gradient"] * 1e-5 / dt}
    waves, mask = mf.design_waveform(**case, flip=5), case["mask"]
    where = case["b1"][:, mask], physics.voxel_places(affine, mask), case["b0"][mask]
    waves.write_pulseq(tmp_path / "pulse.seq")
    assert waves.fit.nrmse < 0.02
    for m in (
        physics.played(waves, *where),
        physics.played_sequence(read_back(tmp_path / "pulse.seq"), *where, dt=5e-7),
    ):
        assert physics.nrmse(m, 5, case["target"][mask]) < waves.fit.nrmse + 0.005
    m = physics.played(waves, *where)
    miss = (m[:, 1] - 1j * m[:, 0]) / np.radians(5) - case["target"][mask]
    assert np.linalg.norm(miss) / np.linalg.norm(case["target"][mask]) == pytest.approx(waves.fit.nrmse, abs=0.002)


@pytest.mark.parametrize("shape", [(9, 8), (5, 6, 4)])
@pytest.mark.parametrize("method", ["auto", "lsmp"])
def test_k_excitation_and_bloch_are_along_the_gradient_axes(shape, method):
    head, affine = mf.simulate.head(shape, 3), random_affine(5, shape)
    pulse = mf.design_spokes(head.b1, head.mask, mf.Geometry(affine), 3, phase="fixed", method=method)
    maps, places = head.b1[:, head.mask], physics.voxel_places(affine, head.mask)
    x = np.einsum("mk,kp,pm->m", np.exp(2j * np.pi * places @ pulse.k.T), pulse.weights, maps)
    np.testing.assert_allclose(pulse.excitation[head.mask], x, atol=1e-9)
    assert pulse.nrmse == pytest.approx(np.sqrt(np.mean(abs(x - 1) ** 2))) and pulse.nrmse < 0.7
    m = physics.played(pulse.waveforms(2), maps, places)
    np.testing.assert_allclose(m[:, 1] - 1j * m[:, 0], np.radians(2) * x, atol=2e-4)
    mxy, _ = mf.bloch(pulse.waveforms(2), head.b1, mf.Geometry(affine))
    np.testing.assert_allclose(mxy[head.mask], m[:, 0] + 1j * m[:, 1], atol=1e-9)
    systems = mf.SpokeSystems(head.b1, head.mask, mf.Geometry(affine), grid=3)
    np.testing.assert_allclose(systems.carriers(np.arange(4)), np.exp(2j * np.pi * systems.k[:4] @ places.T), atol=1e-9)


@pytest.mark.parametrize("shape", [(14, 16), (7, 8, 6)])
def test_maps_stored_in_another_order_give_an_equally_good_pulse(shape):
    head, affine = mf.simulate.head(shape), random_affine(3, shape)
    errors = []
    for turn, order in enumerate(itertools.permutations(range(len(shape)))):
        axis = turn % len(shape)
        stored = affine[:, [*order, *range(len(shape), 4)]]
        stored[:, 3] += stored[:, axis] * (shape[order[axis]] - 1)
        stored[:, axis] *= -1
        b1 = np.flip(head.b1.transpose(0, *(1 + i for i in order)), 1 + axis)
        pulse = mf.design_spokes(
            b1, np.flip(head.mask.transpose(order), axis), mf.Geometry(stored), 2, flip=10, ridge=1e-3
        )
        m = physics.played(pulse.waveforms(), head.b1[:, head.mask], physics.voxel_places(affine, head.mask))
        errors.append(physics.nrmse(m, 10))
    assert max(errors) < 1.05 * min(errors) and max(errors) < 0.06


def test_each_slice_of_a_stack_lies_where_its_maps_do():
    head, affine = mf.simulate.head((10, 10, 4), 4), random_affine(2, (10, 10, 4))
    for z, pulse in list(enumerate(mf.design_slices(head.b1, head.mask, mf.Geometry(affine), 2, flip=15)))[1:]:
        layer = head.mask & (np.arange(4) == z)
        m = physics.played(pulse.waveforms(), head.b1[:, layer], physics.voxel_places(affine, layer))
        assert_as_reported(m, pulse.nrmse, 15)


def test_voxels_without_data_are_left_out_and_counted(head):
    b1 = head.b1.copy()
    b1[:, 16, 10:14] = 0
    b1[3, 15, 12] = np.nan
    pulse = mf.design_spokes(b1, head.mask, head.fov)
    assert pulse.left_out == 5 == (head.mask & ~pulse.mask).sum()
    assert pulse.nrmse == mf.design_spokes(head.b1, pulse.mask, head.fov).nrmse


def test_another_nucleus_gets_its_own_fields(head):
    scanner = mf.Scanner(nucleus="na23", max_rf=np.inf)
    pulse = mf.design_spokes(head.b1, head.mask, head.fov, 2, scanner=scanner, flip=20)
    places = physics.voxel_places(mf.Geometry.centred(head.fov, (32, 32)).affine, head.mask)
    assert_as_reported(
        physics.played(pulse.waveforms(), head.b1[:, head.mask], places, gamma_bar=11.2695e6), pulse.nrmse, 20
    )
    assert pulse.slice_profile().width == pytest.approx(5e-3, rel=0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mf.Geometry(np.diag([1, 1, 0, 1])), "singular"),
        (lambda: mf.Geometry(np.eye(3)), r"\(4, 4\)"),
        (lambda: mf.Geometry(random_affine(0, (4, 4)).T), "transposed"),
        (lambda: mf.design_spokes(np.ones((2, 4, 4)), None, np.eye(4)), "mf.Geometry"),
        (lambda: mf.Scanner(rf_raster=4e-6), "whole multiple"),
        (lambda: mf.Scanner(nucleus="12C"), "nucleus must"),
        (lambda: mf.Scanner(gradient_delay=3), "seconds"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(mf.InputError, match=message):
        make()
