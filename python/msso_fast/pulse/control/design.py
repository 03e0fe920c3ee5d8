"""The descent on every sample, from a start to waveforms within the limits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...core import checks, linalg, slips
from ...core.arguments import spelt
from ...core.errors import InputError, warn_unconverged
from ...core.types import Array
from ...kernels import Stop
from ..hardware.gradients import gradient_excess
from ..hardware.scanner import whole_ratio
from ..optimiser import Lagrangian, Round, minimise
from ..play.ensemble import Steps
from ..play.waveforms import Waveforms
from ..problem.goals import InnerGoal, drawn_goal
from ..problem.objective import BlochModel, Model, WaveformObjective, roughness
from ..problem.problem import PulseProblem
from ..verifier.refusal import no_time
from ..verifier.verdict import axis_offset, finish, with_fit
from .samples import Frame, Layout, SampleVariables
from .start import Start


class Stage(NamedTuple):
    """Rounds of L-BFGS, each on voxels that are drawn anew, so that it cannot fit their noise."""

    coarseness: int  # times the finest sample
    voxels: int  # for a slice, each of which has many places, an eighth as many
    rounds: int  # at most
    steps: int
    rest: float = 0.0  # as in `Round`


_STAGES = Stage(4, 4096, 3, 80), Stage(2, 8192, 4, 60), Stage(1, 16384, 8, 25, rest=0.06)
_THROUGH_A_SLICE = 8
_JUDGING_VOXELS = 8192
_REACH = 0.16  # m from a slice, as far as its stop band goes
_SAMPLE = 50e-6  # s
_FEWEST_SAMPLES = 40  # a shorter pulse gets shorter samples
_FEWEST_COARSE_SAMPLES = 24
_RHO = 0.05  # for the squared NRMSE
_ECHO_RHO = 0.15  # for the echo's miss, which is larger
_RIDGE = 0.01  # over the number of pixels: enough that no power is spent for nothing
_SMOOTHING_TIME = 50e-6  # s; at a smoothness of 1, a jump between samples this long costs as much as one of that size
_ROUNDING = 1e-2  # of a magnitude at zero, over that of a typical sample
_THRIFT = 1.5  # beyond the start's energy, the cost is multiplied by this power of the excess
_ONSET = 0.05  # share of the start's energy over which that sets in
_TRIAL_EFFORT = 0.15  # of the designs that try a refusal's advice
_SECONDS_FOR_A_SAMPLE = 0.02  # of work


@dataclass(frozen=True)
class Control:
    """The settings of a descent on every sample."""

    start: Start
    smoothness: float = 0.0
    dt: float | None = None
    effort: float = 1.0
    inner_goal: InnerGoal | None = None  # in the place of the problem's own

    @classmethod
    def checked(cls, problem: PulseProblem, start: Start, smoothness: float, dt: float | None, effort: float) -> Self:
        raster = problem.scanner.gradient_dt
        if dt is not None and not whole_ratio(checks.number("dt", dt), raster):
            raise InputError(f"dt is {dt:g} s; it must be a whole multiple of the gradient's raster, {raster:g} s")
        effort = checks.number("effort", effort)
        samples = max((problem.duration or 0) / (dt or _SAMPLE), _FEWEST_SAMPLES)
        advice = f"a lower {spelt('effort')} or a longer {spelt('dt')} is quicker"
        slips.check_work(_SECONDS_FOR_A_SAMPLE * samples * effort, f"a descent on {samples:.0f} samples", advice)
        return cls(start, checks.number("smoothness", smoothness, zero=True), dt, effort)


@dataclass(frozen=True)
class FreePulse:
    """What the descent hands to the verifier."""

    descent: "SampleDescent"
    waves: Waveforms
    history: list[float]
    converged: bool
    stop: Stop
    free_gain: float = 1.0

    @property
    def problem(self) -> PulseProblem:
        return self.descent.problem

    def waveforms(self) -> Waveforms:
        return self.waves


def designed(problem: PulseProblem, control: Control, shape: tuple[int, ...] | None) -> Waveforms:
    """Minimise and verify. `shape` is as in `with_fit`."""
    trial = replace(control, effort=min(control.effort, _TRIAL_EFFORT))
    verified = finish(problem, lambda other: best_samples(other, control), lambda other: best_samples(other, trial))
    pulse, descent = verified.design, verified.design.descent
    if pulse.stop > Stop.OUT_OF_STEPS:
        warn_unconverged("the descent met a step that did not lower its cost, or a NaN; the best pulse so far is kept")
    elif not pulse.converged and control.effort >= 1:
        warn_unconverged(f"the descent ran out of steps while its error still fell; raise {spelt('effort')}")
    sizes = np.abs(pulse.waves.rf) / descent.even_rf
    return with_fit(
        verified,
        shape,
        roughness=descent.roughness(pulse.waves),
        power=linalg.energy(sizes) / sizes.shape[1],
        smoothness=control.smoothness,
        ridge=descent.ridge,
        converged=pulse.converged,
        history=np.array(pulse.history),
        start_energy=descent.start.energy,
    )


def best_samples(problem: PulseProblem, control: Control) -> FreePulse:
    """Raises `Unmet` if the limits or the time allow no pulse."""
    if problem.duration is not None:
        problem = problem.lasting(problem.longest, every_sample=True)
    with problem.run.stage(0.0, 0.3):
        start = _on_its_axis(problem, control.start.solving(problem))
    duration = min(problem.duration or start.duration, problem.longest)
    descent = SampleDescent(problem.lasting(duration, every_sample=True), control, start, duration)
    with problem.run.stage(0.3, 1.0):
        pulse = descent.improved()
    if kept := descent.start_as_result():
        pulse = replace(pulse, waves=descent.better(pulse.waves, kept))
    return replace(pulse, waves=_on_its_axis(problem, pulse.waves))


def _on_its_axis(problem: PulseProblem, waves: Waveforms) -> Waveforms:
    """With the mean axis that the problem sets, if any. From a start across it, voxels would turn either way."""
    if not problem.sets_axis:
        return waves
    return replace(waves, rf=waves.rf * np.exp(-1j * axis_offset(problem, waves)))


@dataclass(frozen=True)
class SampleDescent:
    """From coarse samples to fine ones, in a frame about the middle of the voxels."""

    problem: PulseProblem
    control: Control
    start: Waveforms
    duration: float

    @cached_property
    def frame(self) -> Frame:
        return Frame.of(self.problem)

    @cached_property
    def layout(self) -> Layout:
        """The finest."""
        raster = self.problem.scanner.gradient_dt
        wanted = min(_SAMPLE, self.duration / _FEWEST_SAMPLES)
        dt = self.control.dt or raster * max(math.floor(wanted / raster + 1e-9), 1)
        layout = Layout.of(self.duration, dt, self.problem.scanner)
        if layout.count <= layout.lead + layout.tail:
            raise no_time(replace(self.problem, duration=self.duration), (layout.lead + layout.tail + 1) * dt, "for RF")
        return layout

    @cached_property
    def even_rf(self) -> float:
        """The RF that gives the flip angle in the RMS field, when it is spread over the pulse."""
        problem = self.problem
        assert problem.flip is not None
        return problem.flip / (360 * problem.gamma_bar * self.duration * math.sqrt(problem.region.power))

    @property
    def rf_unit(self) -> float:
        return self.even_rf * math.sqrt(self.problem.target_power)

    @property
    def ridge(self) -> float:
        given = self.problem.given_ridge
        return _RIDGE / len(self.problem.voxels) if given is None else given

    def improved(self) -> FreePulse:
        problem = self.problem
        random = np.random.default_rng(problem.seed)
        ends = np.linspace(0, 1, len(_STAGES) + 1)
        rho = _ECHO_RHO if problem.use == "refocusing" and problem.slab else _RHO
        waves, layout, history = self.start, None, []
        for stage, begin, end in zip(_STAGES, ends, ends[1:]):
            if layout != (wanted := self._layout_of(stage)):
                layout = wanted
                variables = SampleVariables(problem, self.frame, layout, self.rf_unit)
                x = variables.pack(*self.frame.sampled(waves, layout))
                lagrangian = Lagrangian(rho, tolerance=math.inf, growth=1.0)  # what is left over is clipped
            with problem.run.stage(begin, end):
                descent = minimise(self._rounds(stage, variables, random), x, lagrangian)
            history += descent.costs
            rf, knots = variables.unpack(x)
            knots = self.frame.within_gradient_limits(knots, variables.layout)
            waves = self.frame.played(rf, knots, variables.layout)

        return FreePulse(self, self._within_limits(waves), history, descent.converged, descent.stop)

    def _rounds(self, stage: Stage, variables: SampleVariables, random: np.random.Generator) -> Iterator[Round]:
        problem, layout = self.problem, variables.layout
        budget = problem.budget(layout.count * layout.dt)
        count = math.ceil(stage.rounds * self.control.effort)
        steps = math.ceil(stage.steps * stage.rounds * self.control.effort / count)
        judge = self._judge(layout.dt)
        for number in range(count):
            is_first = stage is _STAGES[0] and number == 0  # a price on energy would hold it in the start's valley
            model = self.model(stage.voxels, layout.dt, random, thrifty=not is_first)
            yield Round(WaveformObjective(variables, model, budget, problem.run, judge), steps, stage.rest)
            problem.run.report((number + 1) / count)

    def model(self, voxels: int, dt: float, random: np.random.Generator, thrifty: bool = True) -> Model:
        """The goal on isochromats that are drawn anew, with the penalties for samples of `dt`."""
        problem = self.problem
        if problem.slab is not None:
            voxels //= _THROUGH_A_SLICE
        region = problem.isochromats(voxels if problem.suppress is None else 2 * voxels, random)
        middle = self.frame.axes @ self.frame.centre - [0, 0, problem.slab.offset if problem.slab else 0]
        region = replace(region, positions=region.positions - middle)
        ensemble, goal = drawn_goal(problem, region, _REACH, random, self.control.inner_goal)
        even_energy = self.even_rf**2 * self.duration
        bloch = BlochModel(ensemble, goal, self.ridge / even_energy, problem.run)
        smoothness = self.control.smoothness * _SMOOTHING_TIME**2 / (even_energy * dt)
        start_energy = self.start.energy if thrifty and problem.given_ridge is None else math.inf

        def penalised(steps: Steps) -> tuple[float, Array, Array]:
            cost, rf_slope, area_slope = bloch(steps)
            if (energy := steps.energy) > start_energy:
                factor, rate = _price_of_energy(math.log(energy / start_energy))
                rf_slope += (2 * cost * rate / energy * steps.durations[:, None]) * steps.rf
                cost, rf_slope, area_slope = factor * cost, factor * rf_slope, factor * area_slope
            if smoothness:
                jumps, jump_slope = roughness(steps.rf, _ROUNDING * self.rf_unit, axis=0)
                cost += smoothness * jumps
                rf_slope += smoothness * jump_slope
            return cost, rf_slope, area_slope

        return penalised

    def _judge(self, dt: float) -> Model:
        """The model on isochromats that no descent sees."""
        return self.model(_JUDGING_VOXELS, dt, np.random.default_rng([self.problem.seed, 1]))

    def better(self, one: Waveforms, other: Waveforms) -> Waveforms:
        """By their costs as they are played. The second wins against a NaN."""
        judge = self._judge(self.layout.dt)
        costs = [judge(self.frame.steps(waves))[0] for waves in (one, other)]
        return one if costs[0] <= costs[1] else other

    def roughness(self, waves: Waveforms) -> float:
        """What `smoothness` penalises."""
        jumps = np.diff(np.abs(waves.rf), prepend=0, append=0) / self.even_rf
        return linalg.energy(jumps) * _SMOOTHING_TIME**2 / (self.layout.dt * self.duration)

    def start_as_result(self) -> Waveforms | None:
        """The start, if it keeps to the duration and the gradients' limits, turned down to the other limits."""
        start, scanner = self.start, self.problem.scanner
        carrier = scanner.gamma_bar * np.abs(start.gradient[start.rf.any(axis=0)] @ self.frame.centre).max()
        if gradient_excess(start.gradient, start.dt, scanner, self.frame.tilt) or carrier > scanner.max_carrier:
            return None
        return self._within_limits(start) if start.duration <= self.duration * (1 + 1e-9) else None

    def _within_limits(self, waves: Waveforms) -> Waveforms:
        budget = self.problem.budget(waves.duration, dt=waves.dt)
        return replace(waves, rf=budget.held_to(waves.rf.T).T)

    def _layout_of(self, stage: Stage) -> Layout:
        """The gradients of a slice change too fast for coarse samples, and sparing an offset needs more accuracy."""
        fine = self.layout
        coarse = Layout.of(fine.count * fine.dt, stage.coarseness * fine.dt, self.problem.scanner)
        is_plain = self.problem.slab is None and self.problem.suppress is None
        return coarse if is_plain and coarse.count >= _FEWEST_COARSE_SAMPLES else fine


def _price_of_energy(excess: float) -> tuple[float, float]:
    """The factor on the cost for that logarithm of the energy over the start's, and the slope of its logarithm."""
    if excess < _ONSET:
        return math.exp(_THRIFT * excess**2 / (2 * _ONSET)), _THRIFT * excess / _ONSET
    return math.exp(_THRIFT * (excess - _ONSET / 2)), _THRIFT
