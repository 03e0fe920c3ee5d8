"""Names of files that follow from those of others."""

import glob
import re
from pathlib import Path

from ..io.files import locate


def stem_of(path: Path) -> str:
    return Path(re.sub(r"\.gz$", "", path.name, flags=re.IGNORECASE)).stem


def beside(name: str, source: str) -> str:
    """With {input}, {dir} and {stem} replaced by those of the source."""
    path = locate(source)[0]
    for key, text in (("{input}", str(path)), ("{dir}", str(path.parent)), ("{stem}", stem_of(path))):
        name = name.replace(key, text)
    return name


def suffixed(path: str, word: str) -> str:
    name = Path(path)
    return str(name.with_name(f"{name.stem}_{word}{name.suffix}"))


def numbered(path: str, number: str) -> str:
    return suffixed(path, f"slice{number}")


def numbered_files(path: Path) -> list[Path]:
    """Those that exist, for any slice."""
    return [Path(name) for name in sorted(glob.glob(numbered(glob.escape(str(path)), "[0-9]*")))]
