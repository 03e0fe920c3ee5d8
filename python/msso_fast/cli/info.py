"""msso info."""

import json
from collections.abc import Callable
from typing import Any

from ..core.errors import InputError
from ..io import stored
from ..io.dataset import Dataset
from ..io.files import contents, read
from ..io.raw import Reading, open_series
from ..io.roles import Say
from ..io.transmit.file import MapFile, Sources
from ..io.transmit.maps import maps_of
from ..jobs import job_class
from ..jobs.journal import Journal
from ..pulse import read_ini


def _read_maps(source: str, say: Say, known: Dataset) -> None:
    maps_of(MapFile(Sources(source), say, known), None, None, None, False, say)


def _read_raw_data(source: str, say: Say, known: Dataset) -> None:
    series = open_series(source, Reading(), say, known)
    say(series.description)


_READERS: dict[str, Callable[..., object]] = {"spokes": _read_maps, "recon": _read_raw_data}


def info(source: str, say: Say) -> dict[str, Any]:
    """List the variables of a file, and what each command would take from it."""
    if source.lower().endswith(".ini"):
        return _of_a_pulse(source, say)
    dataset, _ = read(source)
    variables = {name: {"shape": array.shape, "dtype": str(array.dtype)} for name, array in dataset.variables.items()}
    report: dict[str, Any] = {"format": dataset.kind, "variables": variables, "skipped": dataset.skipped}
    say(f"{dataset.path}: {dataset.kind}")
    width = max(map(len, [*variables, *dataset.skipped]), default=0)
    for name, array in dataset.variables.items():
        private = dataset.kind == "fastMRI" or "<" in str(array.ravel()[:3])  # a header may name the subject
        value = f"  {array.ravel().tolist()}"[:80] if array.size <= 3 and not private else ""
        say(f"  {name:{width}}  {'text' if array.dtype.kind == 'U' else array.dtype!s:10}  {array.shape}{value}")
    for name, reason in dataset.skipped.items():
        say(f"  {name:{width}}  not read: {reason}")
    if stored.is_result(dataset.variables):
        result = contents(dataset)
        say(f"a saved {result!r}")
        say(f"settings: {json.dumps(result.settings, ensure_ascii=False)}")
        return report | {"result": type(result).__name__, "settings": result.settings}
    for command, reader in _READERS.items():
        lines: list[str] = []
        journal = Journal(job_class(command).options(), lines.append)
        try:
            with journal.listening():
                reader(source, journal, known=dataset)
        except InputError as error:
            lines.append(f"it would stop: {error}")
        say(f"msso {command} would take")
        for line in lines:
            say(f"  {line}")
        report[command] = lines
    return report


def _of_a_pulse(source: str, say: Say) -> dict[str, Any]:
    waves = read_ini(source)
    name, (channels, samples) = waves.settings.get("name"), waves.rf.shape
    say(f"{source}: Siemens pTXRFPulse" + f", named {name!r}" * bool(name))
    say(f"  {channels} channels of {samples} samples, in {1e3 * waves.duration:.4g} ms")
    say(f"  peak RF {waves.peak_rf:.4g} V; gradients up to {1e3 * abs(waves.gradient).max():.4g} mT/m")
    if waves.flip is not None:
        say(f"  meant to give {waves.flip:g} degrees")
    sizes = {"channels": channels, "samples": samples, "duration": waves.duration, "peak_rf": waves.peak_rf}
    return {"format": "Siemens pTXRFPulse", "name": name, **sizes, "flip": waves.flip}
