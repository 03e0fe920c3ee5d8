"""The first pulse of a Pulseq file, as waveforms."""

import math
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...core import checks, memory
from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ..hardware.gradients import mean_between
from ..hardware.scanner import Scanner
from ..maps.geometry import Slab
from .samples import LARGEST_TURN, Samples


def read_first_pulse(path: str | PathLike[str], scanner: Scanner, hz_per_unit: float | None) -> Samples:
    sequence, blocks = _first_pulse(Path(path).expanduser())
    defined = sequence.definitions
    if hz_per_unit is None and "RfHzPerUnit" not in defined:
        raise InputError(f"{path} does not say which RF amplitude is one unit; give hz_per_unit=")
    unit = checks.number("hz_per_unit", defined["RfHzPerUnit"] if hz_per_unit is None else hz_per_unit)
    events = [block.rf for block in blocks if block.rf is not None]
    if any(event.freq_ppm or event.phase_ppm for event in events):
        raise InputError(f"{path} gives RF offsets in ppm, which are not simulated; give them in Hz")
    channels = {1 + np.count_nonzero(np.diff(event.t) < 0) for event in events}
    if len(channels) > 1 or any(len(event.t) % max(channels) for event in events):
        raise InputError(f"the RF events of {path} do not all hold the same channels, each with as many samples")

    picoseconds = [round(1e12 * raster) for raster in (sequence.rf_raster_time, sequence.grad_raster_time)]
    dt = math.gcd(*picoseconds) / 1e12
    dt /= max(1, math.ceil(max(abs(event.freq_offset) for event in events) * dt / LARGEST_TURN))
    starts = np.cumsum([0, *(block.block_duration for block in blocks)])
    memory.require(starts[-1] / dt * (48 * max(channels) + 100), f"the first pulse of {path}")
    edges = np.arange(round(starts[-1] / dt) + 1) * dt
    rf = np.zeros((max(channels), len(edges) - 1), complex)
    gradient = np.zeros((len(edges) - 1, 3))
    for block, start in zip(blocks, starts):
        if block.rf is not None:
            _add_rf(rf, block.rf, edges[1:] - dt / 2 - start - block.rf.delay)
        for axis, event in enumerate((block.gx, block.gy, block.gz)):
            if event is not None:
                times, values = _corners(event)
                gradient[:, axis] += mean_between(times + start + event.delay + scanner.gradient_delay, values, edges)
    slab = None
    if np.size(place := defined.get("PulseSlice", ())) == 5:
        slab = Slab(np.array(place[:3]), float(place[3]), float(place[4]))
    labels = [label for block in blocks for label in (block.label or {}).values()]
    return Samples(
        (rf if scanner.conjugate_drive else rf.conj()) / unit,
        gradient / scanner.gamma_bar,
        dt,
        unit,
        flip=float(defined["PulseFlipAngle"]) if "PulseFlipAngle" in defined else None,
        slab=slab,
        on_scanner=any(label.label == "NOROT" and label.value for label in labels),
    )


def _first_pulse(path: Path) -> tuple[Any, list[Any]]:
    pp = optional("pypulseq", "pulseq")
    if not path.is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    sequence = pp.Sequence()
    blocks: list[Any] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the file's version
            sequence.read(str(path), remove_duplicates=False)
        for index in sequence.block_events:
            block = sequence.get_block(index)
            if blocks and block.adc is not None:
                break
            if blocks or block.rf is not None:
                blocks.append(block)
    except Exception as error:  # PyPulseq has no error of its own for a damaged file
        raise InputError(f"cannot read {path}: it is truncated, damaged or not Pulseq ({error!r})") from error
    if not blocks:
        raise InputError(f"{path} holds no RF event")
    while all(event is None for event in (blocks[-1].rf, blocks[-1].gx, blocks[-1].gy, blocks[-1].gz)):
        blocks.pop()
    return sequence, blocks


def _add_rf(rf: Array, event: Any, times: Array) -> None:
    """Samples on a regular raster hold for their time. Other points are joined by lines."""
    knots = event.t[: len(event.t) // len(rf)]
    signals = event.signal.reshape(len(rf), -1)
    dwell = 2 * knots[0]
    if dwell > 0 and np.allclose(np.diff(knots), dwell, rtol=1e-3, atol=0):
        during = (times > 0) & (times < len(knots) * dwell)
        samples = signals[:, (times[during] / dwell).astype(int)]
    else:
        during = (times > knots[0]) & (times < knots[-1])
        samples = np.array([np.interp(times[during], knots, signal) for signal in signals])
    rf[:, during] += samples * np.exp(1j * (event.phase_offset + 2 * np.pi * event.freq_offset * times[during]))


def _corners(event: Any) -> tuple[Array, Array]:
    if event.type == "trap":
        times = np.cumsum([0, event.rise_time, event.flat_time, event.fall_time])
        return times, event.amplitude * np.array([0.0, 1, 1, 0])
    if event.tt[0] == 0:
        return event.tt, event.waveform
    return np.concatenate([[0], event.tt, [event.shape_dur]]), np.concatenate(
        [[event.first], event.waveform, [event.last]]
    )
