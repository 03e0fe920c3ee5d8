"""The flags of every command."""

import argparse
import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from ..core.arguments import dashed, nearest
from ..core.errors import InputError
from ..core.version import VERSION
from ..jobs import JOBS, job_class

if TYPE_CHECKING:
    from ..jobs.job import Option

_SHORT = {"output": ["-o"], "k": ["-k"], "repetition_time": ["--tr"]}
_AMERICAN = {"--center": "--centre"}
_USUAL = "usual options"
_OTHERS = "other options"
_GROUPS = {
    _USUAL: "spokes flip use duration durations echoes suppress slab slice mask fov k lam method seq ini output plot",
    "the input": "target b0 b0_unit b1_unit importance frame channel_axis slice_axis phase_file phase_unit "
    "conjugate_maps negate_b0 nucleus measured gradient_unit dt maps coords coords_unit shape axes coil_axis centre "
    "noise system_axis",
    "the scanner and its limits": "scanner repetition_time max_rf max_power max_channel_power q max_sar q_sense "
    "max_gradient max_slew rf_raster gradient_raster dead_time ringdown gradient_delay hz_per_unit conjugate_drive "
    "seq_version rf_shim orientation field_strength",
    "the method": "b0_tolerance slice_thickness phase ridge smoothness subpulse time_bandwidth flyback starts seed "
    "effort phase_only refocusing_flip real prior edges transform filter_size",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def parsed(given: Sequence[str]) -> dict[str, Any]:
    """The arguments of a command line. Files may stand between flags, and flags may have their American spelling."""
    words = [_british(word) for word in given]
    parser, commands = build_parser(words)
    if not words or words[0] not in commands:
        return vars(parser.parse_args(words))  # it prints the help or the version, or refuses
    command, *rest = words
    arguments, unknown = commands[command].parse_known_intermixed_args(rest)
    if unknown:
        hint = _nearest_flag(unknown[0], command)
        raise InputError(f"unrecognized arguments: {' '.join(unknown)}{hint} (see msso {command} --help)")
    return vars(arguments) | {"command": command}


def _nearest_flag(word: str, command: str) -> str:
    if not word.startswith("-"):
        return ""
    names = job_class(command).options() if command in JOBS else ("scheduler", "workers")
    return nearest(word.partition("=")[0], map(dashed, [*names, "json"]))


def _british(word: str) -> str:
    flag, mark, value = word.partition("=")
    return _AMERICAN.get(flag, flag) + mark + value


def build_parser(words: Sequence[str]) -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """That of `msso`, and one for each command. Only the command that the words name gets its flags, to save time."""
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
    info = add("info", "List what a file holds, and how it would be read.", "msso info maps.mat")
    info.add_argument("file", metavar="FILE")
    return parser, dict(commands.choices)


def _add_options(command: argparse.ArgumentParser, options: dict[str, tuple["Option", Any]]) -> None:
    required = {name for name, (_, default) in options.items() if default is dataclasses.MISSING}
    files = [name for name, (option, _) in options.items() if option.positional]
    files.sort(key=lambda name: name not in required)
    for name in files:
        command.add_argument(name, **_details(name, *options[name]))
    usage = [name.upper() if name in required else f"[{name.upper()}]" for name in files]
    command.usage = f"%(prog)s {' '.join(usage)} [options]"

    flags = {name: option for name, option in options.items() if name not in files}
    members = {title: names.split() for title, names in _GROUPS.items()}
    members[_USUAL] = [*(name for name in flags if name in required), *members[_USUAL]]
    members[_OTHERS] = list(flags)
    for title, names in members.items():
        group = command.add_argument_group(title)
        for name in names:
            if name in flags:
                spellings = *_SHORT.get(name, []), dashed(name)
                group.add_argument(*spellings, dest=name, **_details(name, *flags.pop(name)))


def _details(name: str, option: "Option", default: Any) -> dict[str, Any]:
    """The keywords of argparse's `add_argument`."""
    required = default is dataclasses.MISSING
    details: dict[str, Any] = {"help": option.help, "default": None if required else default}
    if option.kind is bool:
        return details | {"action": argparse.BooleanOptionalAction if default is None else "store_true"}
    if details["default"] is not None:
        details["help"] += f" (default: {default})"
    if option.choices:
        details |= {"choices": list(option.choices), "type": str.lower}
    else:
        details |= {"type": option.kind, "metavar": name.upper()}

    if not option.positional:
        details["required"] = required
        if option.file:
            details["metavar"] = "FILE"
    elif option.many:
        details["nargs"] = "*"
    elif not required:
        details["nargs"] = "?"
    return details
