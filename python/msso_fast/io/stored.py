"""Results as named arrays, and back.

Formats 1 to 4: each field under its own name, with a dot for a field of a field, and nothing for None. The members
of a list are `item0` and so on. Beside them:
`format_version`, `package_version`, `settings` (JSON), and `layout` (JSON), which gives the class of the result
and the type and shape of each field, since not every file format keeps those. Each format has more
fields than the last; where a file lacks one, the class gives its default.
"""

import dataclasses
import importlib
import json
import re
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.results import Result
from ..core.types import Array
from ..core.version import VERSION

FORMAT_VERSION = 4

# Each class with its module, which is imported only if a file needs it.
_HOMES = {"Fit": "sparse", "MagnitudeFit": "magnitude", "Reconstruction": "recon", "Probe": "pulse.spokes.result"}
_HOMES |= dict.fromkeys(
    ("Pulse", "Waveforms", "WaveformFit", "Assessment", "SliceProfile", "SpinEcho", "Tradeoff"), "pulse"
)
_HOMES |= dict.fromkeys(("Scanner", "SubPulse", "Limits", "Geometry", "Slab"), "pulse")


def _class(name: str) -> Any:
    return getattr(importlib.import_module(f"..{_HOMES[name]}", __package__), name)


def to_arrays(result: Result) -> dict[str, Array]:
    if type(result).__name__ not in _HOMES:
        return _plain_fields(result)
    arrays: dict[str, Array] = {}

    def describe(name: str, value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            fields = {key: describe(f"{name}{key}.", item) for key, item in vars(value).items() if key != "settings"}
            return {"class": type(value).__name__, "fields": fields}
        if isinstance(value, list):
            return {"items": [describe(f"{name}item{number}.", item) for number, item in enumerate(value)]}
        if value is None:
            return None
        array = arrays[name[:-1]] = np.asarray(value)
        return {"dtype": array.dtype.str, "shape": array.shape, "array": isinstance(value, np.ndarray)}

    layout = describe("", result)
    extras = {"package_version": VERSION, "settings": json.dumps(result.settings), "layout": json.dumps(layout)}
    return arrays | {name: np.array(value) for name, value in (extras | {"format_version": FORMAT_VERSION}).items()}


def _plain_fields(record: Any, prefix: str = "") -> dict[str, Array]:
    """Of a result that loads back as plain arrays. Its text is left out."""
    arrays: dict[str, Array] = {}
    for name, value in vars(record).items():
        if dataclasses.is_dataclass(value):
            arrays |= _plain_fields(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | int | float):
            arrays[prefix + name] = np.asarray(value)
    return arrays


def is_result(arrays: dict[str, Array]) -> bool:
    return {"format_version", "package_version", "layout"} <= arrays.keys()


def from_arrays(arrays: dict[str, Array]) -> Result:
    def build(name: str, layout: Any) -> Any:
        if layout is None:
            return None
        if "class" in layout:
            return _class(layout["class"])(
                **{key: build(f"{name}{key}.", item) for key, item in layout["fields"].items()}
            )
        if "items" in layout:
            return [build(f"{name}item{number}.", item) for number, item in enumerate(layout["items"])]
        array = arrays[name[:-1]].astype(layout["dtype"]).reshape(layout["shape"])
        return array if layout["array"] else array.tolist()

    try:
        if (version := arrays["format_version"].item()) > FORMAT_VERSION:
            raise InputError(
                f"it has format {version}, from msso-fast {arrays['package_version'].item()}; upgrade to read it"
            )
        result = build("", json.loads(arrays["layout"].item()))
        result = dataclasses.replace(result, settings=json.loads(arrays["settings"].item()))
        return _marked_outdated(result, version) if version < 4 and hasattr(result, "outdated") else result
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the saved result is damaged ({error!r})") from error


def _marked_outdated(design: Any, version: int) -> Any:
    """Up to format 3, Siemens' maps were misread. Only the command noted whose maps they were, and their frame."""
    command = design.settings.get("command", {})
    assumptions = " ".join(design.settings.get("assumptions", []))
    if re.search("Siemens', so|orientation: assumed|tfl_rfmap: |TxRefAmp", assumptions):
        return dataclasses.replace(design, outdated="siemens")
    in_usual_frame = command.get("frame", "image").upper() in ("IMAGE", "LAI")
    if version == 3 and command and "conjugate_maps" not in command and in_usual_frame:
        return design
    return dataclasses.replace(design, outdated="unknown")
