"""msso control."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..io import units
from ..plot.pulses import of_samples
from ..pulse import Assessment, Waveforms, optimal_control
from . import figures
from .job import Figures, option
from .journal import Journal
from .pulse import PulseJob
from .subject import Scene, arguments_of


@dataclass(frozen=True, kw_only=True)
class SampledJob(PulseJob):
    """A command that designs every sample."""

    ridge: float | None = option(None, "the penalty on RF power; by default, the start's energy is the guide", float)
    spokes: int | None = option(None, "of the start; the default is 2 spokes, or 7 kT-points", int)
    starts: int | None = option(None, "random starts of its search; the default is 24", int)
    smoothness: float = option(0.0, "the penalty on jumps in the RF's magnitude, on the scale of --ridge", float)
    dt: str | None = option(None, "time for each free sample; the default is 50us")
    effort: float = option(1.0, "a factor on the number of steps", float)

    def of_the_descent(self) -> dict[str, Any]:
        dt = units.optional("--dt", self.dt, units.TIME, 1e-3)
        return {name: getattr(self, name) for name in ("spokes", "starts", "smoothness", "effort")} | {"dt": dt}

    @staticmethod
    def of_samples(waves: Waveforms, assessment: Assessment, scene: Scene) -> Figures:
        fit = waves.fit
        found = {"nrmse": fit.nrmse, "b0_tolerance": fit.b0_tolerance, "roughness": fit.roughness}
        found |= figures.of_angles(np.asarray(fit.flip_angles)[fit.mask], fit.flip)
        found |= figures.of_assessment(assessment, waves) | figures.of_rf(waves, waves.limits, scene)
        found["energy_over_start"] = waves.energy / (fit.start_energy or waves.energy)
        if waves.slab is not None and scene.maps.mask.ndim == 3:
            found["outside_slab"] = fit.outside_slab
        return found | {"converged": fit.converged}


@dataclass(frozen=True, kw_only=True)
class ControlJob(SampledJob):
    """The options of `msso control`."""

    example = "msso control AdjDataUser.mat --flip 180 --duration 5ms --ini pulse.ini --plot pulse.png"

    flip: str | None = option(
        None, "flip angle; the default is that of --start, or 180deg for an inversion or a refocusing, or 10deg"
    )
    start: str | None = option(
        None,
        "begin from a .seq, an .ini, or a saved pulse, whose limits hold too; the default designs spokes or kT-points",
        file="in",
    )

    @property
    def given_pulse(self) -> str | None:
        return self.start

    def settings(self, scene: Scene, say: Journal) -> dict[str, Any]:
        settings = super().settings(scene, say)
        if self.start is not None:
            settings["start"] = self.earlier() or self.exported_pulse(scene, settings["scanner"], say)
        return settings

    def design(self, scenes: list[Scene], settings: dict[str, Any]) -> Waveforms:
        return optimal_control(**arguments_of(scenes), **settings, **self.of_the_descent())

    def deliver(self, result: Waveforms, scenes: list[Scene], settings: dict[str, Any], say: Journal) -> Figures:
        self.export(result, say)
        assessment = self.assessed(result, scenes, self.phase, result.fit.b0_tolerance)
        plain = self.baselines(result, scenes)
        if self.plot:
            of_samples(result, assessment, plain, self.plot)
            say.wrote(self.plot)
        self.store(result, say)
        found = {"design": figures.headline("free pulse by optimal control", result)}
        return found | self.of_samples(result, assessment, scenes[0]) | figures.of_baselines(plain)
