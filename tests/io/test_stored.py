import dataclasses
from pathlib import Path

import numpy as np
import pytest

import msso_fast as mf
from tests.problems import sparse_problem, spiral_case, to_kspace
from tests.pulse.cases import random_affine

SAMPLES = Path(__file__).parent / "format_1"


def results():
    head, (systems, data, _) = mf.simulate.head((6, 6), 2), sparse_problem(0, 2, 8, 5)
    limits = {"limits": mf.Limits(1e9, np.eye(2), 1e9, 0.1), "scanner": mf.Scanner(max_rf=[900, 800]), "flip": 5}
    return {
        "pulse": mf.design_spokes(head.b1, head.mask, head.fov, 2, b0=head.b0, **limits),
        "placed": (placed := mf.design_spokes(head.b1, head.mask, mf.Geometry(random_affine(0, (6, 6))), 2, flip=1)),
        "placed_waves": placed.waveforms(),
        "waveforms": mf.design_waveform(**spiral_case(6, 2, 12), flip=0.1),
        "tradeoff": mf.spokes_tradeoff(head.b1, head.mask, head.fov, 2, flip=5, points=2),
        "pair": (pair := mf.design_spin_echo(5 * head.b1, head.mask, head.fov, effort=0.02, starts=2, dt=2e-4)),
        "assessment": mf.assess(pair.excitation, head.b1, head.mask, head.fov),
        "fit": mf.group_lasso(systems, data, 3.0),
        "empty_fit": mf.solve(systems, 0 * data, 1),
        "magnitude_fit": mf.maco(np.eye(2), [1, 2], [[1, -1]], 1.0),
        "series": mf.reconstruct(to_kspace(np.random.default_rng(0).random((2, 6, 5)), 2), "tv", axes="slice,x,y"),
        "reconstruction": mf.giraf(to_kspace(mf.simulate.shepp_logan((6, 5))).astype(np.complex64), noise=0),
    }


def assert_same(found, expected, nested=False):
    if dataclasses.is_dataclass(expected):
        assert type(found) is type(expected)
        for name, value in vars(expected).items():
            assert_same(getattr(found, name), {} if name == "settings" and nested else value, True)
    elif isinstance(expected, list):
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other, True)
    else:
        np.testing.assert_array_equal(found, expected, strict=True)
        assert isinstance(found, np.ndarray) == isinstance(expected, np.ndarray)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".h5"])
def test_every_result_loads_back_whole(suffix, tmp_path):
    for result in results().values():
        mf.save(tmp_path / f"result{suffix}", result)
        assert_same(mf.load(tmp_path / f"result{suffix}"), result)
        assert (result.settings or isinstance(result, mf.Waveforms | mf.Tradeoff | mf.Assessment)) and len(
            repr(result)
        ) < 250


def test_an_npz_holds_the_fields_under_their_own_names(tmp_path):
    pulse = results()["pulse"]
    mf.save(tmp_path / "pulse.npz", pulse)
    with np.load(tmp_path / "pulse.npz") as file:
        assert (file["format_version"], file["package_version"], file["nrmse"]) == (4, mf.__version__, pulse.nrmse)
        np.testing.assert_array_equal(file["weights"], pulse.weights)


@pytest.mark.parametrize(
    "path", sorted(SAMPLES.parent.glob("format_*/*.npz")), ids=lambda path: f"{path.parent.name} {path.stem}"
)
def test_files_of_every_format_still_open_whole(path):
    result = mf.load(path)
    with np.load(path) as file:
        for name in set(file) - {"format_version", "package_version", "settings", "layout"}:
            value = result
            for part in name.split("."):
                value = value[int(part[4:])] if part.startswith("item") else getattr(value, part)
            np.testing.assert_array_equal(value, file[name])


def test_a_stored_pulse_still_gives_the_waveforms_that_it_gave():
    waves, stored = mf.load(SAMPLES / "pulse.npz").waveforms(), mf.load(SAMPLES / "pulse_played.npz")
    np.testing.assert_allclose(waves.rf, stored.rf, atol=1e-9)
    np.testing.assert_allclose(waves.gradient, stored.gradient, atol=1e-12)


def test_a_later_format_or_a_lost_field_is_named(tmp_path):
    with np.load(SAMPLES / "fit.npz") as file:
        np.savez(tmp_path / "new.npz", **dict(file) | {"format_version": 99})
        np.savez(tmp_path / "part.npz", **{name: file[name] for name in file if name != "weights"})
    for name, message in (("new.npz", "upgrade"), ("part.npz", "damaged.*weights")):
        with pytest.raises(mf.InputError, match=message):
            mf.load(tmp_path / name)
