"""A matrix of numbers from a CSV file, as spreadsheets save it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.text import decode
from ..core.types import Array
from .roles import Say

SUFFIXES = (".csv", ".tsv", ".txt")
_DELIMITERS = "\t;|,"  # a comma is last, as it may be the decimal mark
_NUMBER = re.compile(r"[-+(]?[.,]?\d[-+\d.,'eE]*[ij]?\)?")
_MEANT_AS_NUMBER = re.compile(
    r"[-+(]?([.,]?\d.{0,24}|.?[.,]\d+|nan|inf(inity)?)|#?n/?a|null|#[\w/]+[!?]|[-?]", re.IGNORECASE
)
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
    lines = text.replace("\x1a", "").splitlines()
    lines = ["" if line.startswith(("# ", "sep=")) else line.strip(" ") for line in lines]
    counts = Counter(_delimiter_of(line) for line in lines if line.strip())
    delimiter = max(counts, key=counts.__getitem__, default=",")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    for cells in reader:
        cells = [re.sub(r"\s", "", cell).replace("\u2212", "-") for cell in cells]
        if any(cells):
            rows.append((reader.line_num, cells))
    used = {column for _, cells in rows for column, cell in enumerate(cells) if cell}
    return _columns(rows, sorted(used)), delimiter


def _delimiter_of(line: str) -> str:
    unquoted = re.sub('"[^"]*"', "", line)
    return next((mark for mark in _DELIMITERS if mark in unquoted), " ")


def _columns(rows: list[_Row], chosen: list[int]) -> list[_Row]:
    """A row that is too short gets empty cells."""
    kept = []
    for line, cells in rows:
        by_column = dict(enumerate(cells))
        kept.append((line, [by_column.get(column, "") for column in chosen]))
    return kept


def _count_numbers(cells: Iterable[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _numbers_only(rows: list[_Row], note: Say) -> list[_Row]:
    first = _first_of_numbers(rows)
    has_index = False
    if first:
        note(f"the lines before line {rows[first][0]}")
        _, (corner, *names) = rows[first - 1]
        has_index = not corner and all(names)  # as pandas writes it
    rows = rows[first:]
    columns = list(zip(*(cells for _, cells in rows)))
    kept = [number for number, column in enumerate(columns) if _count_numbers(column)]
    if has_index and kept[0] == 0 and len(kept) > 1:
        del kept[0]
    if len(kept) < len(columns):
        note(f"{len(columns) - len(kept)} columns of names")
    return _columns(rows, kept)


def _first_of_numbers(rows: list[_Row]) -> int:
    """The first row after any titles and header."""
    counts = [_count_numbers(cells) for _, cells in rows]
    if not any(counts):
        raise InputError("it holds no numbers")
    most = max(counts)
    first = next(index for index, count in enumerate(counts) if 2 * count > most)
    _, cells = rows[first]
    labels = cells if cells[0] else cells[1:]
    counts_columns = labels == list(map(str, range(len(labels))))  # the header that pandas gives an array
    if counts_columns and len(cells) > 2 and len(rows) > first + 1:
        return first + 1
    # In one or two columns, a single bad value leaves a row looking like a header.
    while first and all(_MEANT_AS_NUMBER.fullmatch(cell) for cell in rows[first - 1][1]):
        first -= 1
    return first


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
    grouping = "." if mark == "," else ","
    text = re.sub(rf"(?<=\d)[{grouping}'](?=\d{{3}}(\D|$))", "", cell)
    negative = text.startswith("(") and text[-2:-1] not in "ij"  # as accountants write it
    try:
        if not _NUMBER.fullmatch(cell) or grouping in text:
            raise ValueError
        return complex(text.replace(mark, ".").replace("i", "j")) * (-1 if negative else 1)
    except ValueError:
        raise InputError(f"line {line} has {repr(cell) if cell else 'an empty cell'} where a number belongs") from None
