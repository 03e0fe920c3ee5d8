"""Goals, variables and limits, against finite differences and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import msso_fast as mf
from msso_fast.kernels import Run
from msso_fast.pulse.control.design import Control, SampleDescent
from msso_fast.pulse.control.samples import Frame, Layout, SampleVariables
from msso_fast.pulse.control.start import Start
from msso_fast.pulse.maps.region import Region
from msso_fast.pulse.maps.subject import Subject
from msso_fast.pulse.optimiser import Lagrangian
from msso_fast.pulse.play.ensemble import Ensemble, Steps, cayley_klein
from msso_fast.pulse.problem import goals
from msso_fast.pulse.problem.objective import BlochModel, WaveformObjective
from msso_fast.pulse.problem.problem import PulseProblem
from msso_fast.pulse.spokes.api import checked_spokes
from msso_fast.pulse.spokes.routes import SmallTipRoute
from msso_fast.pulse.spokes.shaping import ShapedSpokes
from tests.pulse.cases import random_vops

HEAD = mf.simulate.head((7, 6), 3)
SUBJECT = Subject.checked(HEAD.b1, HEAD.mask, HEAD.fov, 0.9 * np.exp(0.4j), HEAD.b0)
REGION = Region.inside([SUBJECT])
GOALS = {
    "flip angle": lambda ensemble: goals.FlipAngle(ensemble, 90),
    "inversion": lambda ensemble: goals.FlipAngle(replace(ensemble, target=np.ones(len(REGION))), 180),
    "magnetisation": lambda ensemble: goals.Magnetisation(ensemble, 70),
    "echo": lambda ensemble: goals.Echo(ensemble, 180),
    "axis": lambda ensemble: goals.Echo(ensemble, 180, free_phase=False),
    "leakage": goals.Leakage,
    "dephasing": goals.Dephasing,
}


def check_slope(problem, variables, x, goal, duration):
    rng = np.random.default_rng(1)
    depths = rng.uniform(-3e-3, 3e-3, (3, len(REGION)))
    ensemble = Ensemble.of(replace(REGION, importance=rng.random(len(REGION))), mf.GAMMA_BAR, depths)
    ensemble = replace(ensemble, dtype=np.float64)
    power = np.mean(abs(variables.waveform(x)[0].rf) ** 2)
    limits = mf.Limits(2 * power, random_vops(rng, 4, 3), 4 * power)
    budget = replace(problem, scanner=mf.Scanner(max_rf=1.2 * power**0.5), limits=limits).budget(duration)
    model = BlochModel(ensemble, GOALS[goal](ensemble), 0.1 / (power * duration), problem.run)
    objective, lagrangian = WaveformObjective(variables, model, budget, problem.run), Lagrangian(0.05)
    for direction in rng.standard_normal((4, len(x))):
        above, below = (objective.penalised(x + step * direction, lagrangian)[0] for step in (1e-6, -1e-6))
        assert objective.penalised(x, lagrangian)[1] @ direction == pytest.approx((above - below) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("goal", GOALS)
def test_the_adjoint_on_every_sample_agrees_with_finite_differences(goal, backend):
    scanner = mf.Scanner(max_slew=20, max_gradient=2e-3, max_carrier=100)
    problem = PulseProblem.checked([SUBJECT], Run("test", backend), scanner=scanner)
    variables = SampleVariables(problem, Frame.of(problem), Layout(14, 5e-5, 2, 1), 100.0)
    check_slope(problem, variables, 0.3 * np.random.default_rng(0).standard_normal(11 * 6 + 14 * 3), goal, 7e-4)


@pytest.mark.parametrize("options", [{}, {"subpulse": mf.SubPulse(1e-3, 4, True)}, {"phase_only": True}])
@pytest.mark.parametrize("goal", ["echo", "magnetisation"])
def test_the_adjoint_on_shaped_spokes_agrees_with_finite_differences(goal, options, backend):
    spokes = checked_spokes([SUBJECT], Run("test", backend), 2, phase="fixed", refine=True, flip=120, **options)
    variables = ShapedSpokes(SmallTipRoute().free(replace(spokes, starts=0), spokes.timing()))
    x = variables.start + 0.1 * np.random.default_rng(0).standard_normal(len(variables.start))
    check_slope(spokes.problem, variables, x, goal, 3e-3)


@pytest.mark.parametrize("excess", [1.02, 1.5])
def test_the_prices_of_energy_and_roughness_have_their_slopes(excess):
    rng, problem = np.random.default_rng(0), PulseProblem.checked([SUBJECT], Run("test"), flip=90)
    rf = 50 * (rng.standard_normal((20, 3)) + 1j * rng.standard_normal((20, 3)))
    start = mf.Waveforms(rf.T / excess**0.5, np.zeros((20, 3)), 5e-5)
    model = SampleDescent(problem, Control(Start(start), smoothness=0.1), start, 1e-3).model(256, 5e-5, rng)
    steps = [Steps(factor * rf, np.zeros((20, 3)), np.full(20, 5e-5)) for factor in (1, 1.002, 0.998)]
    difference = (model(steps[1])[0] - model(steps[2])[0]) / 0.004
    assert np.vdot(model(steps[0])[1], rf).real == pytest.approx(difference, rel=2e-3)


def test_the_echo_of_a_hard_pulse_is_its_closed_form(backend):
    hertz, offsets, duration = 400.0, np.array([0, 150.0, -700]), 1e-3
    region = Region(np.full((1, 3), hertz / mf.GAMMA_BAR), np.zeros((3, 3)), np.ones(3), offsets)
    steps = Steps(np.ones((20, 1)), np.zeros((20, 3)), np.full(20, duration / 20))
    spinors = Ensemble.of(region, mf.GAMMA_BAR).rotations(steps, Run("test", backend)).spinors
    effective = np.hypot(hertz, offsets)
    wanted = (hertz / effective * np.sin(np.pi * effective * duration)) ** 2
    np.testing.assert_allclose(abs(cayley_klein(spinors)[1][0]) ** 2, wanted, atol=1e-5)


@pytest.mark.parametrize("phase", ["free", "fixed"])
def test_an_ensemble_of_one_copy_has_the_cost_of_the_spokes_design(phase):
    head = mf.simulate.head((8, 8, 6))
    options = {"b0": head.b0, "flip": 80, "phase": phase, "refine": True, "b0_tolerance": 0, "starts": 8}
    pulse = mf.design_spokes(head.b1, head.mask, head.fov, 3, **options)
    waves, region = pulse.waveforms(), Region.inside([Subject.checked(head.b1, head.mask, head.fov, None, head.b0)])
    ensemble = Ensemble.of(region, mf.GAMMA_BAR)
    spinors = ensemble.rotations(Steps.merged(waves.rf, waves.gradient, waves.dt, mf.GAMMA_BAR), Run("test")).spinors
    goal = (goals.FlipAngle if phase == "free" else goals.Magnetisation)(ensemble, 80)
    assert goal(spinors)[0] + pulse.ridge * pulse.power == pytest.approx(pulse.cost, rel=1e-4)
