import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import msso_fast as mf
from msso_fast.pulse.maps.region import Region
from msso_fast.pulse.maps.subject import Subject
from msso_fast.pulse.smooth.encoding import FastEncoding, StoredEncoding, Trajectory
from tests.problems import measured_waveform_case, spiral_case
from tests.pulse import physics
from tests.pulse.cases import random_affine


def roughness(rf):
    return np.sum(np.diff(abs(rf)) ** 2)


def test_on_the_phantom_the_magnitude_is_smoother_than_under_quadratic_penalties():
    case = measured_waveform_case()
    waves, mask = mf.design_waveform(**case), case["mask"]
    x = physics.rotate(waves, case["b1"], mask, case["fov"], case["b0"])[0] / (1j * np.radians(10))
    target = case["target"][mask]
    assert np.linalg.norm(x - target) / np.linalg.norm(target) == pytest.approx(waves.fit.nrmse, abs=0.005)
    assert waves.fit.nrmse < 0.15

    subject = Subject.checked(case["b1"], mask, case["fov"], case["target"], case["b0"])
    trajectory = Trajectory.checked(waves.gradient, waves.dt, subject.grid, waves.scanner)
    a, data = StoredEncoding(Region.inside([subject]), trajectory).columns().T, target / np.sqrt(len(target))
    u = waves.rf * np.sqrt(waves.fit.power) / np.linalg.norm(waves.rf)
    steps = np.diff(np.eye(243), axis=0)

    def with_the_same_error(penalty):
        shaped = (a.reshape(-1, 243) @ np.linalg.inv(penalty)).reshape(a.shape)
        values, vectors = scipy.linalg.eigh(shaped @ a.conj().T)
        parts, goal = vectors.conj().T @ data, waves.fit.nrmse * np.linalg.norm(data)
        lam = 10 ** scipy.optimize.brentq(lambda e: np.linalg.norm(parts / (1 + values / 10**e)) - goal, -9, 3)
        return (shaped.conj().T @ (vectors @ (parts / (values + lam)))).reshape(16, 243)

    ridge = with_the_same_error(np.eye(243))
    assert np.linalg.norm(u) ** 2 <= 2 * np.linalg.norm(ridge) ** 2
    for rival in (ridge, *(with_the_same_error(steps.T @ steps + share * np.eye(243)) for share in (1e-3, 0.1, 1))):
        assert roughness(u) < 0.5 * roughness(rival)


def test_the_simulation_shows_the_target_and_the_result_exports(tmp_path, backend):
    case = spiral_case()
    waves = mf.design_waveform(**case, flip=3, backend=backend, tol=1e-3)
    x = physics.rotate(waves, case["b1"], case["mask"], case["fov"], case["b0"])[0] / (1j * np.radians(3))
    np.testing.assert_allclose(x, waves.fit.excitation[case["mask"]], atol=2e-3)
    assert waves.fit.nrmse < 0.015 and (np.diff(waves.fit.history) <= 0).all()
    waves.write_pulseq(tmp_path / "pulse.seq")
    assert (tmp_path / "pulse.seq").stat().st_size > 1000


def test_smoothness_does_not_depend_on_scale():
    case = spiral_case()
    plain = mf.design_waveform(**case, smoothness=0.05)
    scaled = mf.design_waveform(**case | {"b1": 1e9 * case["b1"], "target": 1e-3 * case["target"]}, smoothness=0.05)
    np.testing.assert_allclose(scaled.rf * 1e12, plain.rf, atol=1e-5 * plain.peak_rf)


def test_the_tradeoff_buys_smoothness_with_error(tmp_path):
    designs = mf.waveform_tradeoff(**spiral_case())
    assert (np.diff([waves.fit.roughness for waves in designs]) < 0).all()
    assert designs[-1].fit.nrmse > designs[0].fit.nrmse
    line = mf.plot.tradeoff(designs, tmp_path / "curve.png").axes[0].lines[0]
    assert line.get_ydata().tolist() == [waves.fit.nrmse for waves in designs]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gradient": np.zeros((5, 5))}, r"\(T, 2\)"),
        ({"gradient": np.full((9, 2), 20)}, "mT/m"),
        ({"dt": 0}, "dt must"),
        ({"smoothness": -1}, "smoothness must"),
        ({"scanner": mf.Scanner(max_rf=0.1)}, "flip angle of at most"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(mf.InputError, match=message):
        mf.design_waveform(**spiral_case() | change)


@pytest.mark.parametrize("seed", range(6))
def test_the_fast_encoding_agrees_with_the_direct_sum(seed):
    rng, shape = np.random.default_rng(seed), [(13, 10), (8, 7, 6)][seed % 2]
    head, affine = mf.simulate.head(shape, 3), random_affine(seed, shape)
    fov = mf.Geometry(affine) if seed > 1 else head.fov
    subject = Subject.checked(head.b1, head.mask, fov, None, seed * head.b0)
    region, gradient = Region.inside([subject]), 0.01 * np.sin(np.outer(np.arange(150), rng.uniform(0.05, 0.2, 3)))
    trajectory = Trajectory.checked(gradient, 1e-5, subject.grid, mf.Scanner())
    fast, direct = FastEncoding(subject, region, trajectory, 1), StoredEncoding(region, trajectory)
    u, x = (rng.standard_normal((*size, 2)).view(complex)[..., 0] for size in ((3, 150), (len(region),)))
    for found, wanted in ((fast.excitation(u), direct.excitation(u)), (fast.adjoint(x), direct.adjoint(x))):
        assert np.linalg.norm(found - wanted) < 3e-3 * np.linalg.norm(wanted)


def test_without_the_matrix_the_cost_is_that_of_the_papers_method(monkeypatch):
    case = spiral_case(40, 4, 300) | {"b0": None}
    monkeypatch.setitem(sys.modules, "finufft", None)
    fast, paper = mf.design_waveform(**case, flip=3), mf.design_waveform(**case, flip=3, method="maco")
    assert fast.fit.history[-1] == pytest.approx(paper.fit.history[-1], rel=0.02)
    x = physics.rotate(fast, case["b1"], case["mask"], case["fov"], 0 * case["target"])[0] / (1j * np.radians(3))
    np.testing.assert_allclose(x, fast.fit.excitation[case["mask"]], atol=3e-3)
