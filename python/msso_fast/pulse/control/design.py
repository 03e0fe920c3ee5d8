"""The descent on every sample, from a start to waveforms within the limits."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core import linalg
from ...kernels import Run, Stop
from ..hardware.budget import Budget
from ..hardware.limits import Limits
from ..maps.region import Region
from ..parts.constraints import Constraints
from ..parts.descent import Objective
from ..parts.purpose import Purpose
from ..play.waveforms import Waveforms
from .samples import Frame
from .variables import Layout, SampleVariables


class Stage(NamedTuple):
    """Rounds of L-BFGS, each on voxels that are drawn anew, so that it cannot fit their noise."""

    coarseness: int  # times the finest sample
    voxels: int  # for a slice, each of which has many places, an eighth as many
    rounds: int
    steps: int


_STAGES = Stage(4, 4096, 3, 80), Stage(2, 8192, 4, 60), Stage(1, 16384, 2, 25)
_THROUGH_A_SLICE = 8
_FEWEST_SAMPLES = 24  # that a coarse stage may have
_RHO = 0.05  # for the squared NRMSE; the echo's miss is larger
_ECHO_RHO = 0.15
_JUDGING_VOXELS = 16384
_SMOOTHING_TIME = 50e-6  # s; at a smoothness of 1, a jump between samples this long costs as much as one of that size


@dataclass(frozen=True)
class Control:
    """A checked problem. The region lies along the frame's axes, about its centre."""

    region: Region
    purpose: Purpose
    frame: Frame
    limits: Limits
    layout: Layout
    ridge: float
    smoothness: float
    effort: float
    seed: int
    run: Run

    def improved(self, start: Waveforms) -> tuple[Waveforms, list[float], bool]:
        """Returns the waveforms, the cost after each round, and whether every step could be taken."""
        random, scanner = np.random.default_rng(self.seed), self.frame.scanner
        waves, history, stop = start, [], Stop.CONVERGED
        work = [stage.voxels * stage.rounds * stage.steps / stage.coarseness for stage in _STAGES]
        ends = np.cumsum([0, *work]) / sum(work)
        layout, constraints = None, None
        for stage, begin, end in zip(_STAGES, ends, ends[1:]):
            if layout != (wanted := self._layout_of(stage)):
                layout = wanted
                variables = self.variables(layout)
                x = variables.pack(*self.frame.sampled(waves, layout))
                rho = _ECHO_RHO if self.purpose.use == "refocusing" and self.purpose.thickness else _RHO
                constraints = Constraints(scanner, self.limits, len(start.rf), layout.count * layout.dt, rho)
            assert layout is not None and constraints is not None
            rounds = math.ceil(stage.rounds * self.effort)
            voxels = stage.voxels // (_THROUGH_A_SLICE if self.purpose.thickness else 1)
            for number in range(rounds):
                objective = Objective(
                    variables, *self.purpose.sampled(self.region, voxels, random), constraints, self.run
                )
                stop = objective.descend(x, stage.steps)
                constraints.update(*variables.waveform(x))
                history.append(objective.cost(x))
                self.run.report(begin + (end - begin) * (number + 1) / rounds)
            rf, knots = variables.unpack(x)
            waves = self.frame.played(rf, self.frame.within_gradient_limits(knots, layout), layout)
        return self.within_limits(waves), history, stop <= Stop.OUT_OF_STEPS

    def within_limits(self, waves: Waveforms) -> Waveforms:
        budget = Budget(waves.scanner, self.limits, len(waves.rf), np.ones(1), waves.dt, waves.duration)
        return replace(waves, rf=budget.scaled_to_fit(budget.clipped(waves.rf.T)).T)

    def judged(self, waves: Waveforms) -> float:
        """The goal of waveforms as they are played, on isochromats that no descent has seen."""
        voxels = _JUDGING_VOXELS // (2 * _THROUGH_A_SLICE if self.purpose.thickness else 1)
        ensemble, goal = self.purpose.sampled(self.region, voxels, np.random.default_rng([self.seed, 1]))
        steps = self.frame.steps(waves)
        return goal(ensemble.rotations(steps, self.run).spinors)[0]

    def even_rf(self, duration: float) -> float:
        """The RF that gives the flip angle in the RMS field, when it is spread over that many seconds."""
        return self.purpose.flip / (360 * self.purpose.gamma_bar * duration * math.sqrt(self.region.power))

    def roughness(self, waves: Waveforms) -> float:
        """What `smoothness` penalises."""
        jumps = np.diff(np.abs(waves.rf), prepend=0, append=0) / self.even_rf(waves.duration)
        return linalg.energy(jumps) * _SMOOTHING_TIME**2 / (self.layout.dt * waves.duration)

    def _layout_of(self, stage: Stage) -> Layout:
        fine = self.layout
        coarse = Layout.of(fine.count * fine.dt, stage.coarseness * fine.dt, self.frame.scanner)
        selective = self.purpose.thickness is not None  # its gradients change too fast for coarse samples
        return fine if selective or coarse.count < _FEWEST_SAMPLES else coarse

    def variables(self, layout: Layout) -> SampleVariables:
        region, purpose, scanner = self.region, self.purpose, self.frame.scanner
        duration = layout.count * layout.dt
        even_rf = self.even_rf(duration)
        ridge = self.ridge / (even_rf**2 * duration)
        rf_unit = even_rf * math.sqrt(region.mean(np.abs(region.target) ** 2))
        smoothness = self.smoothness * _SMOOTHING_TIME**2 / (even_rf**2 * duration)
        return SampleVariables(
            layout, region, scanner, self.frame.to_scanner, purpose.thickness, rf_unit, ridge, smoothness
        )
