"""msso spokes."""

from dataclasses import dataclass

from .. import plot
from ..io import units
from ..io.roles import Say
from ..pulse import SubPulse, design_spokes
from ..pulse.spokes.request import METHODS
from .job import Figures, option
from .transmit import TransmitJob


@dataclass(frozen=True, kw_only=True)
class SpokesJob(TransmitJob):
    """Design a parallel-transmit spokes pulse from B1+ maps; from 3-D maps, kT-points."""

    example = "msso spokes maps.mat --fov 450mm --spokes 3 -o pulse.npz --plot pulse.png"

    spokes: int = option(3, "how many", int)
    phase: str = option("free", "fit the magnitude of the target, or its phase too", choices=("free", "fixed"))
    method: str = option("auto", "how the spokes are placed", choices=METHODS)
    starts: int = option(72, "random starts of the search", int)
    seed: int = option(0, "of those starts", int)
    slice_thickness: str = option("5mm", "full width at half maximum")
    subpulse: str | None = option(
        None, "duration of each sub-pulse, such as 1ms; the default is the shortest that the limits allow"
    )
    time_bandwidth: float = option(SubPulse.time_bandwidth, "of each sub-pulse", float)
    flyback: bool = option(False, "play every slice-select lobe with the same sign", bool)

    def work(self, say: Say, progress: bool) -> Figures:
        thickness = units.quantity("--slice-thickness", self.slice_thickness, units.LENGTH, 0.2)
        duration = None if self.subpulse is None else units.quantity("--subpulse", self.subpulse, units.TIME, 0.02)
        arguments, _ = self.read(say)
        pulse = design_spokes(
            **arguments,
            spokes=self.spokes,
            phase=self.phase,
            method=self.method,
            starts=self.starts,
            seed=self.seed,
            slice_thickness=thickness,
            subpulse=SubPulse(duration, self.time_bandwidth, self.flyback),
            **self.execution(progress),
        )
        self.store(pulse, say)
        waves = self.export(pulse.waveforms(), say)
        if self.plot:
            plot.pulse(pulse, self.plot, b1=arguments["b1"], b0=arguments["b0"])
            say(f"wrote {self.plot}")
        return {"nrmse": pulse.nrmse, "power": pulse.power, "cost": pulse.cost, **waves, "converged": pulse.converged}
