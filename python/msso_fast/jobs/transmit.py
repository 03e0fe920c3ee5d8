"""What the two commands that design pulses share."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.extras import optional
from ..core.types import Array
from ..io import roles, units
from ..io.files import PHASE_UNITS
from ..io.transmit import B1_UNITS, LARGEST_BARE_FOV, TransmitMaps, read_transmit_maps
from ..pulse import Limits, Scanner, Waveforms
from ..simulate import head
from .job import Figures, Job, option


@dataclass(frozen=True, kw_only=True)
class TransmitJob(Job):
    """The maps, the hardware and the outputs of a pulse design."""

    maps: str | None = option(
        None, "B1+ maps, as FILE[:VARIABLE]; the default is a simulated head", file="in", positional=True
    )
    fov: str | None = option(None, "field of view, such as 450mm or 45x30cm; the default is the file's")
    mask: str | None = option(None, "FILE[:VARIABLE], VARIABLE or none; the default is the file's", file="in")
    target: str | None = option(None, "the pattern to excite, as FILE[:VARIABLE] or VARIABLE", file="in")
    b0: str | None = option(
        None, "off-resonance, as FILE[:VARIABLE], VARIABLE or none; the default is the file's", file="in"
    )
    b0_unit: str | None = option(None, "Hz, T, uT or rad/s; the default is Hz or T, by the size of the values")
    b1_unit: str | None = option(None, f"{', '.join(B1_UNITS)}; with it, RF is in volts and its peak is limited")
    channel_axis: int | None = option(None, "the axis of the maps that holds the channels", int)
    phase_file: str | None = option(None, "the phase of the maps, if they hold only the magnitude", file="in")
    phase_unit: str | None = option(None, "of that phase", choices=PHASE_UNITS)
    slice: int | None = option(None, "design for this slice of 3-D maps, counted from 0", int)
    flip: float = option(10.0, "flip angle in degrees", float)
    ridge: float | None = option(None, "the price of RF power; the default is 1 / pixels", float)
    max_gradient: str = option(f"{Scanner.max_gradient * 1e3:g}mT/m", "on each axis")
    max_slew: float = option(Scanner.max_slew, "T/m/s on each axis", float)
    max_rf: float | None = option(
        None, f"peak volts on each channel; the default with --b1-unit is {Scanner.max_rf:g}", float
    )
    max_power: float | None = option(None, "limit on the time average of the sum of |RF|^2, in V^2", float)
    q: str | None = option(None, "Q matrices or virtual observation points, as FILE[:VARIABLE]", file="in")
    max_sar: float | None = option(None, "limit on the local SAR that --q gives", float)
    repetition_time: str | None = option(None, "over which power and SAR are averaged; the default is the pulse")
    seq: str | None = option(None, "where to write a pTx-Pulseq file", file="out")
    plot: str | None = option(None, "where to write a figure", file="out")

    def read(self, say: roles.Say) -> tuple[dict[str, Any], TransmitMaps]:
        """The arguments that both designs take, and the maps as they were read."""
        if self.seq:
            optional("pypulseq", "pulseq")
        fov = None if self.fov is None else units.quantities("--fov", self.fov, units.LENGTH, LARGEST_BARE_FOV)
        maps = self._simulated(say) if self.maps is None else self._measured(self.maps, fov is None, say)
        if (fov := fov or maps.fov) is None:
            raise InputError(f"{self.maps} does not give the field of view; add it, as in --fov 240mm")
        b1, grid = maps.b1, maps.b1.shape[1:]
        if self.b1_unit is not None:
            b1 = b1 * np.float64(units.factor("--b1-unit", self.b1_unit, B1_UNITS))
        target = roles.TARGET.take(self.target or "none", maps.dataset, lambda a: a.squeeze().shape == grid, say)
        if target is not None:
            target = checks.same_shape("target", target, "the grid of b1", grid)
        arrays: dict[str, Any] = {"b1": b1, "mask": maps.mask, "b0": maps.b0, "target": target}
        if self.slice is not None:
            index = checks.integer("--slice", self.slice, 0, grid[2] - 1 if len(grid) == 3 else 0)
            arrays = {
                name: array[..., index] if array is not None and len(grid) == 3 else array
                for name, array in arrays.items()
            }
        fov = fov[: np.ndim(arrays["b1"]) - 1]
        say(f"field of view: {' x '.join(f'{1e3 * length:g}' for length in fov)} mm")
        hardware = {"scanner": self._scanner(say), "limits": self._limits(maps, say)}
        return arrays | hardware | {"fov": fov, "flip": self.flip, "ridge": self.ridge}, maps

    def export(self, waves: Waveforms, say: roles.Say) -> Figures:
        """Write the Pulseq file. Returns the figures of the waveforms."""
        if self.seq:
            waves.write_pulseq(self.seq)
            say(f"wrote {self.seq}")
        return {name: getattr(waves, name) for name in ("duration", "peak_rf", "peak_power", "mean_power")}

    def _measured(self, source: str, want_fov: bool, say: roles.Say) -> TransmitMaps:
        return read_transmit_maps(
            source, say, self.mask, self.b0, self.b0_unit, self.channel_axis, self.phase_file, self.phase_unit, want_fov
        )

    def _simulated(self, say: roles.Say) -> TransmitMaps:
        unused = ("mask", "b0_unit", "b1_unit", "channel_axis", "phase_file") + ("b0",) * (
            str(self.b0).lower() != "none"
        )
        if given := [name for name in unused if getattr(self, name) is not None]:
            raise InputError(f"--{given[0].replace('_', '-')} needs a file of B1+ maps")
        say("B1+ maps: no file given, so a simulated 8-channel head at 7 T, in T/V, with b0 in Hz")
        model = head()
        return TransmitMaps(model.b1, model.mask, None if self.b0 else model.b0, [model.fov], None)

    def _scanner(self, say: roles.Say) -> Scanner:
        scanner = Scanner(units.quantity("--max-gradient", self.max_gradient, units.GRADIENT, 1.0), self.max_slew)
        if self.maps is None or self.b1_unit is not None:
            return scanner if self.max_rf is None else replace(scanner, max_rf=self.max_rf)
        if not (self.max_rf is None and self.max_power is None and self.q is None):
            raise InputError("limits on RF, power and SAR need volts; give the unit of the maps with --b1-unit")
        say("b1 unit: not given (--b1-unit), so RF is in tesla over the maps' unit, and its peak is not limited")
        return replace(scanner, max_rf=math.inf)

    def _limits(self, maps: TransmitMaps, say: roles.Say) -> Limits:
        q: Array | None = None
        if (
            self.q is not None
            and (q := roles.Q.take(self.q, maps.dataset, lambda array: array.ndim > 1, say)) is not None
        ):
            q = (
                np.moveaxis(q, -1, 0)
                if q.ndim == 3 and _is_hermitian(np.moveaxis(q, -1, 0)) and not _is_hermitian(q)
                else q
            )
        period = (
            None
            if self.repetition_time is None
            else units.quantity("--repetition-time", self.repetition_time, units.TIME, 1.0)
        )
        return Limits(math.inf if self.max_power is None else self.max_power, q, self.max_sar, period)


def _is_hermitian(stack: Array) -> bool:
    adjoint = stack.conj().transpose(0, 2, 1)
    return stack.shape == adjoint.shape and bool(np.abs(stack - adjoint).max() <= 1e-5 * np.abs(stack).max())
