"""The four parts of a design, against finite differences and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import msso_fast as mf
from msso_fast.kernels import Run
from msso_fast.pulse.control.variables import Layout, SampleVariables
from msso_fast.pulse.maps.region import Region
from msso_fast.pulse.maps.subject import Subject
from msso_fast.pulse.parts import goals
from msso_fast.pulse.parts.constraints import Constraints
from msso_fast.pulse.parts.descent import Objective
from msso_fast.pulse.parts.ensemble import Ensemble, Steps
from msso_fast.pulse.spokes.draft import SpokesProblem
from msso_fast.pulse.spokes.request import Request
from msso_fast.pulse.spokes.shaping import SpokesVariables
from msso_fast.pulse.spokes.stages import unlimited
from tests.pulse.cases import random_vops

HEAD = mf.simulate.head((7, 6), 3)
SUBJECT = Subject.checked(HEAD.b1, HEAD.mask, HEAD.fov, 0.9 * np.exp(0.4j), HEAD.b0)
REGION = Region.inside([SUBJECT])
GOALS = {
    "flip angle": lambda ensemble: goals.FlipAngle(ensemble, 90),
    "inversion": lambda ensemble: goals.FlipAngle(replace(ensemble, target=np.ones(len(REGION))), 180),
    "magnetisation": lambda ensemble: goals.Magnetisation(ensemble, 70),
    "echo": lambda ensemble: goals.Echo(ensemble, 180),
    "leakage": goals.Leakage,
    "dephasing": goals.Dephasing,
}


def check_slope(variables, x, goal, backend, duration):
    rng = np.random.default_rng(1)
    depths = rng.uniform(-3e-3, 3e-3, (3, len(REGION)))
    ensemble = replace(Ensemble.of(REGION, rng.random(len(REGION)), mf.GAMMA_BAR, depths), dtype=np.float64)
    power = np.mean(abs(variables.waveform(x)[0].rf) ** 2)
    limits = mf.Limits(2 * power, random_vops(rng, 4, 3), 4 * power)
    constraints = Constraints(mf.Scanner(max_rf=1.2 * power**0.5), limits, 3, duration, 0.05)
    objective = Objective(variables, ensemble, GOALS[goal](ensemble), constraints, Run("test", backend))
    for direction in rng.standard_normal((4, len(x))):
        difference = (objective(x + 1e-6 * direction)[0] - objective(x - 1e-6 * direction)[0]) / 2e-6
        assert objective(x)[1] @ direction == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize("goal", GOALS)
def test_the_adjoint_on_every_sample_agrees_with_finite_differences(goal, backend):
    scanner = mf.Scanner(max_slew=20, max_gradient=2e-3)
    variables = SampleVariables(Layout(14, 5e-5, 2, 1), REGION, scanner, np.eye(3), 5e-3, 100.0, 1e-4, 1e-12)
    check_slope(variables, 0.3 * np.random.default_rng(0).standard_normal(11 * 6 + 14 * 3), goal, backend, 7e-4)


@pytest.mark.parametrize("flyback", [False, True])
@pytest.mark.parametrize("goal", ["echo", "magnetisation"])
def test_the_adjoint_on_shaped_spokes_agrees_with_finite_differences(goal, flyback, backend):
    request = Request.checked(
        SUBJECT.grid, 2, phase="fixed", refine=True, flip=120, subpulse=mf.SubPulse(1e-3, 4, flyback)
    )
    problem = SpokesProblem.of([SUBJECT], request, Run("test"))
    variables = SpokesVariables(problem, unlimited(problem, request.timing()), 120)
    x = variables.start + 0.1 * np.random.default_rng(0).standard_normal(len(variables.start))
    check_slope(variables, x, goal, backend, 3e-3)


def test_the_echo_of_a_hard_pulse_is_its_closed_form(backend):
    hertz, offsets, duration = 400.0, np.array([0, 150.0, -700]), 1e-3
    region = Region(np.full((1, 3), hertz / mf.GAMMA_BAR), np.zeros((3, 3)), np.ones(3), offsets)
    steps = Steps(np.ones((20, 1)), np.zeros((20, 3)), np.full(20, duration / 20))
    spinors = Ensemble.of(region, None, mf.GAMMA_BAR).rotations(steps, Run("test", backend)).spinors
    effective = np.hypot(hertz, offsets)
    wanted = (hertz / effective * np.sin(np.pi * effective * duration)) ** 2
    np.testing.assert_allclose(abs(goals.echoes(spinors)), wanted, atol=1e-5)


@pytest.mark.parametrize("phase", ["free", "fixed"])
def test_an_ensemble_of_one_copy_has_the_cost_of_the_spokes_design(phase):
    head = mf.simulate.head((8, 8, 6))
    options = {"b0": head.b0, "flip": 80, "phase": phase, "refine": True, "b0_tolerance": 0, "starts": 8}
    pulse = mf.design_spokes(head.b1, head.mask, head.fov, 3, **options)
    waves, region = pulse.waveforms(), Region.inside([Subject.checked(head.b1, head.mask, head.fov, None, head.b0)])
    ensemble = Ensemble.of(region, None, mf.GAMMA_BAR)
    spinors = ensemble.rotations(Steps.merged(waves.rf, waves.gradient, waves.dt, mf.GAMMA_BAR), Run("test")).spinors
    goal = (goals.FlipAngle if phase == "free" else goals.Magnetisation)(ensemble, 80)
    assert goal(spinors)[0] + pulse.ridge * pulse.power == pytest.approx(pulse.cost, rel=1e-4)
