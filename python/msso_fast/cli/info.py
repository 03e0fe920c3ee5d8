"""msso info."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.types import Array
from ..io import stored
from ..io.dataset import Dataset
from ..io.files import contents, read
from ..io.raw import Reading, open_series
from ..io.roles import Say
from ..io.transmit.file import MapFile, Sources
from ..io.transmit.maps import maps_of
from ..jobs import job_class
from ..jobs.journal import Journal
from ..pulse import Waveforms, read_ini, read_pulseq
from ..pulse.formats.pulseq_file import PulseqFile


def _read_maps(source: str, say: Say, known: Dataset) -> None:
    maps_of(MapFile(Sources(source), say, known), None, None, None, False, say)


def _read_raw_data(source: str, say: Say, known: Dataset) -> None:
    series = open_series(source, Reading(), say, known)
    say(series.description)


_READERS: dict[str, Callable[..., object]] = {"spokes": _read_maps, "recon": _read_raw_data}


def info(source: str, say: Say) -> dict[str, Any]:
    """List the variables of a file, and what each command would take from it."""
    if source.lower().endswith(".ini"):
        return _of_an_ini(source, say)
    if source.lower().endswith(".seq"):
        return _of_a_sequence(source, say)
    dataset, _ = read(source)
    variables = {name: {"shape": array.shape, "dtype": str(array.dtype)} for name, array in dataset.variables.items()}
    report: dict[str, Any] = {"format": dataset.kind, "variables": variables, "skipped": dataset.skipped}
    say(f"{dataset.path}: {dataset.kind}")
    width = max(map(len, [*variables, *dataset.skipped]), default=0)
    for name, array in dataset.variables.items():
        kind = "text" if array.dtype.kind == "U" else str(array.dtype)
        say(f"  {name:{width}}  {kind:10}  {array.shape}{_values(array, dataset)}")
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


def _values(array: Array, dataset: Dataset) -> str:
    """Those of a short array, unless it is a header, which may name the subject."""
    if array.size > 3 or dataset.kind == "fastMRI" or "<" in str(array):
        return ""
    return f"  {array.ravel().tolist()}"[:80]


def _of_an_ini(source: str, say: Say) -> dict[str, Any]:
    waves = read_ini(source)
    name = waves.settings.get("name")
    say(f"{source}: Siemens pTXRFPulse, named {name!r}" if name else f"{source}: Siemens pTXRFPulse")
    return {"format": "Siemens pTXRFPulse", "name": name, **_of_a_pulse(waves, "V", say)}


def _of_a_sequence(source: str, say: Say) -> dict[str, Any]:
    file = PulseqFile(Path(source).expanduser())
    blocks = [block.events for block in file.blocks()]
    duration = float(sum(block.block_duration for block in blocks))
    pulses = sum(block.rf is not None for block in blocks)
    readouts = [int(block.adc.num_samples) for block in blocks if block.adc is not None]
    definitions = {name: np.asarray(value).tolist() for name, value in file.sequence.definitions.items()}
    say(f"{source}: Pulseq")
    say(f"  {len(blocks)} blocks in {1e3 * duration:.6g} ms; {pulses} with RF")
    say(f"  {len(readouts)} readouts, with {sum(readouts)} samples in all")
    for name, value in definitions.items():
        say(f"  {name}: {value}")
    report = {"format": "Pulseq", "blocks": len(blocks), "readouts": len(readouts), "definitions": definitions}

    say("msso simulate would take")
    has_scale = "RfHzPerUnit" in definitions
    try:
        waves = read_pulseq(source, hz_per_unit=None if has_scale else 1.0)
    except InputError as error:
        say(f"  it would stop: {error}")
        return report
    return report | _of_a_pulse(waves, "in the maps' unit of drive" if has_scale else "Hz", say)


def _of_a_pulse(waves: Waveforms, unit: str, say: Say) -> dict[str, Any]:
    channels, samples = waves.rf.shape
    say(f"  {channels} channels of {samples} samples, in {1e3 * waves.duration:.4g} ms")
    say(f"  peak RF {waves.peak_rf:.4g} {unit}; gradients up to {1e3 * abs(waves.gradient).max():.4g} mT/m")
    if waves.flip is not None:
        say(f"  meant to give {waves.flip:g} degrees")
    sizes = {"channels": channels, "samples": samples, "duration": waves.duration}
    return sizes | {"peak_rf": waves.peak_rf, "flip": waves.flip}
