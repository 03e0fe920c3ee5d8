"""msso spokes."""

import glob
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import plot
from ..core import checks
from ..core.errors import InputError
from ..io import units
from ..pulse import Pulse, Scanner, SubPulse, baselines, design_spokes
from ..pulse.formats.ini_writer import LARGEST_CARRIER
from ..pulse.maps.geometry import Grid
from ..pulse.spokes.request import LONGEST_PULSE, METHODS, THICKEST_SLICE
from . import report
from .job import Figures, option
from .journal import Journal
from .subject import Scene
from .transmit import DesignJob

_OUTPUTS = ("output", "seq", "ini", "plot")
_HARMLESS_SUBPULSE = 1e-3  # s


@dataclass(frozen=True, kw_only=True)
class SpokesJob(DesignJob):
    """The options of `msso spokes`."""

    example = "msso spokes maps.mat --fov 450mm --spokes 3 -o pulse.npz --plot pulse.png"

    slice: str | None = option(
        None, "design for this slice of 3-D maps, counted from 0; all gives NAME_slice0 and so on"
    )
    spokes: int = option(3, "how many", int)
    phase: str = option("free", "fit the magnitude of the target, or its phase too", choices=("free", "fixed"))
    method: str = option("auto", "how the spokes are placed", choices=METHODS)
    starts: int = option(72, "random starts of the search", int)
    seed: int = option(0, "of those starts", int)
    slice_thickness: str = option("5mm", "full width at half maximum")
    subpulse: str | None = option(
        None, "duration of each sub-pulse, such as 1ms; the default is the shortest that the limits allow"
    )
    duration: str | None = option(None, "in place of --subpulse: the most for the whole pulse, such as 4ms")
    time_bandwidth: float = option(SubPulse.time_bandwidth, "of each sub-pulse", float)
    flyback: bool = option(False, "play every slice-select lobe with the same sign", bool)

    def work(self, say: Journal, progress: bool) -> Figures:
        each = units.optional("--subpulse", self.subpulse, units.TIME, 0.02)
        settings = {
            "slice_thickness": units.quantity("--slice-thickness", self.slice_thickness, units.LENGTH, THICKEST_SLICE),
            "subpulse": SubPulse(each, self.time_bandwidth, self.flyback),
            "duration": units.optional("--duration", self.duration, units.TIME, LONGEST_PULSE),
        }
        scene = self.scene(say)
        settings |= self.settings(scene, say) | self.execution(progress)
        if not self._every_slice:
            scene = self.chosen(scene, self.slice)
            say(report.describe_place(scene))
            return self._deliver(self._design(scene, settings), scene, say)
        designs = {}
        for index, part in self._slices(scene).items():  # all before any is written
            try:
                designs[index] = self._design(part, settings), part
            except InputError as error:
                raise InputError(f"slice {index}: {error}") from None
        slices = [{"slice": index, **self._for_slice(index)._deliver(*one, say)} for index, one in designs.items()]
        worst = max(figures["nrmse"] for figures in slices)
        return {"slices": slices, "worst_nrmse": worst, "converged": all(figures["converged"] for figures in slices)}

    def files(self, direction: str) -> list[Path]:
        paths = super().files(direction)
        if direction == "in" or not self._every_slice:
            return paths
        return paths + [other for path in paths for other in _numbered_files(path)]

    def outputs(self) -> list[tuple[str, Path]]:
        named = super().outputs()
        return (
            [(name, other) for name, path in named for other in _numbered_files(path)] if self._every_slice else named
        )

    @property
    def _every_slice(self) -> bool:
        return str(self.slice).lower() == "all"

    def _slices(self, scene: Scene) -> dict[int, Scene]:
        if scene.maps.mask.ndim == 2:
            return {0: scene}
        axis = checks.integer("--slice-axis", self.slice_axis, 0, 2)
        wanted = scene.maps.mask if scene.target is None else scene.maps.mask & (scene.target != 0)
        indices = np.flatnonzero(np.moveaxis(wanted, axis, 0).any(axis=(1, 2))).tolist()
        if not indices:
            raise InputError("target is zero everywhere inside the mask")
        return {index: scene.sliced(index, axis, centred=False) for index in indices}

    def _for_slice(self, index: int) -> "SpokesJob":
        names: dict[str, Any] = {name: _numbered(path, str(index)) for name in _OUTPUTS if (path := vars(self)[name])}
        return replace(self, slice=str(index), **names)

    def _design(self, scene: Scene, settings: dict[str, Any]) -> Pulse:
        maps = scene.maps
        if self.ini and self.subpulse is None and self.duration is None:
            settings = settings | {"scanner": _without_oversampling(scene, settings)}
        search: dict[str, Any] = {"phase": self.phase, "method": self.method, "starts": self.starts, "seed": self.seed}
        return design_spokes(maps.b1, maps.mask, scene.fov, self.spokes, scene.target, b0=maps.b0, **search, **settings)

    def _deliver(self, pulse: Pulse, scene: Scene, say: Journal) -> Figures:
        """Write the files, and return the figures."""
        maps, waves = scene.maps, pulse.waveforms()
        execution: dict[str, Any] = {"backend": self.backend, "threads": self.threads}
        self.export(waves, say)
        if self.plot:
            plot.pulse(pulse, self.plot, b1=maps.b1, b0=maps.b0)
            say.wrote(self.plot)
        plain = baselines(
            maps.b1, maps.mask, scene.fov, scene.target, ridge=self.ridge, cp_mode=pulse.scanner.cp_mode, **execution
        )
        figures: Figures = {"nrmse": pulse.nrmse, "cp_nrmse": plain.cp_nrmse, "shim_nrmse": plain.shim_nrmse}
        if pulse.slab and pulse.slab.offset and self.spokes > 1 and not self.flyback:
            figures["nrmse_1us_late"] = report.error_when_late(waves, scene, self.phase == "free", **execution)
        figures |= report.flip_figures(np.asarray(pulse.flip_angles)[pulse.mask], pulse.flip)
        if pulse.slab:
            profile = pulse.slice_profile()
            figures |= {
                "slice_offset": pulse.slab.offset,
                "slice_width": profile.width,
                "signal_spread": profile.spread,
            }
        figures |= {"power": pulse.power, "cost": pulse.cost, **report.rf_figures(waves, pulse.limits, scene)}
        if self.spokes == 1:
            figures["shim"] = report.shim_table(waves, maps.conjugated)
        self.store(pulse, say)
        return figures | {"converged": pulse.converged}


def _without_oversampling(scene: Scene, settings: dict[str, Any]) -> Scanner:
    """Every sequence takes an .ini on 10 µs. Near the isocentre, slightly longer sub-pulses keep to that."""
    offset = abs(Grid.checked(scene.fov, scene.maps.mask.shape).offset)
    carrier_cycles = settings["subpulse"].time_bandwidth * offset / settings["slice_thickness"]
    if carrier_cycles / LARGEST_CARRIER > _HARMLESS_SUBPULSE:
        return settings["scanner"]
    return replace(settings["scanner"], max_carrier=LARGEST_CARRIER)


def _numbered(path: str, number: str) -> str:
    name = Path(path)
    return str(name.with_name(f"{name.stem}_slice{number}{name.suffix}"))


def _numbered_files(path: Path) -> list[Path]:
    return [Path(name) for name in sorted(glob.glob(_numbered(glob.escape(str(path)), "[0-9]*")))]
