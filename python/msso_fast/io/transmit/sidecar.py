"""The BIDS sidecar of a NIfTI file."""

import json
import re
from collections.abc import Collection
from pathlib import Path

from ...core.errors import InputError
from ...core.text import decode
from ..units import plain_unit

_LARGEST = 1 << 24


def sidecar_of(path: Path) -> Path | None:
    """The .json beside a NIfTI file, if there is one."""
    stem, found = re.subn(r"\.nii(\.gz)?$", "", path.name, flags=re.IGNORECASE)
    names = [path.with_name(stem + suffix) for suffix in (".json", ".JSON", ".Json")] if found else []
    return next(filter(Path.is_file, names), None)


def stated_unit(path: Path, units: Collection[str], flag: str) -> str | None:
    """The one of `units` that the sidecar gives as `Units`, or else names in `ImageComments`."""
    if (sidecar := sidecar_of(path)) is None:
        return None
    try:
        with sidecar.open("rb") as file:
            fields = {
                key.strip().casefold(): value
                for key, value in json.loads(decode(file.read(_LARGEST), "replace")).items()
            }
    except (OSError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"cannot read the unit from {sidecar} ({error}); mend that file, or give {flag}") from None
    known = {plain_unit(unit): unit for unit in units}
    if (given := plain_unit(str(fields.get("units", "")))) in known:
        return known[given]
    words = re.findall(r"\w+ ?/ ?\w+", str(fields.get("imagecomments", "")))
    named = {known[word] for word in map(plain_unit, words) if word in known}
    if len(named) > 1:
        raise InputError(f"{sidecar} names both {' and '.join(sorted(named))}; give {flag}")
    return named.pop() if named else None
