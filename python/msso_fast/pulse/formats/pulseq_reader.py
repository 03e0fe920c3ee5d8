"""The first pulse of a Pulseq file."""

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...core import checks, memory
from ...core.arguments import spelt
from ...core.errors import AssumptionWarning, InputError, warn
from ...core.types import Array
from ..hardware.scanner import Scanner
from ..maps.geometry import SCANNER_FRAME, Slab, checked_frame
from . import siemens
from .pulseq_file import Block, PulseqFile
from .pulseq_shim import shim_scale
from .samples import LARGEST_TURN, USES, Samples, noted

_LONGEST_GAP = 2e-3  # s between equal events of one pulse, as in a binomial one; after more, a repetition starts


def read_first_pulse(path: str | PathLike[str], scanner: Scanner, hz_per_unit: float | None) -> Samples:
    file = PulseqFile(Path(path).expanduser())
    blocks, defined = _first_pulse(file), file.sequence.definitions
    if "RfSiemens" in defined:
        scanner = replace(scanner, siemens=True)
    pulsed = [block for block in blocks if block.events.rf is not None]
    if hz_per_unit is None:
        hz_per_unit = defined.get("RfHzPerUnit")
    if hz_per_unit is None and scanner.hz_per_unit is not None:
        shim = pulsed[0].shim
        hz_per_unit = scanner.hz_per_unit if shim is None else shim_scale(scanner.hz_per_unit, len(shim))
    if hz_per_unit is None:
        raise InputError(f"{path} does not say which RF amplitude is one unit; give {spelt('hz_per_unit')}")
    unit = checks.number("hz_per_unit", hz_per_unit)
    if any(block.events.rf.freq_ppm or block.events.rf.phase_ppm for block in pulsed):
        raise InputError(f"{path} gives RF offsets in ppm, which are not simulated; give them in Hz")
    if any(block.labels.get("OFF") for block in blocks):
        raise InputError(f"{path} switches blocks off by the label OFF, which is not simulated")
    channels = _channels(pulsed, path)

    dt = _common_raster(file.sequence, [block.events.rf for block in pulsed])
    starts = np.cumsum([0, *(block.events.block_duration for block in blocks)])
    memory.require(starts[-1] / dt * (48 * channels + 100), f"the first pulse of {path}")
    edges = np.arange(round(starts[-1] / dt) + 1) * dt
    rf = np.zeros((channels, len(edges) - 1), complex)
    gradient = np.zeros((len(edges) - 1, 3))
    for block, start in zip(blocks, starts):
        if block.events.rf is not None:
            _add_rf(rf, block, edges[1:] - dt / 2 - start - block.events.rf.delay, scanner)
        gradient += block.mean_gradient(edges - start - scanner.gradient_delay)
    slab = None
    if np.size(place := defined.get("PulseSlice", ())) == 5:
        slab = Slab(np.array(place[:3]), float(place[3]), float(place[4]))
    flip = float(defined.get("PulseFlipAngle", 0))
    return Samples(
        rf / unit,
        gradient / scanner.gamma_bar,
        dt,
        unit,
        flip=flip if flip > 0 else None,
        slab=slab,
        on_scanner=bool(pulsed[0].labels.get("NOROT")),
        scanner=scanner,
        frame=checked_frame(defined.get("PulseFrame", SCANNER_FRAME)),
        **_use_and_centre(file, blocks, starts) | noted(defined),
    )


def _use_and_centre(file: PulseqFile, blocks: list[Block], starts: Array) -> dict[str, Any]:
    """Those of the last event that is more than a preparation. Only version 1.5 states them."""
    if "PulseCentre" in file.sequence.definitions:
        return {"centre": float(file.sequence.definitions["PulseCentre"])}
    events = [(block.events.rf, start) for block, start in zip(blocks, starts) if block.events.rf is not None]
    event, start = ([pair for pair in events if pair[0].use != "preparation"] or events)[-1]
    if event.use not in USES:
        return {}
    return {"use": event.use, "centre": float(start + event.delay + event.center)}


