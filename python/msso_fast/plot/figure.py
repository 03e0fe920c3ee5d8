"""What all figures share."""

import functools
import io
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from ..core import checks
from ..core.atomic import atomic_path
from ..core.errors import InputError
from ..core.extras import optional

Target: TypeAlias = str | PathLike[str] | None

DPI = 180.0  # enough for a slide
_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif", ".tiff")


def check_target(path: str | PathLike[str]) -> None:
    """Refuse a figure that could not be written."""
    optional("matplotlib", "plot")
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"cannot write {path}: the name of a plot must end in one of {', '.join(_SUFFIXES)}")


def blank(width: float, height: float) -> Any:
    """A figure that needs no screen, and that a notebook shows without a magic."""
    figure = optional("matplotlib.figure", "plot").Figure((width, height), layout="constrained")
    figure._repr_png_ = functools.partial(_as_png, figure)
    return figure


def panels(layout: list[list[str]], size: float = 3.3) -> tuple[Any, dict[str, Any]]:
    """A figure and its named axes."""
    figure = blank(1.15 * size * len(layout[0]), size * len(layout))
    return figure, figure.subplot_mosaic(layout)


def finish(figure: Any, path: Target, dpi: float = DPI) -> Any:
    if path is not None:
        check_target(path)
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=checks.number("dpi", dpi))
    return figure


def _as_png(figure: Any) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png")
    return content.getvalue()
