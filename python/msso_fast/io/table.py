"""A matrix of numbers from a CSV file, as spreadsheets save it."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.text import decode
from ..core.types import Array
from .roles import Say

SUFFIXES = (".csv", ".tsv", ".txt")
_DELIMITERS = "\t;|,"  # a comma is last, as it may be the decimal mark
_NUMBER = re.compile(r"[-+(]?[.,]?\d[-+\d.,'eE]*[ij]?\)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_Row = tuple[int, list[str]]  # with its line


def read_table(path: Path, say: Say) -> Array:
    """Titles, a header and a column of names are left out, and that is said."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        rows, delimiter = _rows(decode(content, "replace"))
        rows = _numbers_only(rows, lambda note: say(f"{path}: left out {note}"))
        mark = _decimal_mark([cell for _, cells in rows for cell in cells], delimiter)
        values = np.array([[_number(cell, mark, line) for cell in cells] for line, cells in rows])
    except (InputError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    return values if values.imag.any() else values.real.copy()


def _rows(text: str) -> tuple[list[_Row], str]:
    """Those that are not empty or comments, without spaces, and without the columns that are empty throughout."""
    lines = ["" if line.startswith(("# ", "sep=")) else line for line in text.replace("\x1a", "").splitlines()]
    counts = Counter(
        next((d for d in _DELIMITERS if d in re.sub('"[^"]*"', "", line)), " ") for line in lines if line.strip()
    )
    delimiter = counts.most_common(1)[0][0] if counts else ","
    reader = csv.reader((line.strip(" ") for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [re.sub(r"\s", "", cell).replace("\u2212", "-") for cell in cells]) for cells in reader]
    rows = [(line, cells) for line, cells in rows if any(cells)]
    used = sorted({column for _, cells in rows for column, cell in enumerate(cells) if cell})
    return [
        (line, [cells[column] if column < len(cells) else "" for column in used]) for line, cells in rows
    ], delimiter


def _numbers_only(rows: list[_Row], note: Say) -> list[_Row]:
    def numbers(cells: list[str]) -> int:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)

    most = max((numbers(cells) for _, cells in rows), default=0)
    if not most:
        raise InputError("it holds no numbers")
    first = next(index for index, (_, cells) in enumerate(rows) if 2 * numbers(cells) > most)
    cells = rows[first][1]
    counted = [cell for cell in cells if cell] == [str(n) for n in range(len(cells) - (not cells[0]))]
    first += counted and len(cells) > 2 and len(rows) > first + 1  # the header that pandas gives an array
    if first:
        note(f"the lines before line {rows[first][0]}")
    unnamed = first > 0 and not rows[first - 1][1][0] and all(rows[first - 1][1][1:])
    rows = rows[first:]
    kept = [column for column in range(len(cells)) if numbers([fields[column] for _, fields in rows])]
    kept = kept[1:] if unnamed and kept[0] == 0 and len(kept) > 1 else kept
    if len(kept) < len(cells):
        note(f"{len(cells) - len(kept)} columns of names")
    return [(line, [fields[column] for column in kept]) for line, fields in rows]


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    marked = [cell for cell in cells if "." in cell or "," in cell]
    for cell in marked:
        if not _THOUSANDS.fullmatch(cell) or ("." in cell and "," in cell):
            return "," if cell.rfind(",") > cell.rfind(".") else "."
    if any("," in cell for cell in marked) or (marked and delimiter == ";"):
        raise InputError(
            f"the mark in {marked[0]} may set off decimals or thousands; save it with more or fewer decimals"
        )
    return "."


def _number(cell: str, mark: str, line: int) -> complex:
    grouping = ",."[mark == ","]
    text = re.sub(rf"(?<=\d)[{grouping}'](?=\d{{3}}(\D|$))", "", cell)
    negative = text.startswith("(") and text[-2:-1] not in "ij"  # as accountants write it
    try:
        if not _NUMBER.fullmatch(cell) or grouping in text:
            raise ValueError
        return complex(text.replace(mark, ".").replace("i", "j")) * (-1 if negative else 1)
    except ValueError:
        raise InputError(f"line {line} has {repr(cell) if cell else 'an empty cell'} where a number belongs") from None
