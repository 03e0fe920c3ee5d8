"""The flags of every command."""

import argparse
import dataclasses
from collections.abc import Sequence
from typing import Any, NoReturn

from ..core.errors import InputError
from ..core.keywords import nearest
from ..core.version import VERSION
from ..jobs import JOBS, job_class

_SHORT = {"output": ["-o"], "k": ["-k"]}
_AMERICAN = {"center": "centre"}
_USUAL, _OTHERS = "usual options", "other options"
_GROUPS = {
    _USUAL: "spokes flip use duration durations echoes suppress slab slice mask fov k lam method seq ini output plot",
    "the input": "target b0 b0_unit b1_unit importance frame channel_axis slice_axis phase_file phase_unit "
    "conjugate_maps negate_b0 nucleus measured gradient_unit dt maps coords coords_unit shape axes coil_axis centre "
    "noise system_axis",
    "the scanner and its limits": "scanner repetition_time max_rf max_power max_channel_power q max_sar q_sense "
    "max_gradient max_slew rf_raster gradient_raster dead_time ringdown gradient_delay hz_per_unit conjugate_drive "
    "seq_version rf_shim orientation",
    "the method": "b0_tolerance slice_thickness phase ridge smoothness subpulse time_bandwidth flyback starts seed "
    "effort phase_only refocusing_flip real prior edges transform filter_size",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parsed(given: Sequence[str]) -> dict[str, Any]:
    """The arguments of a command line. Flags may have their American spelling."""
    words = [_british(word) for word in given]
    parser = build_parser(words)
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        command = arguments.command
        names = job_class(command).options() if command in JOBS else ("scheduler", "workers")
        flags = ["--" + name.replace("_", "-") for name in (*names, "json")]
        hint = nearest(unknown[0].partition("=")[0], flags) if unknown[0].startswith("-") else ""
        raise InputError(f"unrecognized arguments: {' '.join(unknown)}{hint} (see msso {command} --help)")
    return vars(arguments)


def _british(word: str) -> str:
    flag, mark, value = word.partition("=")
    return "--" + _AMERICAN[flag[2:]] + mark + value if flag.startswith("--") and flag[2:] in _AMERICAN else word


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
    groups = {title: command.add_argument_group(title) for title in (*_GROUPS, _OTHERS)}
    positionals = [
        name.upper() if default is dataclasses.MISSING else f"[{name.upper()}]"
        for name, (option, default) in options.items()
        if option.positional
    ]
    command.usage = f"%(prog)s {' '.join(sorted(positionals, key=lambda name: name[0] == '['))} [options]"
    places = {name: (title, place) for title, names in _GROUPS.items() for place, name in enumerate(names.split())}

    def order(name: str) -> tuple[bool, int]:
        """A positional argument that must be given comes before one that need not be."""
        option, default = options[name]
        return default is not dataclasses.MISSING, 0 if option.positional else places.get(name, ("", 0))[1]

    for name in sorted(options, key=order):
        option, default = options[name]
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
            group = groups[_USUAL if required else places.get(name, (_OTHERS,))[0]]
            group.add_argument(*_SHORT.get(name, []), "--" + name.replace("_", "-"), required=required, **details)
