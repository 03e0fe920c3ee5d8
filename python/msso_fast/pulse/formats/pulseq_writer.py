"""Export in the pTx-Pulseq convention: an RF event holds the channels in turn, and its time restarts for each."""

import math
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ...core import checks
from ...core.atomic import atomic_path
from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ..hardware.gradients import Lobes, check_playable, mean_between, with_ramps
from ..hardware.scanner import Scanner, delay_step, samples_of, whole_ratio
from .samples import Playable

USES = ("excitation", "refocusing", "inversion", "saturation", "preparation")
VERSIONS = ("1.4", "1.5")
_PINNING = ("NOROT", "NOPOS", "NOSCL")  # the console must not turn, shift or scale the blocks


@dataclass(frozen=True)
class _Block:
    """What the scanner is told to play. The RF is in the physical sense, and times `exp(−2πj frequency t)`."""

    rf: Array  # (P, samples), from `start`
    start: float
    centre: float  # from `start`
    frequency: float
    gradient: Array  # (samples, 3), on the gradient's raster


def write_pulseq(waves: Playable, path: str | PathLike[str], use: str, version: str) -> None:
    """Write the blocks, with the definitions that `read_pulseq` needs."""
    old = checks.choice("version", str(version), VERSIONS) == "1.4"
    sequence = optional("pypulseq", "pulseq").Sequence(_system(waves))
    for events in pulseq_blocks(waves, use, release=False):
        sequence.add_block(*events)
    sequence.set_definition("RfChannels", len(waves.rf))
    sequence.set_definition("RfHzPerUnit", float(waves.hz_per_unit))
    if waves.flip is not None:
        sequence.set_definition("PulseFlipAngle", float(waves.flip))
    if waves.slab is not None:
        sequence.set_definition("PulseSlice", [*waves.slab.normal.tolist(), waves.slab.offset, waves.slab.thickness])
    with atomic_path(path, suffix=".seq") as temporary:
        sequence.write(str(temporary), v141_compat=old)


def pulseq_blocks(waves: Playable, use: str, release: bool) -> list[list[Any]]:
    """The PyPulseq events of each block. With `release`, a last block clears the labels that the first has set."""
    pp = optional("pypulseq", "pulseq")
    if not waves.rf.any():
        raise InputError("rf is zero throughout, so there is no pulse to write")
    system = _system(waves)
    blocks = [_whole(waves)] if waves.block_starts is None else _split(waves)
    events = []
    for block in blocks:
        check_playable(block.gradient, waves.scanner.gradient_dt, waves.scanner)
        gradients = [
            pp.make_arbitrary_grad(axis, waves.scanner.gamma_bar * samples, first=0.0, last=0.0, system=system)
            for axis, samples in zip("xyz", block.gradient.T)
            if samples.any()
        ]
        # Pulseq mirrors k at each refocusing event, so only the last of several may be one.
        own_use = "preparation" if use == "refocusing" and block is not blocks[-1] else use
        rf = [_rf_event(block, waves, system, own_use)] if block.rf.any() else []
        events.append([*rf, *gradients, pp.make_delay(len(block.gradient) * waves.scanner.gradient_dt)])
    if waves.on_scanner:
        events[0] += [pp.make_label(label, "SET", 1) for label in _PINNING]
        if release:
            events.append([pp.make_label(label, "SET", 0) for label in _PINNING])
    return events


def _rf_raster(waves: Playable) -> float:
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
        rf_raster_time=_rf_raster(waves),
        grad_raster_time=scanner.gradient_dt,
        block_duration_raster=scanner.gradient_dt,
    )


def _rf_event(block: _Block, waves: Playable, system: Any, use: str) -> Any:
    dt, step = system.rf_raster_time, delay_step(system.rf_raster_time)
    delay = round(math.floor(block.start / step + 1e-9) * step * 1e6) / 1e6
    early = round((block.start - delay) / dt)  # zeros fill the time from the nearest allowed delay
    signal = np.pad(block.rf, [(0, 0), (early, 0)]) * np.exp(2j * np.pi * block.frequency * early * dt)
    # In Pulseq, RF of exp(+2πj f t) excites spins at +f. Under dM/dt = γ M × B it is exp(−2πj f t) that does.
    opposite = waves.scanner.conjugate_drive
    event = optional("pypulseq", "pulseq").make_arbitrary_rf(
        np.resize(waves.hz_per_unit * (signal if opposite else signal.conj()), max(signal.size, 2)),
        0,
        delay=max(delay, system.rf_dead_time),  # they differ by rounding at most
        freq_offset=-block.frequency if opposite else block.frequency,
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
    scanner, dt, rf_dt = waves.scanner, waves.dt, _rf_raster(waves)
    raster, step = scanner.gradient_dt, delay_step(rf_dt)
    on = np.flatnonzero(waves.rf.any(axis=0))
    wait, rest = _put_off(scanner, rf_dt)
    gradient, ramp = with_ramps(waves.gradient, Lobes(scanner.max_gradient, scanner.max_slew, dt))
    check_playable(gradient, dt, scanner)
    parts = 0 if abs(rest) > 1e-12 else whole_ratio(raster, dt)
    spill = 0 if parts else raster + abs(rest)  # of a resampled gradient, beyond its ends
    least_start = samples_of(scanner.rf_dead_time, step) * step
    lead = max(ramp + samples_of(spill, dt), samples_of(least_start - wait, dt) - on[0])
    lead += -lead % (parts or 1)
    gradient = np.pad(gradient, [(lead - ramp, 0), (0, 0)])
    start = (lead + on[0]) * dt + wait
    end = max(len(gradient) * dt + spill, start + (on[-1] + 1 - on[0]) * dt + scanner.rf_ringdown)
    edges = np.arange(scanner.samples(end) + 1) * raster
    times = np.concatenate([[0], np.arange(len(gradient)) + 0.5, [len(gradient)]]) * dt
    points = np.pad(gradient, [(1, 1), (0, 0)]).T
    if parts:
        played = [np.interp(edges[1:] - raster / 2, times, axis) for axis in points]
    else:
        played = [mean_between(times - rest, axis, edges) for axis in points]
    rf = np.repeat(waves.rf[:, on[0] : on[-1] + 1], whole_ratio(dt, rf_dt), axis=1)
    return _Block(rf, start, (_centre(waves, on) - on[0]) * dt, 0.0, np.transpose(played))


def _centre(waves: Playable, on: Array) -> float:
    """The middle, in samples, of the last stretch of RF that is nearest to k = 0. Pulseq counts k from there."""
    to_end = np.cumsum(waves.gradient[::-1], axis=0)[::-1] - waves.gradient / 2
    distances = np.linalg.norm(to_end[on], axis=1)
    nearest = on[distances <= distances.min() + 1e-6 * np.abs(waves.gradient).max()]
    gaps = np.flatnonzero(np.diff(nearest) > 1)
    return float(nearest[gaps[-1] + 1 if len(gaps) else 0 :].mean()) + 0.5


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
    for rf, gradient, frequency in zip(np.split(waves.rf, cuts, 1), np.split(waves.gradient, cuts), waves.frequencies):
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
            _Block(envelope, start, length / 2, float(frequency), gradient.reshape(-1, parts, 3).mean(axis=1))
        )
    return blocks
