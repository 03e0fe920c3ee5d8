"""msso waveform."""

from dataclasses import dataclass

import numpy as np

from .. import plot
from ..core import checks
from ..core.errors import InputError
from ..core.types import Array
from ..io import roles, units
from ..io.dataset import Dataset
from ..io.files import names_a_file
from ..pulse import design_waveform
from . import figures
from .job import Figures, option
from .journal import Journal
from .transmit import DesignJob

_LONGEST_SAMPLE = 1e-3  # s


@dataclass(frozen=True, kw_only=True)
class WaveformJob(DesignJob):
    """The options of `msso waveform`."""

    example = "msso waveform maps.mat --target target.npy --gradient spiral.npy --dt 10us --fov 20cm -o pulse.npz"

    target: str = option(..., "the pattern to excite, as FILE[:VARIABLE] or VARIABLE", file="in")
    gradient: str = option(..., "(T, axes) or (axes, T), as FILE[:VARIABLE] or VARIABLE", file="in")
    gradient_unit: str = option("T/m", ", ".join(units.GRADIENT))
    dt: str | None = option(None, "time for each sample, such as 10us; the default is in the gradient's file")
    smoothness: float | None = option(None, "the penalty on rough magnitudes; the default is 10 times the ridge", float)

    def work(self, say: Journal, progress: bool) -> Figures:
        scene = self.chosen(self.scene(say), self.slice)
        say(scene.describe_place())
        settings = self.settings(scene, say)
        maps = scene.maps
        if scene.target is None:
            raise InputError("--target must name the pattern to excite")
        gradient, dt = self._gradient(scene.dataset, say)
        waves = design_waveform(
            maps.b1,
            maps.mask,
            scene.fov,
            scene.target,
            gradient,
            dt,
            b0=maps.b0,
            smoothness=self.smoothness,
            **settings,
            **self.execution(progress),
        )
        self.export(waves, say)
        self.store(waves, say)
        if self.plot:
            plot.waveforms(waves, self.plot, b1=maps.b1, b0=maps.b0)
            say.wrote(self.plot)
        kind = f"smooth RF of {waves.rf.shape[1]} samples"
        found = {"design": figures.headline(kind, waves).replace("non-selective", "on the given gradient")}
        found |= {name: getattr(waves.fit, name) for name in ("nrmse", "roughness", "power", "converged")}
        found |= figures.of_assessment(self.assessed(waves, [scene], "fixed", 0.0), waves)
        return say.cautioned(found | figures.of_rf(waves, settings["limits"], scene))

    def _gradient(self, beside: Dataset | None, say: Journal) -> tuple[Array, float]:
        """In T/m, and the seconds for each sample."""
        if beside is None or names_a_file(self.gradient):
            dataset, name = roles.GRADIENT.required(self.gradient, beside, _is_gradient)
        else:
            dataset, name = beside, beside.name_of(self.gradient)
        say(f"gradient: {roles.describe(dataset, name)}, in {self.gradient_unit}")
        gradient = checks.numeric("gradient", dataset.variables[name]).squeeze()
        gradient = gradient * np.float64(units.factor("--gradient-unit", self.gradient_unit, units.GRADIENT))
        dt: object = self.dt
        if dt is None:
            stored = roles.DWELL.take(None, dataset, lambda array: array.size == 1, say)
            if stored is None:
                raise InputError(f"{dataset.path} does not give the time for each sample; add it, as in --dt 10us")
            dt = stored.item()
        return gradient, units.quantity("--dt", dt, units.TIME, _LONGEST_SAMPLE)


def _is_gradient(array: Array) -> bool:
    return array.ndim == 2 and min(array.shape) <= 3 < max(array.shape)
