"""B1+ maps and what comes with them, from files as people save them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError, warn
from ...core.types import Array
from ...pulse import GAMMA_BAR, Geometry
from ...pulse.formats.siemens import DEFAULT_ORIENTATION
from ...pulse.hardware.scanner import NUCLEI, checked_nucleus
from ...pulse.maps.geometry import LARGEST_FOV
from ...pulse.maps.subject import LARGEST_B0_IN_TESLA, is_soft
from .. import roles, units
from ..assembly import with_channels_joined, with_pairs_joined
from ..dataset import Dataset, channels_first
from ..files import locate, only_array, read, with_phase
from .regrid import on_grid_of, placed
from .sidecar import Sidecar
from .siemens import recognised
from .voxel_list import gridded

B1_UNITS = {"T/V": 1.0, "mT/V": 1e-3, "uT/V": 1e-6, "nT/V": 1e-9, "Hz/V": 1 / GAMMA_BAR}
B0_UNITS = {"Hz": 1.0, "T": GAMMA_BAR, "tesla": GAMMA_BAR, "uT": 1e-6 * GAMMA_BAR, "rad/s": 0.5 / math.pi}
_MOST_CHANNELS = 64

_Variable = tuple[Dataset, str]


@dataclass(frozen=True)
class Sources:
    """Where the parts are, and what the user says of them."""

    maps: str
    mask: str | None = None
    b0: str | None = None
    b1_unit: str | None = None
    b0_unit: str | None = None
    channel_axis: int | None = None
    phase: str | None = None
    phase_unit: str | None = None
    nucleus: str = "1H"


class MapFile:
    """Finds the maps, their mask and their off-resonance, and says what it took.

    They have the channels first, SI units, and no axes of length 1.
    """

    b1: Array
    mask: Array | None

    def __init__(self, sources: Sources, say: roles.Say, known: Dataset | None = None) -> None:
        self._say = say
        self._over_proton = NUCLEI[checked_nucleus(sources.nucleus)] / GAMMA_BAR
        self.mask = None
        self.dataset, name = self._opened(sources, known)
        if self.placed is not None:
            sources = replace(
                sources,
                mask=sources.mask or self.placed.mask,
                b0=sources.b0 or self.placed.b0,
                b1_unit=sources.b1_unit or self.placed.unit,
            )
        self.orientation = None if self.placed is None else self.placed.orientation
        if self.sidecar.of_siemens or sources.phase_unit == "siemens":
            self.orientation = self.orientation or DEFAULT_ORIENTATION
        self.of_siemens = self.orientation is not None
        mask, b0 = self._find_maps(name, sources)
        if mask is None:
            say("mask: none given, so every pixel where the maps are finite and not zero")
        else:
            values = self._on_grid("mask", *mask, smooth=False, outside=0)
            self.mask = checks.mask("mask", _hardened(values), "the grid of b1", values.shape)
        self.b0 = None if b0 is None else self._in_hertz(*b0, sources.b0_unit)
        unit = sources.b1_unit or self._stated_b1_unit()
        self.calibrated = unit is not None
        if unit is not None:
            sizes = B1_UNITS | {"Hz/V": B1_UNITS["Hz/V"] / self._over_proton}
            self.b1 = self.b1 * np.float64(units.factor(spelt("b1_unit"), unit, sizes))
            say(roles.Routine(f"b1 unit: {unit}" if sources.b1_unit else f"b1 unit: {unit} (from its sidecar)"))
        if self.sidecar.fault:
            warn(f"{self.sidecar.fault}, so it is not read: nothing is known of the scanner or the subject's position")

    def _find_maps(self, name: str, sources: Sources) -> tuple[_Variable | None, _Variable | None]:
        """Set `b1`, with its channels first. Returns the mask and b0, whose shape may say where the channels are."""
        say = self._say
        original = self.dataset.variables[name]
        stored = checks.numeric("b1", original)
        self._stored_shape = stored.shape
        if sources.phase is not None:
            source, key = read(sources.phase, self.dataset)
            grid = (*stored.shape, 1)[:3]
            phases, _ = on_grid_of("phase", only_array(source, key), source, self.dataset, grid, smooth=False)
            stored = with_phase(stored, phases, sources.phase_unit)
        axis = sources.channel_axis
        if axis is None:
            was_stacked = self.dataset.pieces.get(name, "").endswith("channels")
            axis = 0 if was_stacked else self.dataset.channel_axis
        layouts = _layouts(stored, axis)
        grids = [maps.shape[1:] for maps in layouts.values()]
        say(f"B1+ maps: {roles.describe(self.dataset, name)}")

        def like_a_mask(array: Array) -> bool:
            return array.squeeze().shape in grids and array is not original and roles.is_binary(array)

        # A variable named as a mask or as b0 is taken whatever its shape, so that a wrong one is not passed over.
        tell = say if self.placed is None or self.placed.mask is None else lambda line: say(roles.Routine(line))
        mask = roles.MASK.source(sources.mask, self.dataset, lambda a: a.size > 3, tell, like_a_mask)
        b0 = roles.B0.source(sources.b0, self.dataset, lambda a: a.size > 3, tell)
        guide = mask or b0
        self._axis = _channel_axis(layouts, stored, guide and guide[0].variables[guide[1]])
        self.b1 = layouts[self._axis]
        where = "" if self._axis is None else f", on axis {self._axis}"
        say(roles.Routine(f"channels: {len(self.b1)}{where}; grid {' x '.join(map(str, self.b1.shape[1:]))}"))
        return mask, b0

    def _opened(self, sources: Sources, known: Dataset | None) -> tuple[Dataset, str]:
        """The file with its maps in one complex variable, and the name of that."""
        path, variable = locate(sources.maps)
        dataset = read(path, known)[0]
        self.sidecar = Sidecar.beside(dataset.path)
        named = dataset.name_of(variable) if variable and dataset.has(variable) else None
        self.placed = None if sources.phase else recognised(dataset, named or variable, self.sidecar, self._say)
        if self.placed is None and sources.phase is None:
            if named is None:
                dataset = with_channels_joined(with_pairs_joined(dataset, sources.phase_unit))
            self.placed = gridded(dataset, named, self._say)
        if self.placed is not None:
            return self.placed.dataset, self.placed.b1
        return roles.B1.required(
            sources.maps,
            dataset,
            lambda a: a.squeeze().ndim in (2, 3, 4),
            lambda a: roles.is_complex(a) and a.squeeze().ndim > 2,
        )

    def _stated_b1_unit(self) -> str | None:
        unit = self.sidecar.unit(B1_UNITS, spelt("b1_unit"))
        if unit is None or unit in B1_UNITS:
            return unit
        warn(
            f"{self.sidecar.path} gives the unit {unit!r}, which is none of {', '.join(B1_UNITS)}; "
            f"give {spelt('b1_unit')}"
        )
        return None

    def beside(self, role: roles.Role, given: str, smooth: bool, outside: float = 0) -> Array | None:
        """Another map, on the grid of these."""
        found = role.source(given, self.dataset, lambda a: a.squeeze().shape == self.b1.shape[1:], self._say)
        return found and self._on_grid(role.label, *found, smooth, outside)

    def geometry(self) -> Geometry | None:
        """In NIfTI's right, anterior and superior; None if the file does not say."""
        if self.dataset.affine is None or max(self._spatial_axes) > 2:
            return None
        order = [*self._spatial_axes, *(axis for axis in range(3) if axis not in self._spatial_axes), 3]
        return Geometry(placed(self.dataset).affine[:, order])

    def fov(self) -> list[float] | None:
        """In metres, as the file gives it."""
        dataset = self.dataset
        self.geometry()  # a singular affine makes the header's lengths worthless too
        if (name := roles.FOV.find(dataset, lambda array: array.size <= 3)) is None:
            return None
        lengths = dataset.variables[name].ravel().real.astype(float)
        sizes = [n for axis, n in enumerate(self._stored_shape) if axis != self._axis]
        if len(lengths) == 3 and len(sizes) >= 3 and 1 in sizes[:3] and 1 not in sizes[3:]:
            lengths = lengths[np.array(sizes[:3]) > 1]
        if lengths.max() > LARGEST_FOV:
            raise InputError(
                f"{dataset.path}:{name} is {lengths.tolist()}, so it is not in metres; give {spelt('fov')} in its place"
            )
        self._say(roles.Routine(f"field of view: {dataset.path}:{name}"))
        return list(lengths[: self.b1.ndim - 1].tolist())

    @property
    def _spatial_axes(self) -> list[int]:
        return [axis for axis, n in enumerate(self._stored_shape) if n > 1 and axis != self._axis]

    def _on_grid(self, label: str, source: Dataset, name: str, smooth: bool, outside: float | None) -> Array:
        """Where another grid does not reach, the value is `outside`, or for None the nearest."""
        values = checks.numeric(label, source.variables[name])
        covered = None
        if max(self._spatial_axes) < 3:
            shape = tuple(self._stored_shape[axis] if axis in self._spatial_axes else 1 for axis in range(3))
            values, covered = on_grid_of(label, values, source, self.dataset, shape, smooth)
        values = checks.same_shape(label, values, "the grid of b1", self.b1.shape[1:])
        if covered is None:
            return values
        covered = covered.reshape(values.shape)
        beyond = np.count_nonzero(~covered if self.mask is None else self.mask & ~covered)
        note = f"{label}: resampled from its own grid"
        if beyond:
            note += f"; {beyond} voxels lie beyond its edge"
            if outside is None:
                note += ", and take its nearest value"
        self._say(note)
        if label == "mask" and not values[covered].any():
            raise InputError(f"the mask of {source.path} and the maps of {self.dataset.path} do not overlap in space")
        return values if outside is None else np.where(covered, values, outside)

    def _in_hertz(self, source: Dataset, name: str, unit: str | None) -> Array:
        offsets = checks.real("b0", self._on_grid("b0", source, name, smooth=True, outside=None))
        values = offsets if self.mask is None else offsets[self.mask]
        largest = float(np.abs(values[np.isfinite(values)]).max(initial=0))
        if unit is None and source is not self.dataset:
            sidecar = Sidecar.beside(source.path)
            if (unit := sidecar.unit(B0_UNITS, spelt("b0_unit"))) not in (None, *B0_UNITS):
                raise InputError(
                    f"{sidecar.path} gives the unit {unit!r}; give {spelt('b0_unit')} as {', '.join(B0_UNITS)}"
                )
        elif self.placed is not None and name == self.placed.b0:
            unit = unit or "Hz"
        guessed = unit is None
        if unit is None:
            if LARGEST_B0_IN_TESLA <= largest < 10:
                raise InputError(
                    f"b0 reaches {largest:.3g}, which is neither clearly Hz nor tesla; give {spelt('b0_unit')}, "
                    f"or {spelt('b0', 'none')}"
                )
            unit = "tesla" if 0 < largest < LARGEST_B0_IN_TESLA else "Hz"
        of_fields = {name: B0_UNITS[name] * self._over_proton for name in ("T", "tesla", "uT")}
        size = units.factor(spelt("b0_unit"), unit, B0_UNITS | of_fields)
        if largest * size > 1e5:
            raise InputError(f"b0 in {unit} would reach {largest * size:.3g} Hz; check {spelt('b0_unit')}")
        reach = f"up to {largest * size:.0f} Hz"
        if guessed:
            self._say(f"b0 unit: {unit} (judged by its size; {spelt('b0_unit')} sets it); {reach}")
        else:
            self._say(roles.Routine(f"b0 unit: {unit}; {reach}"))
        return offsets * size


def _hardened(mask: Array) -> Array:
    if not is_soft(mask):
        return mask
    half = np.nanmax(mask) / 2
    warn(
        f"the mask is soft, so only its voxels above {half:.2g} count; to weigh them, give it as {spelt('importance')}"
    )
    return mask > half


def _layouts(stored: Array, axis: int | None) -> dict[int | None, Array]:
    """The maps with channels first, for each axis that could hold the channels. None is a single channel."""
    long = [i for i, n in enumerate(stored.shape) if n > 1]
    if axis is not None:
        axes: list[int | None] = [checks.integer("channel_axis", axis, -stored.ndim, stored.ndim - 1) % stored.ndim]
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
        flag = f"{spelt('channel_axis', first)} or {last}"
        raise InputError(f"the B1+ maps have shape {stored.shape}, so the channel axis is unclear; give {flag}")
    return axes[0]
