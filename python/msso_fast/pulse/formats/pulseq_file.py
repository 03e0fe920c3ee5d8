"""A Pulseq file's blocks. PyPulseq reads the events; it knows few of the extensions, so those are read here."""

import re
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...core import memory
from ...core.errors import InputError
from ...core.extras import optional
from ...core.text import decode
from ...core.types import Array
from ..hardware.gradients import mean_between

_SECTION = re.compile(r"^(?=\[\w+\]$|extension \S+ \d+$)", re.MULTILINE)
_KNOWN = {"LABELSET", "LABELINC", "ROTATIONS", "RF_SHIMS", "TRIGGERS", "DELAYS"}  # the last two change no waveform
_BYTES_FOR_EACH = 100  # of memory, for a byte of the file


@dataclass(frozen=True)
class Block:
    """PyPulseq's `events`, and what the extensions add. `labels` are those in force during the block."""

    events: Any
    labels: dict[str, int]
    rotation: Array | None = None  # (3, 3), applied to its gradients
    shim: Array | None = None  # (P,), the factor on its RF for each channel

    @property
    def gradients(self) -> tuple[Any, Any, Any]:
        return self.events.gx, self.events.gy, self.events.gz

    def mean_gradient(self, edges: Array) -> Array:
        """(count, 3) in Hz/m, between each two edges. They are seconds from the start of the block."""
        gradient = np.zeros((len(edges) - 1, 3))
        for axis, event in enumerate(self.gradients):
            if event is not None:
                times, values = _corners(event)
                gradient[:, axis] = mean_between(times + event.delay, values, edges)
        return gradient if self.rotation is None else gradient @ self.rotation.T


@dataclass
class PulseqFile:
    """`sequence` is PyPulseq's, without extensions."""

    path: Path
    sequence: Any = None
    signature: str | None = None
    _first_link: dict[int, int] = field(default_factory=dict)  # by block
    _links: dict[int, tuple[int, int, int]] = field(default_factory=dict)  # each: its kind, its row, the next link
    _tables: dict[int, tuple[str, dict[int, list[str]]]] = field(default_factory=dict)  # by kind: name and rows

    def __post_init__(self) -> None:
        pypulseq = optional("pypulseq", "pulseq")
        if not self.path.is_file():
            raise InputError(f"cannot read {self.path}: there is no such file")
        memory.require(_BYTES_FOR_EACH * self.path.stat().st_size, f"reading {self.path}")
        self.sequence = pypulseq.Sequence()
        try:
            with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about the file's version
                plain = Path(folder, "plain.seq")
                plain.write_text(
                    self._without_extensions(decode(self.path.read_bytes(), "replace")), "ascii", "replace"
                )
                self.sequence.read(str(plain), detect_rf_use=False, remove_duplicates=False)
                self.sequence.block_cache.clear()  # before version 1.4, it holds blocks whose length is not yet known
        except Exception as error:  # PyPulseq has no error of its own for a damaged file
            raise self._damaged(error) from error
        if not self.sequence.block_events:
            raise InputError(f"cannot read {self.path}: it has no blocks, so it is truncated, damaged or not Pulseq")
        self._refuse_unknown(np.atleast_1d(self.sequence.definitions.get("RequiredExtensions", [])).tolist())

    def blocks(self) -> Iterator[Block]:
        labels: dict[str, int] = {}
        for index in self.sequence.block_events:
            try:
                extensions = list(self._extensions_of(index))
                block = _extended(self.sequence.get_block(index), labels, extensions)
            except Exception as error:
                raise self._damaged(error) from error
            self._refuse_unknown([name for name, _ in extensions])
            labels = block.labels
            yield block

    def _without_extensions(self, text: str) -> str:
        lines = [line.strip() for line in text.splitlines()]
        kept = []
        for section in _SECTION.split("\n".join(line for line in lines if not line.startswith("#"))):
            title, _, body = section.partition("\n")
            rows = [line.split() for line in body.splitlines() if line]
            if title == "[EXTENSIONS]":
                for number, kind_number, row_number, following, *_ in np.array(rows, int).tolist():
                    self._links[number] = kind_number, row_number, following
            elif title.startswith("extension "):
                _, name, kind = title.split()
                self._tables[int(kind)] = name, {int(row[0]): row[1:] for row in rows}
            elif title == "[BLOCKS]" and rows and len(rows[0]) == 8:
                self._first_link = {int(row[0]): int(row[7]) for row in rows}
                kept.append("\n".join([title, *(" ".join([*row[:7], "0"]) for row in rows), "\n"]))
            elif title == "[SIGNATURE]":
                self.signature = next((row[1].lower() for row in rows if row[0] == "Hash"), None)
            else:
                kept.append(section)
        return "".join(kept) + "\n\n"

    def _extensions_of(self, index: int) -> Iterator[tuple[str, list[str]]]:
        link, seen = self._first_link.get(index, 0), set()
        while link and link not in seen:
            seen.add(link)
            kind, row, link = self._links[link]
            name, rows = self._tables[kind]
            yield name, rows[row]

    def _refuse_unknown(self, names: list[str]) -> None:
        words = " ".join(map(str, names)).split()
        if unknown := set(words) - _KNOWN:
            raise InputError(f"{self.path} uses Pulseq's extension {min(unknown)}, which is not supported here")

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"cannot read {self.path}: it is truncated, damaged or not Pulseq ({error!r})")


def _extended(events: Any, labels: dict[str, int], extensions: list[tuple[str, list[str]]]) -> Block:
    """Within a block, labels are set before they are raised."""
    rows = dict(extensions)
    labels = labels | {row[1]: int(row[0]) for name, row in extensions if name == "LABELSET"}
    for name, row in extensions:
        if name == "LABELINC":
            labels[row[1]] = labels.get(row[1], 0) + int(row[0])
    rotation = shim = None
    if "ROTATIONS" in rows:
        from scipy.spatial.transform import Rotation

        scalar, *vector = map(float, rows["ROTATIONS"])
        rotation = Rotation.from_quat([*vector, scalar]).as_matrix()
    if "RF_SHIMS" in rows:
        count, *numbers = map(float, rows["RF_SHIMS"])
        magnitudes, phases = np.reshape(numbers, (int(count), 2)).T
        shim = magnitudes * np.exp(1j * phases)
    return Block(events, labels, rotation, shim)


def _corners(event: Any) -> tuple[Array, Array]:
    """The times and values between which a gradient is linear."""
    if event.type == "trap":
        times = np.cumsum([0, event.rise_time, event.flat_time, event.fall_time])
        return times, event.amplitude * np.array([0.0, 1, 1, 0])
    if event.tt[0] == 0:
        return event.tt, event.waveform
    times = np.concatenate([[0], event.tt, [event.shape_dur]])
    return times, np.concatenate([[event.first], event.waveform, [event.last]])
