"""Runs one job unless its record shows that it is done. This is the part that runs on a worker."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core.atomic import atomic_path
from ..core.errors import InputError, MissingExtraError, listening
from ..core.version import VERSION
from ..jobs.job import Job


def run_once(job: Job, record: Path, split: bool = False) -> dict[str, Any]:
    """The job's status, with its figures or its error. The record is written last, so a killed job is redone.

    With `split`, a job that has several parts is not run: its status is "split", and `run_part` and `join` are next.
    """
    try:
        settings = {name: value for name, value in vars(job).items() if name != "threads"}
        cause = {"version": VERSION, "settings": settings, "inputs": _digests(job.files("in"))}
        with suppress(OSError, ValueError, KeyError, TypeError):
            past = json.loads(record.read_text())
            if past["cause"] == cause and past["outputs"] == _digests(job.files("out")):
                return {"status": "skipped", **past["figures"]}
        job = _free_to_replace(job, record)
        if split and len(parts := job.parts()) > 1:
            job.check_outputs()
            return {"status": "split", "parts": parts, "cause": cause}
        return _recorded(job, record, cause, *_with_warnings(job.run))
    except Exception as error:  # one bad subject must not stop the rest
        return failure(error)


def _free_to_replace(job: Job, record: Path) -> Job:
    """A job with a record wrote its outputs itself, whatever has happened to them since."""
    return replace(job, overwrite=True) if record.exists() else job


def run_part(job: Job, part: Any) -> tuple[Any, list[str]]:
    try:
        return _with_warnings(lambda: job.work_part(part))
    except Exception as error:
        return error, []


def join(job: Job, record: Path, cause: dict[str, Any], parts: list[tuple[Any, list[str]]]) -> dict[str, Any]:
    """The status of a job from what `run_part` gave."""
    try:
        outcomes = []
        notes = []
        for outcome, said in parts:
            if isinstance(outcome, Exception):
                raise outcome
            outcomes.append(outcome)
            notes += said
        figures, said = _with_warnings(lambda: job.join(outcomes))
        return _recorded(job, record, cause, figures, notes + said)
    except Exception as error:
        return failure(error)


def _with_warnings(work: Callable[[], Any]) -> tuple[Any, list[str]]:
    heard: list[str] = []
    with listening(lambda text, _: heard.append(text)):
        return work(), heard


def _recorded(
    job: Job, record: Path, cause: dict[str, Any], figures: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    figures.pop("warnings", None)  # `notes` has them too
    figures.pop("written", None)
    if notes:
        figures["warning"] = "; ".join(dict.fromkeys(notes))
    with atomic_path(record) as temporary:
        temporary.write_text(json.dumps({"cause": cause, "outputs": _digests(job.files("out")), "figures": figures}))
    return {"status": "done", **figures}


def failure(error: BaseException) -> dict[str, Any]:
    return {
        "status": "failed",
        "error": str(error) if isinstance(error, InputError | MissingExtraError) else repr(error),
    }


def _digests(paths: list[Path]) -> dict[str, str]:
    digests = {}
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            digests[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests
