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
from .guard import check_replaceable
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
    return dataclasses.field(
        default=dataclasses.MISSING if default is ... else default, metadata={"option": Option(text, kind, **details)}
    )


@dataclass(frozen=True, kw_only=True)
class Job(ABC):
    """One run of a command."""

    example: ClassVar[str]
    single_array: ClassVar[bool] = False  # whether the result can be written as one array
    without: ClassVar[tuple[str, ...]] = ()  # options of its parents that a command does not have

    output: str | None = option(None, "where to write the result: .npz, .mat or .h5", file="out")
    overwrite: bool = option(False, "replace a file even if it holds data that msso did not write", bool)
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
                if target == Path(os.path.realpath(other)) or (
                    target.exists() and other.exists() and target.samefile(other)
                ):
                    raise InputError(f"cannot write {path}: it is also {what}; choose another name")
            taken[target] = "another output"
        for name, path in self.outputs():
            check_replaceable(path, name, self.overwrite)

    def outputs(self) -> list[tuple[str, Path]]:
        """Each file that is named for writing, after its option."""
        names = [name for name, (given, _) in self.options().items() if given.file == "out"]
        given = {name: Path(path).expanduser() for name in names if (path := getattr(self, name)) is not None}
        return [(name, found) for name, path in given.items() for found in self.paths_of(name, path)]

    def paths_of(self, name: str, path: Path) -> list[Path]:
        """The files that an option for an output stands for."""
        return [path]

    def lines(self, figures: Figures) -> list[str]:
        """The figures as text."""
        return [
            f"{name.replace('_', ' ')}: {value:{'.4g' if isinstance(value, float) else ''}}"
            for name, value in figures.items()
            if name not in ("assumptions", "warnings")  # said already
        ]

    def files(self, direction: str) -> list[Path]:
        """The files that the job reads ("in") or writes ("out")."""
        paths: list[Path] = []
        for name, (given, _) in self.options().items():
            if given.file == direction and (value := getattr(self, name)) is not None:
                for text in value if given.many else [value]:
                    path = locate(text)[0] if direction == "in" else Path(text).expanduser()
                    if path.suffix.lower() in (".cfl", ".hdr"):
                        paths += format_of(path).files(path)
                    else:
                        paths += [path] if direction == "in" else self.paths_of(name, path)
        return paths

    def execution(self, progress: bool) -> dict[str, Any]:
        """The arguments that every solver takes."""
        return {"backend": self.backend, "threads": self.threads, "progress": progress}

    def store(self, result: Result, say: Journal) -> None:
        """Write the result, with the job's options and assumptions among its settings."""
        if self.output is not None:
            given = {name: value for name in self.options() if (value := getattr(self, name)) is not None}
            save(
                self.output, dataclasses.replace(result, settings=result.settings | {"command": given} | say.entries())
            )
            say.wrote(self.output)
