"""The flags of every command."""

import argparse
import dataclasses
from collections.abc import Sequence
from typing import Any, NoReturn

from ..core.errors import InputError
from ..core.version import VERSION
from ..jobs import JOBS, job_class

_SHORT = {"output": ["-o"], "k": ["-k"]}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def build_parser(words: Sequence[str]) -> argparse.ArgumentParser:
    """With the flags of the command that the words name. Loading the others would take longer than most runs."""
    parser = _Parser(
        prog="msso",
        description="Design MRI pulses, reconstruct images and solve sparse problems.",
        epilog="example: msso spokes --plot pulse.png",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"msso-fast {VERSION}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str, example: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=f"example:\n  {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_argument("--json", action="store_true", help="print the figures as JSON, and nothing else")
        return command

    for name, summary in JOBS.items():
        if name in words[:1]:
            _add_options(add(name, summary, job_class(name).example), job_class(name).options())
        else:
            add(name, summary, "")
    batch = add("batch", "Run a command over many inputs and settings.", "msso batch jobs.toml --workers 4")
    batch.add_argument("jobs", metavar="JOBS.toml", help="the command, its inputs, options and grid")
    batch.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler; the default is a local cluster")
    batch.add_argument(
        "--workers", type=int, help="processes of the local cluster; 0 runs the jobs in turn, without Dask"
    )
    add("info", "List what a file holds, and how it would be read.", "msso info maps.mat").add_argument(
        "file", metavar="FILE"
    )
    return parser


def _add_options(command: argparse.ArgumentParser, options: dict[str, Any]) -> None:
    # A positional argument that must be given comes before one that need not be.
    for name, (option, default) in sorted(options.items(), key=lambda item: item[1][1] is not dataclasses.MISSING):
        required = default is dataclasses.MISSING
        shown = "" if required or default is None or option.kind is bool else f" (default: {default})"
        details: dict[str, Any] = {"help": option.help + shown, "default": None if required else default}
        if option.kind is bool:
            details["action"] = argparse.BooleanOptionalAction if default is None else "store_true"
        elif option.choices:
            details |= {"choices": list(option.choices), "type": str.lower}
        else:
            details |= {
                "type": option.kind,
                "metavar": "FILE" if option.file and not option.positional else name.upper(),
            }
        if option.positional:
            details["nargs"] = "*" if option.many else None if required else "?"
            command.add_argument(name, **details)
        else:
            command.add_argument(*_SHORT.get(name, []), "--" + name.replace("_", "-"), required=required, **details)
