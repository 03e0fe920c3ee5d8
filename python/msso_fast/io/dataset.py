"""What a file holds."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..core.errors import AssumptionWarning, InputError, warn
from ..core.types import Array
from .lines import Lines, Space
from .placing import checked_against_data


@dataclass
class Dataset:
    """Named arrays. A dot in a name stands for a struct or a group."""

    kind: str
    variables: dict[str, Array]
    main: str | None = None  # the array itself, in a format that holds only one
    channel_axis: int | None = None  # where the format fixes it
    skipped: dict[str, str] = field(default_factory=dict)  # what was not read, and why
    affine: Array | None = None  # from the first three axes to metres right, anterior and superior
    path: str = ""
    axes: dict[str, str] = field(default_factory=dict)  # of k-space, by variable, where the format names them
    spaces: tuple[Space, Space] | None = None  # the encoded grid and the image's, where a header gives them
    lines: Lines | None = None  # of a scanner's raw data
    pieces: dict[str, str] = field(default_factory=dict)  # of each variable that was put together from several

    @classmethod
    def of_lines(cls, kind: str, lines: Lines, lazy: bool) -> Self:
        if lazy:
            return cls(kind, {}, channel_axis=0, lines=lines)
        try:
            lines = checked_against_data(lines)
            if not lines.gridded:
                raise InputError("it is off the grid")
        except InputError as reason:
            return cls(kind, {}, skipped={"kspace": f"{reason} (msso recon and mf.reconstruct take it)"}, lines=lines)
        for doubt in lines.doubts:
            warn(doubt, AssumptionWarning)
        return cls(kind, lines.variables(), channel_axis=0, lines=lines)

    def has(self, wanted: str) -> bool:
        try:
            return bool(self.name_of(wanted))
        except InputError:
            return False

    def name_of(self, wanted: str) -> str:
        """The variable that a user means: in any letter case, and with or without its structs."""
        path = wanted.replace("/", ".").strip(".")
        for matches in (
            [name for name in self.variables if name in (wanted, path)],
            [name for name in self.variables if name.casefold() == path.casefold()],
            [name for name in self.variables if name.casefold().endswith("." + path.casefold())],
        ):
            if len(matches) > 1:
                raise InputError(f"{self.path}: {wanted!r} could be {' or '.join(matches)}; write it in full")
            if matches:
                return matches[0]
        if wanted in self.skipped:
            raise InputError(f"{self.path}: {wanted} cannot be read: {self.skipped[wanted]}")
        raise InputError(f"{self.path} has no variable {wanted!r}; it has {', '.join(self.variables) or 'none'}")


def channels_first(stored: Array, axis: int | None) -> Array:
    """`axis` moved to the front, and other axes of length 1 dropped. None stands for a single channel."""
    moved = stored[None] if axis is None else np.moveaxis(stored, axis, 0)
    return moved.reshape(len(moved), *moved[0].squeeze().shape)
