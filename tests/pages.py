"""Runs the code of a page of the manual."""

import re
import shlex
import sys
from pathlib import Path

from msso_fast.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if any(language in ("python", "sh") for language, _ in BLOCK.findall(page.read_text(encoding="utf-8")))
]


def run_page(page):
    """Its Python and shell blocks in order, in the working folder."""
    names = {}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in ("python", "sh", "toml", "text")
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "sh":
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert program == "msso" and main(arguments) == 0
    return names


def pictures(page):
    """The names of those that it shows."""
    return re.findall(r"figures/(\w+\.png)", page.read_text(encoding="utf-8"))


def write_scripts(folder):
    """The Python of each page as one script, for mypy."""
    folder.mkdir(parents=True, exist_ok=True)
    for page in PAGES:
        blocks = [code for language, code in BLOCK.findall(page.read_text(encoding="utf-8")) if language == "python"]
        (folder / f"{page.stem.replace('-', '_')}_page.py").write_text("\n".join(blocks), encoding="utf-8")


if __name__ == "__main__":
    write_scripts(Path(sys.argv[1]))
