"""B1+ maps and what comes with them, from files as people save them."""

from dataclasses import dataclass

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.types import Array
from ..pulse import GAMMA_BAR
from . import roles, units
from .dataset import Dataset, channels_first
from .files import with_phase

B1_UNITS = {"T/V": 1.0, "mT/V": 1e-3, "uT/V": 1e-6, "nT/V": 1e-9, "Hz/V": 1 / GAMMA_BAR}
B0_UNITS = {"Hz": 1.0, "T": GAMMA_BAR, "tesla": GAMMA_BAR, "uT": 1e-6 * GAMMA_BAR, "rad/s": 0.5 / np.pi}
LARGEST_BARE_FOV = 2.0  # m
_MOST_CHANNELS = 64


@dataclass(frozen=True)
class TransmitMaps:
    """Channels first, in SI units, and without axes of length 1."""

    b1: Array
    mask: Array | None
    b0: Array | None
    fov: list[float] | None
    dataset: Dataset | None


def read_transmit_maps(
    source: str,
    say: roles.Say,
    mask: str | None = None,
    b0: str | None = None,
    b0_unit: str | None = None,
    channel_axis: int | None = None,
    phase: str | None = None,
    phase_unit: str | None = None,
    want_fov: bool = True,
    known: Dataset | None = None,
) -> TransmitMaps:
    """Find the maps, their mask, their off-resonance and their field of view, and say what was taken."""
    dataset, name = roles.B1.required(
        source, known, lambda a: a.squeeze().ndim in (2, 3, 4), lambda a: roles.is_complex(a) and a.squeeze().ndim > 2
    )
    stored = checks.numeric("b1", dataset.variables[name])
    stored = stored if phase is None else with_phase(stored, phase, phase_unit, dataset)
    layouts = _layouts(stored, dataset.channel_axis if channel_axis is None else channel_axis)
    grids = [maps.shape[1:] for maps in layouts.values()]
    say(f"B1+ maps: {roles.describe(dataset, name)}")

    def on_a_grid(array: Array) -> bool:
        return array.squeeze().shape in grids and array is not dataset.variables[name]

    # A variable named as a mask or as b0 is taken whatever its shape, so that a wrong one is not passed over.
    inside = roles.MASK.take(mask, dataset, lambda a: a.size > 3, say, lambda a: on_a_grid(a) and roles.is_binary(a))
    offsets = roles.B0.take(b0, dataset, lambda a: a.size > 3, say)
    axis = _channel_axis(layouts, stored, inside if inside is not None else offsets)
    maps = layouts[axis]
    say(
        f"channels: {len(maps)}"
        + ("" if axis is None else f", on axis {axis}")
        + f"; grid {' x '.join(map(str, maps.shape[1:]))}"
    )
    if inside is None:
        say("mask: none given, so every pixel where the maps are finite and not zero")
    else:
        inside = checks.mask("mask", inside, "the grid of b1", maps.shape[1:])
    if offsets is not None:
        offsets = checks.same_shape(
            "b0", checks.real("b0", checks.numeric("b0", offsets)), "the grid of b1", maps.shape[1:]
        )
        offsets = _in_hertz(offsets, inside, b0_unit, say)
    return TransmitMaps(maps, inside, offsets, _stored_fov(dataset, stored, axis, say) if want_fov else None, dataset)


def _layouts(stored: Array, axis: int | None) -> dict[int | None, Array]:
    """The maps with channels first, for each axis that could hold the channels. None is a single channel."""
    long = [i for i, n in enumerate(stored.shape) if n > 1]
    if axis is not None:
        axes: list[int | None] = [checks.integer("--channel-axis", axis, -stored.ndim, stored.ndim - 1) % stored.ndim]
    else:
        axes = [None] if len(long) < 3 else [long[0], long[-1]]
    layouts = {i: channels_first(stored, i) for i in axes}
    if any(maps.ndim not in (3, 4) for maps in layouts.values()):
        raise InputError(f"the B1+ maps have shape {stored.shape}; they need channels, and two or three axes of space")
    return layouts


def _channel_axis(layouts: dict[int | None, Array], stored: Array, guide: Array | None) -> int | None:
    axes = list(layouts)
    if guide is not None:
        axes = [axis for axis in axes if layouts[axis].shape[1:] == guide.squeeze().shape] or axes
    if len(axes) > 1:  # channels are few beside the pixels in a row, and come before x or after the slices
        most = min(_MOST_CHANNELS, 0.6 * stored.squeeze().shape[1])
        axes = [axis for axis in axes if len(layouts[axis]) <= most]
    if len(axes) != 1:
        first, last = layouts
        flag = f"--channel-axis {first} or {last}"
        raise InputError(f"the B1+ maps have shape {stored.shape}, so the channel axis is unclear; give {flag}")
    return axes[0]


def _in_hertz(offsets: Array, inside: Array | None, unit: str | None, say: roles.Say) -> Array:
    values = offsets if inside is None else offsets[inside]
    largest, guessed = float(np.abs(values[np.isfinite(values)]).max(initial=0)), unit is None
    if unit is None:
        if 1e-3 <= largest < 10:
            raise InputError(
                f"b0 reaches {largest:.3g}, which is neither clearly Hz nor tesla; give --b0-unit, or --b0 none"
            )
        unit = "tesla" if 0 < largest < 1e-3 else "Hz"
    size = units.factor("--b0-unit", unit, B0_UNITS)
    if largest * size > 1e5:
        raise InputError(f"b0 in {unit} would reach {largest * size:.3g} Hz; check --b0-unit")
    say(f"b0 unit: {unit}{' (judged by its size; --b0-unit sets it)' * guessed}; up to {largest * size:.0f} Hz")
    return offsets * size


def _stored_fov(dataset: Dataset, stored: Array, channel_axis: int | None, say: roles.Say) -> list[float] | None:
    if (name := roles.FOV.find(dataset, lambda array: array.size <= 3)) is None:
        return None
    lengths = dataset.variables[name].ravel().real.astype(float)
    sizes = [n for axis, n in enumerate(stored.shape) if axis != channel_axis]
    if len(lengths) == 3 and len(sizes) >= 3 and 1 in sizes[:3] and 1 not in sizes[3:]:
        lengths = lengths[np.array(sizes[:3]) > 1]
    if lengths.max() > LARGEST_BARE_FOV:
        raise InputError(f"{dataset.path}:{name} is {lengths.tolist()}, so it is not in metres; give --fov with a unit")
    say(f"field of view: {dataset.path}:{name}")
    return list(lengths.tolist())
