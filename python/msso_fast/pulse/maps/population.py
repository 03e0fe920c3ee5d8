"""Several subjects, for one pulse that serves them all."""

from typing import Any

import numpy as np

from ...core import checks
from ...core.errors import InputError
from .geometry import Geometry
from .subject import Subject


def is_population(b1: Any, mask: Any) -> bool:
    """Whether these are lists with an entry for each subject, and not one subject's maps as nested lists."""
    if not isinstance(b1, list | tuple) or not b1:
        return False
    listed = isinstance(mask, list | tuple) and len(mask) == len(b1)
    return np.ndim(b1[0]) == 4 or (listed and np.ndim(b1[0]) == 3 and (mask[0] is None or np.ndim(mask[0]) == 2))


def checked_population(b1: Any, mask: Any, fov: Any, target: Any, b0: Any, importance: Any) -> list[Subject]:
    """`b1`, `mask`, `b0` and `importance` hold an entry for each. So may `fov`, as a list of geometries."""
    optional = {"mask": mask, "b0": b0, "importance": importance}
    given = {"b1": b1} | {name: value for name, value in optional.items() if value is not None}
    if isinstance(fov, list | tuple) and any(isinstance(entry, Geometry) for entry in fov):
        given["fov"] = fov
    counts = {name: len(value) if hasattr(value, "__len__") else 0 for name, value in given.items()}
    if len(set(counts.values())) > 1 or not counts["b1"]:
        raise InputError(f"{', '.join(given)} must each hold one entry for each subject, but they hold {counts}")
    subjects: list[Subject] = []
    for i in range(counts["b1"]):
        entries: dict[str, Any] = {"mask": None, "b0": None, "fov": fov} | {
            name: value[i] for name, value in given.items()
        }
        try:
            subjects.append(Subject.checked(target=target, **entries))
            _check_alike(subjects[0], subjects[i])
        except InputError as error:
            raise InputError(f"subject {i}: {error}") from None
    return subjects


def checked_subjects(b1: Any, mask: Any, fov: Any, target: Any, b0: Any, importance: Any) -> list[Subject]:
    """Of one subject's maps, or of lists."""
    if is_population(b1, mask):
        return checked_population(b1, mask, fov, target, b0, importance)
    return [Subject.checked(b1, mask, fov, target, b0, importance=importance)]


def _check_alike(first: Subject, other: Subject) -> None:
    checks.same_shape("b1", other.b1, "that of subject 0", first.b1.shape)
    if first.grid.on_scanner != other.grid.on_scanner:
        raise InputError("its maps are not in the frame of subject 0")
    same_plane = (
        np.allclose(other.grid.axes, first.grid.axes, atol=1e-3) and abs(other.grid.offset - first.grid.offset) < 1e-4
    )
    if not same_plane:
        raise InputError('its slice does not lie where that of subject 0 does; frame="image" lays them over each other')
