"""What all figures share."""

from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from ..core.atomic import atomic_path
from ..core.errors import InputError
from ..core.extras import optional

Target: TypeAlias = str | PathLike[str] | None

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")


def check_target(path: str | PathLike[str]) -> None:
    """Refuse a figure that could not be written."""
    optional("matplotlib", "plot")
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot write {path}: the name of a plot must end in one of {', '.join(_SUFFIXES)}")


def panels(layout: list[list[str]], size: float = 3.3) -> tuple[Any, dict[str, Any]]:
    """A figure that needs no screen, and its named axes."""
    figure = optional("matplotlib.figure", "plot").Figure(
        (1.15 * size * len(layout[0]), size * len(layout)), layout="constrained"
    )
    return figure, figure.subplot_mosaic(layout)


def finish(figure: Any, path: Target) -> Any:
    if path is not None:
        check_target(path)
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=100)
    return figure
