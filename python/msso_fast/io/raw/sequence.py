"""What a Pulseq sequence acquires: the path of each readout through k-space, and its shot."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from ...pulse.formats.pulseq_file import Block, PulseqFile

_LARGEST_EXCITATION = 95.0  # degrees, with room for rounding; a stronger pulse of no stated use refocuses


@dataclass(frozen=True)
class Readout:
    """One ADC event."""

    k: Array  # (samples, 3), in cycles for each metre
    shot: int  # excitations so far; a readout before the first one holds noise
    place: tuple[float, ...]  # of the excited slice, in metres along x, y and z
    labels: dict[str, int]
    dwell: float  # µs


def readouts_of(path: Path) -> tuple[list[Readout], Array, str | None]:
    """With the field of view that the file defines, or zeros, and with its signature."""
    file = PulseqFile(path)
    blocks = list(file.blocks())
    largest_excitation = _largest_excitation([block.events.rf for block in blocks if block.events.rf is not None])
    readouts = []
    k = np.zeros(3)
    place = np.zeros(3)
    shot = 0
    for block in blocks:
        rf = block.events.rf
        adc = block.events.adc
        since = 0.0  # seconds into the block, up to which k is known
        if rf is not None and (use := _use(rf, largest_excitation)) in ("excitation", "refocusing"):
            since = rf.delay + rf.center
            k = -(k + _areas(block, 0.0, np.array([since]))[0])
            if use == "excitation":
                k = np.zeros(3)
                shot += 1
                gradient = block.mean_gradient(since + np.array([-1e-6, 1e-6]))[0]
                place = rf.freq_offset * gradient / (gradient @ gradient or np.inf)
        if adc is not None:
            times = adc.delay + adc.dwell * (np.arange(int(adc.num_samples)) + 0.5)
            path_ = k + _areas(block, since, times)
            readouts.append(Readout(path_, shot, tuple(place.round(5)), block.labels, 1e6 * adc.dwell))
        if block.events.block_duration > since:
            k = k + _areas(block, since, np.array([block.events.block_duration]))[0]
    if not readouts:
        raise InputError(f"{path} has no ADC event, so it is not the sequence of a scan")
    fov = np.zeros(3)
    given = np.ravel(file.sequence.definitions.get("FOV", []))
    if given.dtype.kind == "f":
        fov[: len(given)] = given[:3] * (1e-3 if given.max(initial=0) > 1 else 1)  # older files give millimetres
    return readouts, fov, file.signature


def repeated(readouts: list[Readout], times: int) -> list[Readout]:
    """Of the sequence when it is played that many times. Repetitions that it labels count on."""
    shots = readouts[-1].shot
    labelled = max(readout.labels.get("REP", 0) for readout in readouts)
    played = []
    for run in range(times):
        for readout in readouts:
            labels = readout.labels
            if labelled:
                labels = labels | {"REP": labels.get("REP", 0) + run * (labelled + 1)}
            played.append(replace(readout, shot=readout.shot and readout.shot + run * shots, labels=labels))
    return played


def _areas(block: Block, start: float, times: Array) -> Array:
    """Of the gradients, from `start` to each time."""
    edges = np.append(start, times)
    if not any(block.gradients) or times[-1] <= start:
        return np.zeros((len(times), 3))
    return np.cumsum(block.mean_gradient(edges) * np.diff(edges)[:, None], axis=0)


def _largest_excitation(pulses: list[Any]) -> float:
    """Degrees, for pulses of no stated use. Something must excite, and a file that names one refocusing names all."""
    uses = {rf.use for rf in pulses}
    if "refocusing" in uses:
        return np.inf
    weakest = 0.0 if "excitation" in uses else min(map(_degrees, pulses), default=0.0)
    return max(_LARGEST_EXCITATION, 1.05 * weakest)


def _use(rf: Any, largest_excitation: float) -> str:
    if rf.use != "undefined":
        return str(rf.use)
    return "excitation" if _degrees(rf) < largest_excitation else "refocusing"


def _degrees(rf: Any) -> float:
    return float(360 * abs(np.sum(rf.signal[:-1] * np.diff(rf.t))))
