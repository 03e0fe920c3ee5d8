"""The BIDS sidecar of a NIfTI file."""

import json
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...core.errors import InputError
from ...core.text import decode
from ...core.types import Array
from ..units import plain_unit

_LARGEST = 1 << 24


def sidecar_of(path: Path) -> Path | None:
    """The .json beside a NIfTI file, if there is one."""
    stem, found = re.subn(r"\.nii(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    if not found:
        return None
    names = [path.with_name(stem + suffix) for suffix in (".json", ".JSON", ".Json")]
    return next(filter(Path.is_file, names), None)


@dataclass(frozen=True)
class Sidecar:
    """Its fields, by their names in any letter case. `fault` says why there are none, if the file is damaged."""

    path: Path | None = None
    fields: dict[str, Any] = field(default_factory=dict)
    fault: str | None = None

    @classmethod
    def beside(cls, image: str) -> Self:
        if (path := sidecar_of(Path(image))) is None:
            return cls()
        try:
            with path.open("rb") as file:
                fields = json.loads(decode(file.read(_LARGEST), "replace"))
        except (OSError, ValueError, RecursionError) as error:
            return cls(path, fault=f"the sidecar {path} is broken ({error})")
        if not isinstance(fields, dict):
            return cls(path, fault=f"the sidecar {path} is broken (it holds no JSON object)")
        return cls(path, {key.strip().casefold(): value for key, value in fields.items()})

    def text(self, key: str) -> str:
        return str(self.fields.get(key.casefold()) or "").strip()

    def number(self, key: str) -> float | None:
        """If it is positive and finite."""
        try:
            value = float(self.text(key))
        except ValueError:
            return None
        return value if 0 < value < math.inf else None

    def numbers(self, key: str, count: int) -> Array | None:
        """If it is a list of that many."""
        values = self.fields.get(key.casefold())
        if isinstance(values, list) and len(values) == count and all(isinstance(v, int | float) for v in values):
            return np.array(values, float)
        return None

    @property
    def of_siemens(self) -> bool:
        return "siemens" in self.text("Manufacturer").casefold()

    def unit(self, units: Collection[str], argument: str) -> str | None:
        """What it gives as `Units`, known or not; or else the one of `units` that it names in `ImageComments`."""
        if self.fault:
            raise InputError(f"cannot read the unit, as {self.fault}; mend that file, or give {argument}")
        known = {plain_unit(unit): unit for unit in units}
        if given := self.text("Units"):
            return known.get(plain_unit(given), given)
        words = re.findall(r"\w+ ?/ ?\w+", self.text("ImageComments"))
        named = {known[word] for word in map(plain_unit, words) if word in known}
        if len(named) > 1:
            raise InputError(f"{self.path} names both {' and '.join(sorted(named))}; give {argument}")
        return named.pop() if named else None
