"""msso control."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..io import load, units
from ..plot.pulses import of_samples
from ..pulse import Pulse, Waveforms, optimal_control
from . import report
from .job import Figures, option
from .journal import Journal
from .pulse import PulseJob, arguments_of
from .subject import Scene


@dataclass(frozen=True, kw_only=True)
class ControlJob(PulseJob):
    """The options of `msso control`."""

    example = "msso control AdjDataUser.mat --flip 180 --duration 5ms --ini pulse.ini --plot pulse.png"

    flip: str | None = option(None, "flip angle; the default is that of --start, or 10deg")
    ridge: float | None = option(None, "the penalty on RF power; the default is 0.01 / pixels", float)
    start: str | None = option(None, "a saved pulse to begin from; the default designs spokes or kT-points", file="in")
    spokes: int | None = option(None, "of that design; the default is 2 spokes, or 7 kT-points", int)
    starts: int = option(24, "random starts of its search", int)
    smoothness: float = option(0.0, "the penalty on jumps in the RF's magnitude, on the scale of --ridge", float)
    dt: str | None = option(None, "time for each free sample; the default is 50us")
    effort: float = option(1.0, "a factor on the number of steps", float)

    def design(self, scenes: list[Scene], settings: dict[str, Any]) -> Waveforms:
        start = None if self.start is None else load(self.start)
        if not (start is None or isinstance(start, Pulse | Waveforms)):
            raise InputError(f"{self.start} holds no saved pulse or waveforms")
        return optimal_control(
            **arguments_of(scenes),
            **settings,
            start=start,
            spokes=self.spokes,
            starts=self.starts,
            smoothness=self.smoothness,
            dt=units.optional("--dt", self.dt, units.TIME, 1e-3),
            effort=self.effort,
        )

    def deliver(self, result: Waveforms, scenes: list[Scene], settings: dict[str, Any], say: Journal) -> Figures:
        waves, fit = result, result.fit
        assert fit is not None
        self.export(waves, say)
        assessment, plain = self.judged(waves, scenes, fit.b0_tolerance)
        if self.plot:
            of_samples(waves, assessment, plain, self.plot)
            say.wrote(self.plot)
        figures = report.errors(fit.nrmse, plain)
        figures |= report.flip_figures(np.asarray(fit.flip_angles)[fit.mask], fit.flip)
        figures |= report.assessed(assessment, waves, fit.b0_tolerance)
        figures |= {"roughness": fit.roughness, **report.rf_figures(waves, settings["limits"], scenes[0])}
        self.store(waves, say)
        return figures | {"converged": fit.converged}
