"""The table of a batch's outcomes."""

import csv
import re
from pathlib import Path
from typing import Any

from ..core.atomic import atomic_path


def write_summary(path: Path, rows: list[dict[str, Any]]) -> None:
    """CSV in UTF-8, with the byte-order mark by which spreadsheets know that."""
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


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if isinstance(value, list) and all(isinstance(line, str) for line in value):
        value = "; ".join(value)
    return "'" + value if isinstance(value, str) and re.match(r"[\t\r\n]|\s*[=+\-@＝＋－＠]", value) else value
