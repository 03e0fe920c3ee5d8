"""Runs one job unless its record shows that it is done. This is the part that runs on a worker."""

import hashlib
import json
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..core.atomic import atomic_path
from ..core.errors import InputError, MissingExtraError
from ..core.version import VERSION
from ..jobs import Job


def run_once(job: Job, record: Path) -> dict[str, Any]:
    """The job's status, with its figures or its error. The record is written last, so a killed job is redone."""
    try:
        settings = {name: value for name, value in vars(job).items() if name != "threads"}
        cause = {"version": VERSION, "settings": settings, "inputs": _digests(job.files("in"))}
        with suppress(OSError, ValueError, KeyError, TypeError):
            past = json.loads(record.read_text())
            if past["cause"] == cause and past["outputs"] == _digests(job.files("out")):
                return {"status": "skipped", **past["figures"]}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            figures = job.run()
        if notes := [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]:
            figures["warning"] = "; ".join(dict.fromkeys(notes))
        with atomic_path(record) as temporary:
            temporary.write_text(
                json.dumps({"cause": cause, "outputs": _digests(job.files("out")), "figures": figures})
            )
        return {"status": "done", **figures}
    except Exception as error:  # one bad subject must not stop the rest
        return failure(error)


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
