"""Runs a command, and turns its outcome into text and an exit status."""

import functools
import gc
import io
import json
import os
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from ..core.errors import InputError, MissingExtraError
from ..jobs import job_class
from .parser import parsed


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 on success, 1 if some jobs of a batch failed, 2 for bad input, and 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            complain_once = functools.cache(_complain)
            warnings.showwarning = lambda message, *_, **__: complain_once(f"warning: {message}")
            return _run(_parsed_at_start() if argv is None else parsed(argv))
    except (InputError, MissingExtraError) as error:
        _complain(f"error: {error}")
    except UnicodeEncodeError as error:
        _complain(f"error: this locale cannot spell {error.object!a}; use a UTF-8 locale, or set PYTHONUTF8=1")
    except MemoryError as error:
        _complain(f"error: out of memory. {error}")
    except KeyboardInterrupt:
        _complain("interrupted")
        return 130
    return 2


def _parsed_at_start() -> dict[str, Any]:
    """Parsing imports the job. Looking for cycles among what is imported would take a sixth of a short command."""
    gc.disable()
    try:
        return parsed(sys.argv[1:])
    finally:
        gc.freeze()
        gc.enable()


def _run(arguments: dict[str, Any]) -> int:
    command = arguments.pop("command")
    as_json = arguments.pop("json")
    progress = sys.stderr.isatty()
    say: Callable[[str], None] = (lambda _: None) if as_json else _say
    report: Any
    status = 0
    if command == "info":
        from .info import info

        report = info(arguments["file"], say)
    elif command == "batch":
        report = _run_batch(arguments, say, progress)
        status = int(any(row["status"] == "failed" for row in report))
    else:
        job = job_class(command)(**arguments)
        report = job.run(say, progress)
        for line in job.lines(report):
            say(line)
    if as_json:
        _say(json.dumps(report))
    return status


def _run_batch(arguments: dict[str, Any], say: Callable[[str], None], progress: bool) -> list[dict[str, Any]]:
    from ..batch.runner import SUMMARY, run_batch

    rows = run_batch(**arguments, progress=progress)
    for row in rows:
        if "error" in row:
            say(f"{row['job']}: {row['error']}")
    counts = Counter(row["status"] for row in rows)
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    say(f"{tally}; see {SUMMARY} in the output folder")
    return rows


def _say(line: str) -> None:
    try:
        print(line, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):  # where the reader has gone, the files are still wanted
            raise InputError(f"cannot write to the standard output: {error.strerror}") from None


def _complain(message: str) -> None:
    print("msso:", " ".join(message.split()), file=sys.stderr)
