"""What a job says as it works."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from ..core.arguments import as_flags
from ..core.errors import AssumptionWarning, CautionWarning, listening
from ..io.roles import Say


class Journal:
    """Prints lines, and keeps what was assumed and warned of for the result."""

    def __init__(self, options: Collection[str], show: Say = lambda _: None) -> None:
        self._options = options
        self._show = show
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.written: list[str] = []

    def __call__(self, line: str) -> None:
        """Say what was taken from where, or assumed."""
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
        """Note the warnings of the work inside. Its messages name flags, and not Python's arguments."""
        with listening(self._hear), as_flags(self._options):
            yield

    def _hear(self, message: str, category: type[Warning]) -> str | None:
        if issubclass(category, AssumptionWarning):
            self(message)
        elif message not in self.warnings and not issubclass(category, CautionWarning):  # the report has the cautions
            self.warnings.append(message)
            return message
        return None

    def cautioned(self, figures: dict[str, Any]) -> dict[str, Any]:
        """The same figures. Their cautions now count among the warnings."""
        self.include({"warnings": figures.get("cautions", [])})
        return figures
