"""Export in the pTx-Pulseq convention: an RF event holds the channels in turn, and its time restarts for each."""

import math
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from ...core import checks
from ...core.arguments import spelt
from ...core.atomic import atomic_path
from ...core.errors import AssumptionWarning, InputError, warn
from ...core.extras import optional
from ...core.types import Array
from ..hardware.gradients import Lobes, check_playable, corners_of, mean_between, with_ramps
from ..hardware.scanner import Scanner, delay_step, samples_of, whole_ratio
from . import siemens
from .pulseq_shim import shim_scale, split_shim, with_shim
from .samples import Playable, centre_of, check_exportable, notes_of

VERSIONS = ("1.4", "1.5")
_ABRUPT = 2e-3  # share of the RF's area in its first and last samples
_STRAIGHT = 3e-7  # change of a gradient's step, over its peak, that the file's digits do not keep
_PINNING = ("NOROT", "NOPOS", "NOSCL")  # the console must not turn, shift or scale the blocks


@dataclass(frozen=True)
class _Block:
    """What the scanner is told to play. The RF is in the physical sense, and times `exp(−2πj frequency t)`."""

    rf: Array  # (P, samples), from `start`
    start: float
    centre: float  # of the whole pulse, from `start`
    frequency: float
    gradient: Array  # (samples, 3), on the gradient's raster


def write_pulseq(waves: Playable, path: str | PathLike[str], use: str, version: str, rf_shim: bool) -> None:
    """Write the blocks, with the definitions that `read_pulseq` needs."""
    old = checks.choice("version", str(version), VERSIONS) == "1.4"
    channels = len(waves.rf)
    weights = None
    if rf_shim:
        if old:
            raise InputError(f"{spelt('rf_shim', True)} needs version 1.5 of Pulseq")
        check_exportable(waves)
        weights, shape = split_shim(waves.rf)
        scale = shim_scale(waves.hz_per_unit, channels)
        waves = replace(waves, rf=shape, hz_per_unit=scale)
    sequence = optional("pypulseq", "pulseq").Sequence(_system(waves))
    blocks = pulseq_blocks(waves, use, release=False, cornered=old)
    for events in blocks:
        sequence.add_block(*events)
    sequence.set_definition("RfChannels", len(waves.rf))
    if waves.scanner.siemens:
        sequence.set_definition("RfSiemens", 1)
    if waves.on_scanner:
        sequence.set_definition("PulseFrame", waves.frame)
    sequence.set_definition("RfHzPerUnit", float(waves.hz_per_unit))
    if waves.flip is not None:
        sequence.set_definition("PulseFlipAngle", float(waves.flip))
    if waves.slab is not None:
        sequence.set_definition("PulseSlice", [*waves.slab.normal.tolist(), waves.slab.offset, waves.slab.thickness])
    for name, value in notes_of(replace(waves, use=use)).items():
        sequence.set_definition(name, value)
    central = _central(_blocks_of(waves), waves)
    event = blocks[central][0]
    centre = sum(list(sequence.block_durations.values())[:central]) + event.delay + event.center
    sequence.set_definition("PulseCentre", float(centre))
    if old:
        warn(
            f"Pulseq 1.4 has no field for the RF's centre, and readers guess it; count the echo time from "
            f"{centre * 1e3:.4g} ms, which the file holds as PulseCentre",
            AssumptionWarning,
        )
    with atomic_path(path, suffix=".seq") as temporary:
        sequence.write(str(temporary), create_signature=weights is None, v141_compat=old)
        if weights is not None:
            text = with_shim(temporary.read_text(), siemens.pulseq_shape(weights, waves.scanner))
            temporary.write_bytes(text.encode())


def pulseq_blocks(waves: Playable, use: str, release: bool, cornered: bool = False) -> list[list[Any]]:
    """The PyPulseq events of each block.

    With `release`, a last block clears the labels that the first has set. `cornered` gradients are given by their
    corners, as version 1.4 has no other way to say where they start and end.
    """
    pp = optional("pypulseq", "pulseq")
    check_exportable(waves)
    scanner, system = waves.scanner, _system(waves)
    blocks = _blocks_of(waves)
    central = blocks[_central(blocks, waves)]
    events = []
    for block in blocks:
        check_playable(block.gradient, scanner.gradient_dt, scanner, waves.tilt)
        gradients = [
            _gradient_event(axis, samples, scanner, system, cornered)
            for axis, samples in zip("xyz", block.gradient.T)
            if samples.any()
        ]
        own_use = use
        if block is not central:  # Pulseq takes each excitation or refocusing for a pulse of its own
            own_use = "preparation" if use in ("excitation", "refocusing") else use
            block = replace(block, centre=block.rf.shape[1] * _rf_dwell(waves) / 2)
        rf = [_rf_event(block, waves, system, own_use)] if block.rf.any() else []
        events.append([*rf, *gradients, pp.make_delay(len(block.gradient) * scanner.gradient_dt)])
    if waves.on_scanner:
        events[0] += [pp.make_label(label, "SET", 1) for label in _PINNING]
        if release:
            events.append([pp.make_label(label, "SET", 0) for label in _PINNING])
    return events


