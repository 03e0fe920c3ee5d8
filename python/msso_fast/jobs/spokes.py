"""msso spokes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..io import units
from ..plot.pulses import of_spokes
from ..pulse import Pulse, Scanner, SubPulse, design_spokes, design_universal
from ..pulse.formats.ini_writer import LARGEST_CARRIER
from ..pulse.maps.geometry import Grid
from ..pulse.spokes.request import METHODS
from . import report
from .job import Figures, option
from .journal import Journal
from .pulse import PulseJob, arguments_of
from .subject import Scene

_HARMLESS_SUBPULSE = 1e-3  # s


@dataclass(frozen=True, kw_only=True)
class SpokesJob(PulseJob):
    """The options of `msso spokes`."""

    example = "msso spokes maps.mat --fov 450mm --spokes 3 -o pulse.npz --plot pulse.png"

    spokes: int = option(3, "how many", int)
    method: str = option("auto", "how the spokes are placed", choices=METHODS)
    starts: int = option(72, "random starts of the search", int)
    subpulse: str | None = option(None, "in place of --duration: that of each sub-pulse, such as 1ms")
    time_bandwidth: float = option(SubPulse.time_bandwidth, "of each sub-pulse", float)
    flyback: bool = option(False, "play every slice-select lobe with the same sign", bool)

    def design(self, scenes: list[Scene], settings: dict[str, Any]) -> Pulse:
        each = units.optional("--subpulse", self.subpulse, units.TIME, 0.02)
        subpulse = SubPulse(each, self.time_bandwidth, self.flyback)
        settings = settings | {
            "spokes": self.spokes,
            "method": self.method,
            "starts": self.starts,
            "subpulse": subpulse,
        }
        if self.ini and self.subpulse is None and self.duration is None:
            settings["scanner"] = _without_oversampling(scenes[0], settings)
        solver: Any = design_spokes if len(scenes) == 1 else design_universal
        return solver(**arguments_of(scenes), **settings)

    def deliver(self, result: Pulse, scenes: list[Scene], settings: dict[str, Any], say: Journal) -> Figures:
        pulse, waves, scene = result, result.waveforms(), scenes[0]
        self.export(waves, say)
        assessment, plain = self.judged(waves, scenes, pulse.b0_tolerance)
        if self.plot:
            of_spokes(pulse, waves, assessment, plain, self.plot)
            say.wrote(self.plot)
        if pulse.silent:
            say(
                f"spokes: in this duration {self.spokes - pulse.silent} do better than {self.spokes}, so only "
                f"they are played"
            )
        figures = report.errors(pulse.nrmse, plain)
        if pulse.slab and pulse.slab.offset and self.spokes > 1 and not self.flyback:
            execution: dict[str, Any] = {"backend": self.backend, "threads": self.threads}
            figures["nrmse_1us_late"] = report.error_when_late(waves, scene, self.phase == "free", **execution)
        figures |= report.flip_figures(np.asarray(pulse.flip_angles)[pulse.mask], pulse.flip)
        figures |= report.assessed(assessment, waves, pulse.b0_tolerance)
        if pulse.slab:
            profile = pulse.slice_profile()
            figures |= {"slice_width": profile.width, "signal_spread": profile.spread}
        figures |= {"power": pulse.power, "cost": pulse.cost, **report.rf_figures(waves, pulse.limits, scene)}
        if self.spokes == 1:
            figures["shim"] = report.shim_table(waves, scene.maps.conjugated)
        self.store(pulse, say)
        return figures | {"converged": pulse.converged}


def _without_oversampling(scene: Scene, settings: dict[str, Any]) -> Scanner:
    """Every sequence takes an .ini on 10 µs. Near the isocentre, slightly longer sub-pulses keep to that."""
    offset = abs(Grid.checked(scene.fov, scene.maps.mask.shape).offset)
    carrier_cycles = settings["subpulse"].time_bandwidth * offset / settings["slice_thickness"]
    if carrier_cycles / LARGEST_CARRIER > _HARMLESS_SUBPULSE:
        return settings["scanner"]
    return replace(settings["scanner"], max_carrier=LARGEST_CARRIER)
