"""The base of every result."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, ParamSpec, TypeVar

import numpy as np

_P = ParamSpec("_P")
_R = TypeVar("_R")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A frozen record whose `repr` shows a few figures and no array. `settings` are those that made it."""

    settings: dict[str, Any] = field(default_factory=dict, kw_only=True)

    _shown: ClassVar[tuple[str, ...]] = ()

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in self._shown}
        parts = [f"{name}={_brief(value)}" for name, value in values.items() if value is not None]
        return f"{type(self).__name__}({', '.join(parts)})"


def _brief(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"<{' x '.join(map(str, value.shape))}>"
    return f"{value:.4g}" if isinstance(value, float) else repr(value)


def records_settings(solver: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a solver note its numbers, words and switches in the `settings` of each result that it returns."""
    parameters = inspect.signature(solver).parameters
    names = tuple(parameters)
    defaults = {name: _plain(parameter.default) for name, parameter in parameters.items()}

    @functools.wraps(solver)
    def wrapper(*arguments: _P.args, **options: _P.kwargs) -> _R:
        outcome = solver(*arguments, **options)
        given = defaults.copy()
        for name, value in (*zip(names, arguments), *options.items()):
            given[name] = _plain(value)
        settings = {name: value for name, value in given.items() if value is not None and name != "progress"}
        for result in outcome if isinstance(outcome, list) else [outcome]:
            object.__setattr__(result, "settings", settings.copy())
        return outcome

    return wrapper


def _plain(value: Any) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, (str, int, float)):
        return value
    is_short = isinstance(value, (tuple, list)) and len(value) <= 3
    if is_short and all(isinstance(item, (int, float)) for item in value):
        return list(value)
    return None
