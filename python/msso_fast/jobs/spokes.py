"""msso spokes."""

from dataclasses import dataclass, replace
from typing import Any

from ..io import units
from ..kernels import Run
from ..plot.pulses import of_spokes
from ..pulse import Pulse, Scanner, SubPulse, Waveforms, design_spokes, design_universal
from ..pulse.formats.ini import LARGEST_CARRIER
from ..pulse.maps.geometry import Grid
from ..pulse.maps.region import Region
from ..pulse.maps.subject import checked_subjects
from ..pulse.play.waveforms import JUDGED_BY_MZ
from ..pulse.problem.problem import SLICE
from ..pulse.spokes.variables import METHODS, SLAB_TIME_BANDWIDTH, STARTS
from ..pulse.verifier.simulation import Simulation
from . import figures
from .job import Figures, option
from .journal import Journal
from .pulse import PulseJob
from .subject import Scene, arguments_of

_HARMLESS_SUBPULSE = 1e-3  # s


@dataclass(frozen=True, kw_only=True)
class SpokesJob(PulseJob):
    """The options of `msso spokes`."""

    example = "msso spokes maps.mat --fov 450mm --spokes 3 -o pulse.npz --plot pulse.png"

    flip: str | None = option(None, "flip angle; the default is 10deg, and 180deg for an inversion or a refocusing")
    spokes: int = option(3, "how many", int)
    method: str = option("auto", "how the spokes are placed", choices=METHODS)
    starts: int = option(STARTS, "random starts of the search", int)
    subpulse: str | None = option(None, "in place of --duration: that of each sub-pulse, such as 1ms")
    time_bandwidth: float | None = option(None, "of each sub-pulse; the default is 4, and 8 for a slab", float)
    flyback: bool = option(False, "play every slice-select lobe with the same sign", bool)
    phase_only: bool = option(False, "give each spoke one amplitude on all channels", bool)

    def design(self, scenes: list[Scene], settings: dict[str, Any]) -> Pulse:
        each = units.optional("--subpulse", self.subpulse, units.TIME, 0.02)
        usual = SubPulse.time_bandwidth if self.slab is None else SLAB_TIME_BANDWIDTH
        subpulse = SubPulse(each, usual if self.time_bandwidth is None else self.time_bandwidth, self.flyback)
        settings = settings | {
            "flip": settings["flip"] or (180.0 if self.use in JUDGED_BY_MZ else 10.0),
            "phase_only": self.phase_only,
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
        pulse = result
        waves = pulse.waveforms()
        scene = scenes[0]
        self.export(waves, say)
        assessment = self.assessed(waves, scenes, self.phase, pulse.b0_tolerance)
        plain = self.baselines(waves, scenes)
        if self.plot:
            of_spokes(pulse, waves, assessment, plain, self.plot)
            say.wrote(self.plot)
        played = self.spokes - pulse.silent
        if pulse.silent:
            say(f"spokes: in this duration {played} do better than {self.spokes}, so only they are played")
        self.store(pulse, say)

        found: Figures = {"design": figures.headline(self._kind(played, pulse), waves), "nrmse": pulse.nrmse}
        found |= figures.of_baselines(plain) | figures.of_angles(pulse.flip_angles[pulse.mask], pulse.flip)
        found |= figures.of_assessment(assessment, waves) | figures.of_rf(waves, pulse.limits, scene)
        found |= {name: getattr(pulse, name) for name in ("b0_tolerance", "power", "cost", "converged")}
        if pulse.slab:
            found["signal_spread"] = pulse.slice_profile().spread
            if pulse.slab.offset and self.spokes > 1 and not self.flyback:
                found["nrmse_1us_late"] = self._error_when_late(waves, scenes)
        if self.slab is not None:
            found["outside_slab"] = pulse.outside_slab
        if self.spokes == 1:
            found["shim"] = figures.shim_table(waves, scene.maps.conjugated)
        return found

    def _kind(self, count: int, pulse: Pulse) -> str:
        kind = f"{count} kT-points" if pulse.slab is None else f"{count} spokes"
        if count == 1:
            kind = "a shim"
        return f"{kind} of phases only" if self.phase_only else kind

    def _error_when_late(self, waves: Waveforms, scenes: list[Scene]) -> float:
        assert waves.slab is not None
        subjects = [subject.in_pass_band(waves.slab) for subject in checked_subjects(**arguments_of(scenes))]
        with Run("assessment", self.backend, self.threads) as run:
            return Simulation(waves, Region.inside(subjects), self.phase == "free", run).error_when_late(1e-6)


def _without_oversampling(scene: Scene, settings: dict[str, Any]) -> Scanner:
    """Every sequence takes an .ini on 10 µs. Near the isocentre, slightly longer sub-pulses keep to that."""
    offset = abs(Grid.checked(scene.fov, scene.maps.mask.shape).offset)
    carrier_cycles = settings["subpulse"].time_bandwidth * offset / (settings["slice_thickness"] or SLICE)
    if carrier_cycles / LARGEST_CARRIER > _HARMLESS_SUBPULSE:
        return settings["scanner"]
    return replace(settings["scanner"], max_carrier=LARGEST_CARRIER)
