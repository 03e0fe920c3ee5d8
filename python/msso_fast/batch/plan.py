"""From a job file to the list of jobs."""

import dataclasses
import difflib
import glob
import hashlib
import itertools
import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core import checks
from ..core.errors import InputError
from ..core.text import decode
from ..io.files import PathLike, locate, names_a_file
from ..io.formats import format_of
from ..jobs import JOBS, job_class
from ..jobs.job import Job
from ..jobs.naming import beside, stem_of

_KEYS = ("command", "inputs", "output", "format", "options", "grid")
_MOST_JOBS = 1_000_000
_LARGEST_FILE = 1 << 24


@dataclass(frozen=True)
class Planned:
    """A job, its name, and the values that set it apart from the others."""

    name: str
    job: Job
    labels: dict[str, Any]


def read_job_file(path: PathLike) -> dict[str, Any]:
    """TOML, with or without a byte-order mark."""
    try:
        with open(path, "rb") as file:
            content = file.read(_LARGEST_FILE + 1)
        if len(content) > _LARGEST_FILE:
            raise InputError(f"cannot read {path}: it is too large for a job file")
        return tomllib.loads(decode(content).replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"cannot read {path}: byte {error.start} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"cannot read {path} as TOML: {error}") from None


def plan(spec: Mapping[str, Any], base: Path) -> tuple[list[Planned], Path]:
    """One task for each input and each point of the grid, and the output folder. Paths are relative to `base`."""
    spec = _table("the job file", spec, _KEYS)
    kind = job_class(checks.choice("command", spec.get("command"), JOBS))
    known = kind.options()
    main = next(name for name, (option, _) in known.items() if option.positional)
    names = [name for name in known if name not in (main, "output") and not known[name][0].many]
    options = _table("options", spec.get("options", {}), names)
    grid = _table("grid", spec.get("grid", {}), names)
    for name, values in grid.items():
        if name in options or not isinstance(values, list | tuple | range) or not values:
            raise InputError(f"grid.{name} must be a list of values, and not be among the options too")
    required = [name for name in names if known[name][1] is dataclasses.MISSING]
    if missing := [name for name in required if name not in options | grid]:
        raise InputError(f"options needs {' and '.join(missing)} for this command")
    folder = base / os.path.expanduser(str(spec.get("output", "results")))
    suffix = "." + str(spec.get("format", "npz")).lstrip(".")
    format_of(Path("format" + suffix))
    inputs = _inputs(spec.get("inputs"), base, folder)
    if len(inputs) * math.prod(map(len, grid.values())) > _MOST_JOBS:
        raise InputError(f"the batch has more than {_MOST_JOBS} jobs; split it")

    tasks = []
    for (source, stem), point in itertools.product(_stems(inputs).items(), itertools.product(*grid.values())):
        labels = dict(zip(grid, point))
        name = "_".join([stem, *(f"{key}-{_as_name(str(value))}" for key, value in labels.items())])
        values = {
            key: _value(kind, key, value, source, base, folder / name) for key, value in (options | labels).items()
        }
        job = kind(**{"threads": 1, **values, main: source, "output": f"{folder / name}{suffix}"})
        tasks.append(Planned(name, job, {"input": source, **labels}))
    _check_names(tasks)
    return tasks, folder


def _check_names(tasks: list[Planned]) -> None:
    """No job may write over another's output, or over an input."""
    name, count = Counter(task.name.casefold() for task in tasks).most_common(1)[0]
    if count > 1:
        raise InputError(f"two jobs would both be named {name}; is a value of the grid given twice?")
    inputs = {os.path.realpath(path) for task in tasks for path in task.job.files("in")}
    for task in tasks:
        for path in task.job.files("out"):
            if os.path.realpath(path) in inputs:
                raise InputError(f"cannot write {path}: it is also an input; choose another output folder")


def _table(name: str, table: Any, keys: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table of names and values")
    plain = {str(key).strip().lower().replace("-", "_"): value for key, value in table.items()}
    if len(plain) < len(table):
        raise InputError(f"{name} gives one key twice, in different spellings")
    for key in plain.keys() - set(keys):
        near = difflib.get_close_matches(key, keys, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"use {', '.join(keys)}"
        raise InputError(f"{name} has no key {key!r}; {hint}")
    return plain


def _inputs(patterns: Any, base: Path, folder: Path) -> list[str]:
    """The files that the patterns match. A plain name stays even if it is missing, and then fails as one job."""
    patterns = [patterns] if isinstance(patterns, str | os.PathLike) else patterns
    if not isinstance(patterns, list | tuple) or not patterns:
        raise InputError('inputs must be a list of files or patterns, such as ["subjects/*.mat"]')
    found: list[str] = []
    for pattern in map(str, patterns):
        relative, variable = locate(pattern)
        matches = [base / relative]
        if not matches[0].exists() and re.search(r"[*?[]", str(relative)):
            matches = [base / name for name in sorted(glob.glob(str(relative), root_dir=base, recursive=True))]
            matches = [path for path in matches if not path.is_relative_to(folder)] or matches  # not results
            if not matches:
                raise InputError(f"inputs: nothing matches {pattern!r} in {base}")
        ending = f":{variable}" if variable else ""
        found += [os.path.normpath(path) + ending for path in matches]
    return list(dict.fromkeys(found))


def _stems(inputs: list[str]) -> dict[str, str]:
    """A name for each input: its stem, with its folder and a hash of its path if that stem is not unique."""
    paths = {source: locate(source)[0] for source in inputs}
    counts = Counter(stem_of(path).casefold() for path in paths.values())
    names = {}
    for source, path in paths.items():
        stem = stem_of(path)
        is_unique = counts[stem.casefold()] == 1
        names[source] = stem if is_unique else f"{path.parent.name}_{stem}_{_hash(source)}"
    return names


def _hash(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:6]


def _as_name(text: str) -> str:
    plain = re.sub(r"[^\w.+-]", "-", text)[-40:]
    return text if plain == text else f"{plain}-{_hash(text)}"


def _value(kind: type[Job], name: str, value: Any, source: str, base: Path, stem: Path) -> Any:
    """An option's value, checked as the command line would check it."""
    option, _ = kind.options()[name]
    if option.file == "out":
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false in a batch; each job's file is named after the job")
        suffix = "png" if name == "plot" else name
        return f"{stem}.{suffix}" if value else None
    wanted = {str: (str, int, float, list, os.PathLike), float: (int, float)}.get(option.kind, (option.kind,))
    if not isinstance(value, wanted) or (isinstance(value, bool) and option.kind is not bool):
        raise InputError(f"{name} must be of type {option.kind.__name__}, not {value!r}")
    value = ",".join(map(str, value)) if isinstance(value, list) else option.kind(value)
    if option.choices:
        return checks.choice(name, value.lower(), option.choices)
    if option.file == "in":
        value = beside(value, source)
        if names_a_file(value) or value.lower().endswith((".seq", ".ini")) or (base / f"{value}.cfl").exists():
            return str(base / os.path.expanduser(value))
    return value
