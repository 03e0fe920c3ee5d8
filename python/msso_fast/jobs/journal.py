"""What a job says as it works. The layers below name Python's arguments, and a command names its flags."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from ..core.errors import AssumptionWarning, CautionWarning, InputError, listening
from ..io.roles import Routine, Say

_ARGUMENT = re.compile(r"""(?<![^\s(])(\w+)=("[^"]*"|\([\d, ]+\)|[\w.+-]*\w|)(?![^\s,;.:)])""")
_FLAG_OF = {"conjugate": "conjugate_maps"}


class Journal:
    """Prints lines with the flags of a command, and keeps what was assumed and warned of for the result."""

    def __init__(self, options: Collection[str], show: Say = lambda _: None) -> None:
        self._options, self._show = options, show
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.written: list[str] = []

    def __call__(self, line: str) -> None:
        """Say what was taken from where, or assumed."""
        line = Routine(self._with_flags(line)) if isinstance(line, Routine) else self._with_flags(line)
        if line not in self.assumptions:
            self.assumptions.append(line)
            self._show(line)

    def wrote(self, path: str) -> None:
        self.written.append(path)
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
        with listening(self._hear):
            try:
                yield
            except InputError as error:
                raise InputError(self._with_flags(str(error))) from error.__cause__

    def _hear(self, message: str, category: type[Warning]) -> str | None:
        text = self._with_flags(message)
        if issubclass(category, AssumptionWarning):
            self(text)
        elif text not in self.warnings and not issubclass(category, CautionWarning):  # the report has the cautions
            self.warnings.append(text)
            return text
        return None

    def cautioned(self, figures: dict[str, Any]) -> dict[str, Any]:
        """The same, with flags in the words of their verdict. Its cautions count among the warnings."""
        words = {name: list(map(self._with_flags, figures[name])) for name in ("faults", "cautions") if name in figures}
        self.warnings += [line for line in words.get("cautions", []) if line not in self.warnings]
        return figures | words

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
