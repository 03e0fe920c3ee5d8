"""Arguments in messages, as their user writes them: `flip=10` in Python, and `--flip 10` in a command."""

import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")

_OPTIONS: ContextVar[Collection[str]] = ContextVar("options", default=())
_OPTION_OF = {"conjugate": "conjugate_maps"}  # where a command has another name


@contextmanager
def as_flags(options: Collection[str]) -> Iterator[None]:
    """Messages of the work inside name these arguments by their flags."""
    token = _OPTIONS.set(options)
    try:
        yield
    finally:
        _OPTIONS.reset(token)


def dashed(option: str) -> str:
    return "--" + option.replace("_", "-")


def flag_of(argument: str) -> str | None:
    """None unless a command is running that has one."""
    option = _OPTION_OF.get(argument, argument)
    return dashed(option) if option in _OPTIONS.get() else None


def spelt(argument: str, value: object = None) -> str:
    """The argument, with any value, for a message."""
    flag = flag_of(argument)
    if flag is None:
        if isinstance(value, str):
            return f'{argument}="{value}"'
        return f"{argument}={_typed(value)}"
    if value is None or value is True:
        return flag
    if isinstance(value, tuple):
        return f"{flag} {'x'.join(map(str, value))}"
    return f"{flag} {_typed(value)}"


def _typed(value: object) -> str:
    if value is None:
        return ""
    return f"{value:g}" if isinstance(value, float) else str(value)


def nearest(word: str, words: Iterable[str]) -> str:
    """The end of a message that offers the nearest right word, if one is near."""
    matches = difflib.get_close_matches(word, sorted(words), 1)
    return f"; did you mean {matches[0]}?" if matches else ""


def checks_keywords(*others: Callable[..., Any]) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Refuse a keyword that neither the function takes, nor the `others` to which it passes its options on."""

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        known = {name for callee in (function, *others) for name in _keywords(callee)}

        @functools.wraps(function)
        def wrapper(*arguments: _P.args, **options: _P.kwargs) -> _R:
            for name in options.keys() - known:
                hint = nearest(name, known)
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}{hint}")
            return function(*arguments, **options)

        return wrapper

    return decorate


def _keywords(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [item.name for item in parameters if item.kind not in (item.VAR_KEYWORD, item.VAR_POSITIONAL)]
