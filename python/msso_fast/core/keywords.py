"""Misspelt keywords and flags."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_R = TypeVar("_R")


def nearest(word: str, words: Iterable[str]) -> str:
    """The end of a message that offers the nearest right word, if one is near."""
    import difflib

    return "".join(f"; did you mean {found}?" for found in difflib.get_close_matches(word, sorted(words), 1))


def checks_keywords(*others: Callable[..., Any]) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Refuse a keyword that neither the function takes, nor the `others` to which it passes its options on."""

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        import inspect

        parameters = [item for callee in (function, *others) for item in inspect.signature(callee).parameters.values()]
        known = {item.name for item in parameters if item.kind not in (item.VAR_KEYWORD, item.VAR_POSITIONAL)}

        @functools.wraps(function)
        def wrapper(*arguments: _P.args, **options: _P.kwargs) -> _R:
            for name in options.keys() - known:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}{nearest(name, known)}"
                )
            return function(*arguments, **options)

        return wrapper

    return decorate
