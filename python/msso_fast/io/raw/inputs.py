"""What the user says about raw data, and the variables that this leads to."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import checks
from ...core.types import Array
from ...recon.scan.delay import Choice
from .. import roles
from ..dataset import Dataset


@dataclass(frozen=True)
class Reading:
    """What the user says about raw data. An array may be given as it is, or as FILE[:VARIABLE]."""

    mask: Any = None
    maps: Any = None
    coords: Any = None
    coords_unit: str | None = None
    shape: tuple[int, ...] | None = None
    axes: str | Sequence[str] | None = None
    coil_axis: int | str | None = None
    centre: str | None = None
    seq: str | os.PathLike[str] | None = None
    trust_seq: bool = False
    delay: Choice = None


def taken(role: roles.Role, given: Any, beside: Dataset | None, say: roles.Say) -> tuple[Array | None, bool]:
    """An array that goes with k-space, and whether it comes from BART."""
    if not (given is None or isinstance(given, str | os.PathLike)):
        return checks.numeric(role.label, given), False
    found = role.source(None if given is None else str(given), beside, is_array, say)
    if found is None:
        return None, False
    dataset, name = found
    return np.asarray(dataset.variables[name]), dataset.kind == "BART"


def is_array(array: Array) -> bool:
    return array.size > 3


def rank(array: Array) -> int:
    return sum(n > 1 for n in array.shape)