def _blocks_of(waves: Playable) -> list[_Block]:
    return [_whole(waves)] if waves.block_starts is None else _split(waves)


def _central(blocks: list[_Block], waves: Playable) -> int:
    """Which block's RF lies nearest to the centre of the pulse, and so carries it."""
    dwell = _rf_dwell(waves)
    distances = {
        i: abs(block.centre - block.rf.shape[1] * dwell / 2) for i, block in enumerate(blocks) if block.rf.any()
    }
    return min(distances, key=distances.__getitem__)


def _gradient_event(axis: str, samples: Array, scanner: Scanner, system: Any, cornered: bool) -> Any:
    pp = optional("pypulseq", "pulseq")
    if not cornered:
        return pp.make_arbitrary_grad(axis, scanner.gamma_bar * samples, first=0.0, last=0.0, system=system)
    values = scanner.gamma_bar * corners_of(samples, scanner.max_slew * scanner.gradient_dt, scanner.max_gradient)
    # Only the bends are kept. Runs of equal steps would be compressed, and then sum to 1e-10 where they should end.
    bends = np.abs(np.diff(values, 2)) > _STRAIGHT * np.abs(values).max()
    kept = np.flatnonzero([True, *bends, True])
    return pp.make_extended_trapezoid(axis, amplitudes=values[kept], times=kept * scanner.gradient_dt, system=system)


def _declared_raster(dwell: float) -> float:
    """One on which the middle of each sample lies, as the toolbox's check of timing wants: 1 µs if that will do."""
    return math.gcd(round(dwell / 2 * 1e12), 1_000_000) / 1e12


def _rf_dwell(waves: Playable) -> float:
    scanner = waves.scanner
    if waves.block_starts is not None:
        return scanner.rf_dt
    if scanner.rf_raster is not None and not whole_ratio(waves.dt, scanner.rf_raster):
        raise InputError(f"dt is {waves.dt * 1e6:g} µs, which is no whole multiple of the scanner's rf_raster")
    return scanner.rf_raster or waves.dt


def _system(waves: Playable) -> Any:
    scanner = waves.scanner
    return optional("pypulseq", "pulseq").Opts(
        max_grad=scanner.gamma_bar * scanner.max_gradient,
        max_slew=scanner.gamma_bar * scanner.max_slew,
        gamma=scanner.gamma_bar,
        rf_dead_time=scanner.rf_dead_time,
        rf_ringdown_time=scanner.rf_ringdown,
        rf_raster_time=_declared_raster(_rf_dwell(waves)),
        grad_raster_time=scanner.gradient_dt,
        block_duration_raster=scanner.gradient_dt,
    )


def _rf_event(block: _Block, waves: Playable, system: Any, use: str) -> Any:
    dt = _rf_dwell(waves)
    step = delay_step(dt)
    delay = round(math.floor(block.start / step + 1e-9) * step * 1e6) / 1e6
    early = round((block.start - delay) / dt)  # zeros fill the time from the nearest allowed delay
    signal = np.pad(block.rf, [(0, 0), (early, 0)]) * np.exp(2j * np.pi * block.frequency * early * dt)
    event = optional("pypulseq", "pulseq").make_arbitrary_rf(
        np.resize(waves.hz_per_unit * siemens.pulseq_shape(signal, waves.scanner), max(signal.size, 2)),
        0,
        delay=max(delay, system.rf_dead_time),  # they differ by rounding at most
        freq_offset=siemens.pulseq_offset(-block.frequency, waves.scanner),
        dwell=dt,
        no_signal_scaling=True,
        system=system,
        use=use,
        center=block.centre + early * dt,
    )
    event.signal = event.signal[: signal.size]  # PyPulseq makes no event of a single sample
    event.t = np.tile((np.arange(signal.shape[1]) + 0.5) * dt, len(signal))
    event.shape_dur = signal.shape[1] * dt
    return event