def _first_pulse(file: PulseqFile) -> list[Block]:
    """From the first RF event up to a readout, the next repetition or the end."""
    whole = "RfChannels" in file.sequence.definitions  # such a file holds one pulse, and nothing else
    blocks: list[Block] = []
    silent = 0.0  # seconds since the last RF
    for block in file.blocks():
        event = block.events.rf
        if not blocks and event is None:
            continue
        if blocks and block.events.adc is not None:
            break
        if event is None:
            silent += block.events.block_duration
        elif blocks and not whole and silent + event.delay > _LONGEST_GAP and _alike(event, blocks[0].events.rf):
            warn(f"{file.path} repeats its first pulse before any readout; it is played once", AssumptionWarning)
            break
        else:
            silent = block.events.block_duration - event.delay - event.shape_dur
        blocks.append(block)
    if not blocks:
        raise InputError(f"{file.path} holds no RF event")
    while blocks[-1].events.rf is None and all(event is None for event in blocks[-1].gradients):
        blocks.pop()
    return blocks


def _alike(one: Any, other: Any) -> bool:
    """Whether two RF events have one shape. Dummy repetitions may differ in phase, frequency and size."""
    first, second = (np.abs(event.signal) / (np.abs(event.signal).max() or 1.0) for event in (one, other))
    return first.shape == second.shape and bool(np.allclose(first, second, atol=1e-4))


def _signals(block: Block) -> tuple[Array, Array]:
    """The times of one channel's points, and each channel's values there."""
    event = block.events.rf
    count = 1 + np.count_nonzero(event.t[1:] == event.t[0])
    signals = event.signal.reshape(count, -1)
    times = event.t[: signals.shape[1]]
    return times, signals if block.shim is None else block.shim[:, None] * signals


def _channels(pulsed: list[Block], path: str | PathLike[str]) -> int:
    try:
        (count,) = {len(_signals(block)[1]) for block in pulsed}
    except ValueError:
        raise InputError(
            f"the RF events of {path} do not all hold the same channels, each with as many samples"
        ) from None
    return count


def _dwell(times: Array) -> float | None:
    """Of points in the middle of equal samples; None for others."""
    dwell = 2 * float(times[0])
    steps = np.diff(times)
    return dwell if dwell > 0 and np.allclose(steps[steps > 0], dwell, rtol=1e-3, atol=0) else None


def _common_raster(sequence: Any, events: list[Any]) -> float:
    """The longest step on which all events start and change, and which follows their carriers."""
    times = [sequence.grad_raster_time, sequence.block_duration_raster]
    for event in events:
        times += [event.delay, _dwell(event.t) or sequence.rf_raster_time]
    dt = math.gcd(*(round(1e10 * time) for time in times)) / 1e10
    carrier = max(abs(event.freq_offset) for event in events)
    return dt / max(1, math.ceil(carrier * dt / LARGEST_TURN))


def _add_rf(rf: Array, block: Block, times: Array, scanner: Scanner) -> None:
    """Samples on a regular raster hold for their time. Other points are joined by lines."""
    event, (knots, signals) = block.events.rf, _signals(block)
    if dwell := _dwell(knots):
        during = (times > 0) & (times < len(knots) * dwell)
        samples = signals[:, (times[during] / dwell).astype(int)]
    else:
        during = (times > knots[0]) & (times < knots[-1])
        samples = np.array([np.interp(times[during], knots, signal) for signal in signals])
    phase = siemens.pulseq_offset(event.phase_offset, scanner)
    frequency = siemens.pulseq_offset(event.freq_offset, scanner)
    carrier = np.exp(1j * (phase + 2 * np.pi * frequency * times[during]))
    rf[:, during] += siemens.pulseq_shape(samples, scanner) * carrier
