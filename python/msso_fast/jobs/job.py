"""A command's options, as the fields of a class. The flags and the keys of a job file both come from them."""

import dataclasses
import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from ..core.atomic import check_writable
from ..core.errors import InputError
from ..core.extras import optional
from ..core.results import Result
from ..io.files import locate, save
from ..io.formats import format_of
from ..io.roles import Say
from ..plot.figure import check_target
from . import guard
from .journal import Journal

Figures: TypeAlias = dict[str, Any]  # as JSON holds them


@dataclass(frozen=True)
class Option:
    """How a field is given. `file` is "in" or "out" for a path."""

    help: str
    kind: type = str
    choices: Collection[str] | None = None
    file: str | None = None
    positional: bool = False
    many: bool = False  # whether any number of values may follow


def option(default: Any, text: str, kind: type = str, **details: Any) -> Any:
    """A field of a job; `...` for one that must be given."""
    metadata = {"option": Option(text, kind, **details)}
    return dataclasses.field(default=dataclasses.MISSING if default is ... else default, metadata=metadata)


def given_fields(record: Any, names: Iterable[str]) -> dict[str, Any]:
    """Those that are not None."""
    values = {name: getattr(record, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Job(ABC):
    """One run of a command."""

    example: ClassVar[str]
    single_array: ClassVar[bool] = False  # whether the result can be written as one array
    without: ClassVar[tuple[str, ...]] = ()  # options of its parents that a command does not have

    output: str | None = option(None, "where to write the result: .npz, .mat or .h5", file="out")
    overwrite: bool = option(False, f"replace any file; {guard.RULE}", bool)
    backend: str = option("native", "the kernels to use", choices=("native", "numpy"))
    threads: int | None = option(None, "the default is every core", int)

    @classmethod
    def options(cls) -> dict[str, tuple[Option, Any]]:
        """Each option, with its default."""
        fields = [field for field in dataclasses.fields(cls) if field.metadata and field.name not in cls.without]
        return {field.name: (field.metadata["option"], field.default) for field in fields}

    @abstractmethod
    def work(self, say: Journal, progress: bool) -> Figures:
        """Read, compute and write. Returns the figures of the result."""

    def parts(self) -> list[Any]:
        """Pieces of the work that a batch may spread out, for `work_part` and then `join`. Most jobs have none."""
        return []

    def work_part(self, part: Any) -> Any:
        raise NotImplementedError

    def join(self, outcomes: Iterable[Any]) -> Figures:
        raise NotImplementedError

    def run(self, say: Say = lambda _: None, progress: bool = False) -> Figures:
        self.check_outputs()
        with self.journal(say) as journal:
            return self.work(journal, progress) | journal.entries()

    @contextmanager
    def journal(self, show: Say = lambda _: None) -> Iterator[Journal]:
        journal = Journal(self.options(), show)
        with journal.listening():
            yield journal

    def check_outputs(self) -> None:
        """Refuse what could not be written."""
        for name, path in given_fields(self, self._file_options("out")).items():
            guard.check_suffix(Path(path), name, self._file_options("out"))
        if self.output is not None:
            kind = format_of(Path(self.output))
            if not (kind.container or self.single_array):
                raise InputError(f"cannot write {self.output}: that format holds one array; use .npz, .mat or .h5")
            if kind.needs:
                optional(kind.needs, "io")
        if plot := getattr(self, "plot", None):
            check_target(plot)
        taken = dict.fromkeys(self.files("in"), "an input")
        for path in self.files("out"):
            target = check_writable(path)
            for other, what in taken.items():
                if _is_same_file(target, other):
                    raise InputError(f"cannot write {path}: it is also {what}; choose another name")
            taken[target] = "another output"
        if not self.overwrite:
            for name, path in self._outputs():
                guard.check_replaceable(path, name)

    def _file_options(self, direction: str) -> list[str]:
        return [name for name, (given, _) in self.options().items() if given.file == direction]

    def _outputs(self) -> Iterator[tuple[str, Path]]:
        """Each file that is named for writing, after its option."""
        for name, text in given_fields(self, self._file_options("out")).items():
            for path in self.paths_of(name, Path(text).expanduser()):
                yield name, path

    def paths_of(self, name: str, path: Path) -> list[Path]:
        """The files that an option for an output stands for."""
        return [path]

    def lines(self, figures: Figures) -> list[str]:
        """The figures as text."""
        lines = []
        for name, value in figures.items():
            if name not in ("assumptions", "warnings"):  # said already
                text = f"{value:.4g}" if isinstance(value, float) else value
                lines.append(f"{name.replace('_', ' ')}: {text}")
        return lines

    def files(self, direction: str) -> list[Path]:
        """The files that the job reads ("in") or writes ("out")."""
        paths = self._inputs() if direction == "in" else [path for _, path in self._outputs()]
        return [file for path in paths for file in _with_header(path)]

    def _inputs(self) -> list[Path]:
        sources: list[str] = []
        for name, value in given_fields(self, self._file_options("in")).items():
            option, _ = self.options()[name]
            sources += value if option.many else [value]
        return [locate(source)[0] for source in sources]

    def execution(self, progress: bool) -> dict[str, Any]:
        """The arguments that every solver takes."""
        return {"backend": self.backend, "threads": self.threads, "progress": progress}

    def store(self, result: Result, say: Journal) -> None:
        """Write the result, with the job's options and assumptions among its settings."""
        if self.output is not None:
            settings = result.settings | {"command": given_fields(self, self.options())} | say.entries()
            save(self.output, dataclasses.replace(result, settings=settings))
            say.wrote(self.output)


def _is_same_file(target: Path, other: Path) -> bool:
    if target == Path(os.path.realpath(other)):
        return True
    return target.exists() and other.exists() and target.samefile(other)


def _with_header(path: Path) -> list[Path]:
    """BART keeps an array in two files."""
    return format_of(path).files(path) if path.suffix.lower() in (".cfl", ".hdr") else [path]
