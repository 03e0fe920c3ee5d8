"""BART's .cfl, complex64 with the first axis fastest, and the .hdr that gives its dimensions."""

import math
import re
from pathlib import Path

import numpy as np

from ...core.atomic import atomic_path
from ...core.errors import InputError
from ...core.text import decode
from ...core.types import Array
from ..dataset import Dataset
from ..lazy import WORTH_IT, in_file

_COILS = 3
_MOST_AXES = 16
_AXES = {0: "x", 1: "y", 2: "z", _COILS: "coil", 13: "slice", 14: "average"}  # echoes, time and the rest are frames
_LONGEST_HEADER = 1 << 20
_SIZE = re.compile(r"0*[1-9][0-9]{0,17}")


def files(path: Path) -> list[Path]:
    """The .cfl and the .hdr, in whichever letter case they exist."""
    found = []
    for suffix in (".cfl", ".hdr"):
        spellings = [path.with_suffix(spelling) for spelling in (suffix, suffix.upper(), suffix.title())]
        existing = [spelling for spelling in spellings if spelling.exists()]
        found.append(path if path.suffix.lower() == suffix else (existing or spellings)[0])
    return found


def dimensions(header: bytes) -> tuple[int, ...]:
    """The sizes in the "# Dimensions" section, without the trailing ones."""
    lines = [line.strip() for line in decode(header, "replace").splitlines() if line.strip()]
    titles = [line.lstrip("# \t").lower() for line in lines[:-1]]
    words = []
    if titles.count("dimensions") == 1:
        words = lines[titles.index("dimensions") + 1].split()
    if not words or not all(_SIZE.fullmatch(word) for word in words):
        raise InputError("its .hdr needs one line '# Dimensions', and then a line of positive whole numbers")
    sizes = [int(word) for word in words]
    while len(sizes) > 1 and sizes[-1] == 1:
        sizes.pop()
    return tuple(sizes)


def read(path: Path, lazy: bool = False) -> Dataset:
    data, header = files(path)
    with header.open("rb") as file:
        shape = dimensions(file.read(_LONGEST_HEADER))
    claimed = 8 * math.prod(shape)
    size = data.stat().st_size
    if claimed != size:
        fault = "is truncated" if size < claimed else "is too long"
        raise InputError(f"it {fault}: its header claims {shape}, or {claimed} bytes, but the .cfl has {size}")
    array = in_file(data, 0, shape, "<c8", fortran=True)
    dataset = Dataset("BART", {"data": array if lazy and size > WORTH_IT else np.asarray(array)}, main="data")
    if len(shape) > _COILS:  # a file with fewer axes may be any array that was saved as it was
        dataset.channel_axis = _COILS
        dataset.axes["data"] = ",".join(_AXES.get(axis, "frame") for axis in range(len(shape)))
    return dataset


def write(path: Path, array: Array) -> None:
    if array.ndim > _MOST_AXES or array.dtype.kind not in "biufc" or not array.size:
        raise InputError(f"cannot write {path}: BART holds one non-empty array of numbers, with at most 16 axes")
    data, header = files(path)
    with atomic_path(header) as new_header, atomic_path(data) as new_data:
        array.astype("<c8").ravel(order="F").tofile(new_data)
        text = f"# Dimensions\n{' '.join(map(str, array.shape or (1,)))}\n"
        new_header.write_text(text)
        if header.exists() and header.read_bytes() != text.encode():
            header.unlink()  # so that a crash between the two moves cannot pair the new data with an old shape