def _put_off(scanner: Scanner, rf_dt: float) -> tuple[float, float]:
    """The gradient's delay, as whole RF samples by which the RF waits for it, and the rest."""
    wait = round(scanner.gradient_delay / rf_dt) * rf_dt
    return wait, scanner.gradient_delay - wait


def _whole(waves: Playable) -> _Block:
    """One block, with the dead time, the ring-down and any missing ramps."""
    scanner, dt, rf_dt = waves.scanner, waves.dt, _rf_dwell(waves)
    raster, step = scanner.gradient_dt, delay_step(rf_dt)
    on = np.flatnonzero(waves.rf.any(axis=0))
    rf = np.repeat(waves.rf[:, on[0] : on[-1] + 1], whole_ratio(dt, rf_dt), axis=1)
    # Readers that join samples by lines would lose half a sample at each end, and so miss a stated flip angle.
    abrupt = waves.flip is not None and np.abs(rf[:, [0, -1]]).sum() > _ABRUPT * np.abs(rf).sum()
    rf, guard = (np.pad(rf, [(0, 0), (1, 1)]), rf_dt) if abrupt else (rf, 0.0)
    wait, rest = _put_off(scanner, rf_dt)
    gradient, ramp = with_ramps(waves.gradient, Lobes(scanner.max_gradient, scanner.max_slew, dt))
    check_playable(gradient, dt, scanner, waves.tilt)
    parts = 0 if abs(rest) > 1e-12 else whole_ratio(raster, dt)
    spill = 0 if parts else raster + abs(rest)  # of a resampled gradient, beyond its ends
    least_start = samples_of(scanner.rf_dead_time, step) * step
    lead = max(ramp + samples_of(spill, dt), samples_of(least_start + guard - wait, dt) - on[0])
    lead += -lead % (parts or 1)
    gradient = np.pad(gradient, [(lead - ramp, 0), (0, 0)])
    start = (lead + on[0]) * dt + wait - guard
    end = max(len(gradient) * dt + spill, start + rf.shape[1] * rf_dt + scanner.rf_ringdown)
    edges = np.arange(scanner.samples(end) + 1) * raster
    times = np.concatenate([[0], np.arange(len(gradient)) + 0.5, [len(gradient)]]) * dt
    points = np.pad(gradient, [(1, 1), (0, 0)]).T
    if parts:
        played = [np.interp(edges[1:] - raster / 2, times, axis) for axis in points]
    else:
        played = [mean_between(times - rest, axis, edges) for axis in points]
    return _Block(rf, start, centre_of(waves) - on[0] * dt + guard, 0.0, np.transpose(played))


def _split(waves: Playable) -> list[_Block]:
    """A block for each spoke of a slice off centre, with its carrier as the event's frequency."""
    scanner = waves.scanner
    fine = whole_ratio(scanner.rf_dt, waves.dt)
    parts = whole_ratio(scanner.gradient_dt, waves.dt)
    if not fine or waves.block_starts is None or waves.frequencies is None:
        raise InputError("the waveforms are not on their scanner's rasters; design them again for that scanner")
    wait, rest = _put_off(scanner, scanner.rf_dt)
    cuts = np.rint(waves.block_starts[1:] / waves.dt).astype(int)
    blocks = []
    centres = centre_of(waves) - waves.block_starts
    pieces = zip(np.split(waves.rf, cuts, 1), np.split(waves.gradient, cuts), waves.frequencies, centres)
    for rf, gradient, frequency, centre in pieces:
        on = np.flatnonzero(rf.reshape(len(rf), -1, fine).any(axis=(0, 2)))
        first, last = (on[0], on[-1] + 1) if len(on) else (0, 0)
        start, length = first * scanner.rf_dt + wait, (last - first) * scanner.rf_dt
        room = min(start - scanner.rf_dead_time, len(gradient) * waves.dt - start - length - scanner.rf_ringdown)
        if len(on) and room < -1e-9:
            raise InputError("the spokes leave no room for this scanner's dead time and delay; design them again")
        times = (np.arange((last - first) * fine) + 0.5) * waves.dt
        envelope = rf[:, first * fine : last * fine] * np.exp(2j * np.pi * frequency * (times + rest))
        envelope = envelope.reshape(len(rf), last - first, fine).mean(axis=2)
        blocks.append(
            _Block(
                envelope,
                start,
                centre - first * scanner.rf_dt,
                float(frequency),
                gradient.reshape(-1, parts, 3).mean(axis=1),
            )
        )
    return blocks
