"""The table of a batch's outcomes."""

import csv
import re
from pathlib import Path
from typing import Any

from ..core.atomic import atomic_path

_UNITS = {
    "s": "duration centre t2 shortest_spacing",
    "m": "slice_offset slice_width",
    "Hz": "b0_tolerance band suppress",
    "degrees": "mean_flip flip_sd min_flip max_flip first_percentile spared_flip axis_error cpmg_error",
    "{rf}": "peak_rf",
    "{rf}^2": "peak_power mean_power",
    "{rf}^2 s": "energy",
}


def write_summary(path: Path, rows: list[dict[str, Any]]) -> None:
    """CSV in UTF-8, with the byte-order mark by which spreadsheets know that."""
    rows = [row | _units(row) for row in rows]
    columns = sorted(
        dict.fromkeys(name for row in rows for name in row),
        key=lambda name: name in ("assumptions", "warning", "error"),
    )
    with (
        atomic_path(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8-sig", errors="replace") as file,
    ):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(columns)
        writer.writerows([_inert(row.get(name, "")) for name in columns] for row in rows)


def _units(row: dict[str, Any]) -> dict[str, str]:
    """A column of their own, so that the others keep the names that scripts know. Other figures are ratios."""
    parts = []
    for unit, names in _UNITS.items():
        if present := [name for name in names.split() if name in row]:
            parts.append(f"{', '.join(present)} in {unit.format(rf=row.get('rf_unit'))}")
    return {"units": "; ".join(parts)} if parts else {}


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if isinstance(value, list) and all(isinstance(line, str) for line in value):
        value = "; ".join(value)
    return "'" + value if isinstance(value, str) and re.match(r"[\t\r\n]|\s*[=+\-@＝＋－＠]", value) else value
