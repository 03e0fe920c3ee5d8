"""What a job says as it works. The layers below name Python's arguments, and a command names its flags."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from ..core.errors import AssumptionWarning, InputError
from ..io.roles import Say

_ARGUMENT = re.compile(r"""(?<![^\s(])(\w+)=("[^"]*"|\([\d, ]+\)|[\w.+-]*\w|)(?![^\s,;.:)])""")
_FLAG_OF = {"conjugate": "conjugate_maps"}


class Journal:
    """Prints lines with the flags of a command, and keeps what was assumed and warned of for the result."""

    def __init__(self, options: Collection[str], show: Say = lambda _: None) -> None:
        self._options, self._show = options, show
        self.assumptions: list[str] = []
        self.warnings: list[str] = []

    def __call__(self, line: str) -> None:
        """Say what was taken from where, or assumed."""
        line = self._with_flags(line)
        if line not in self.assumptions:
            self.assumptions.append(line)
            self._show(line)

    def wrote(self, path: str) -> None:
        self._show(f"wrote {path}")

    def entries(self) -> dict[str, list[str]]:
        """As JSON and saved results hold them."""
        both = {"assumptions": self.assumptions, "warnings": self.warnings}
        return {name: list(lines) for name, lines in both.items() if lines}

    def include(self, entries: dict[str, list[str]]) -> None:
        """Take in the `entries` of a part of the work."""
        for line in entries.get("assumptions", []):
            self(line)
        self.warnings += [line for line in entries.get("warnings", []) if line not in self.warnings]

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Reword and note the warnings of the work inside, and reword its refusal."""
        passed_on = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            text = self._with_flags(str(message))
            if issubclass(category, AssumptionWarning):
                self(text)
            elif not issubclass(category, UserWarning):
                passed_on(message, category, *place, **more)
            elif text not in self.warnings:
                self.warnings.append(text)
                passed_on(category(text), category, *place, **more)

        with warnings.catch_warnings():
            warnings.simplefilter("always", AssumptionWarning)
            warnings.showwarning = note
            try:
                yield
            except InputError as error:
                raise InputError(self._with_flags(str(error))) from error.__cause__

    def _with_flags(self, text: str) -> str:
        def as_flag(match: re.Match[str]) -> str:
            name, value = match.groups()
            name = name if name in self._options else _FLAG_OF.get(name, name)
            if name not in self._options:
                return match[0]
            value = "x".join(re.findall(r"\d+", value)) if value.startswith("(") else value.strip('"')
            flag = name.replace("_", "-")
            return {"True": f"--{flag}", "False": f"--no-{flag}"}.get(value, f"--{flag} {value}".rstrip())

        return _ARGUMENT.sub(as_flag, text)
