"""What a scanner would play of our files, by other readers than ours. RF is in volts, in the physical sense."""

import configparser
import re
from pathlib import Path

import numpy as np
import pypulseqpp

from tests.pulse import physics


def ini_waveforms(path):
    """RF (P, T), the gradients (T, 3) of phase, read and slice in T/m, and the seconds of a sample."""
    file = configparser.ConfigParser(inline_comment_prefixes="#", interpolation=None)
    file.read(path, encoding="utf-8")

    def table(section, name):
        return np.array([row.split() for key, row in file[section].items() if key.startswith(name)], float)

    channels = [table(f"pTXPulse_ch{p}", "rf[") for p in range(file.getint("pTXPulse", "NUsedChannels"))]
    rf = np.array([rows[:, 0] * np.exp(1j * rows[:, 1]) for rows in channels])
    gradient = 1e-3 * table("Gradient", "g[")
    assert file["Gradient"]["GradRasterTime"] == "10"
    parts = rf.shape[1] // len(gradient)
    return rf, np.repeat(gradient, parts, axis=0), 1e-5 / parts


def transversal_waveforms(path):
    """The same along L, A, I. The phase, read and slice of a transversal sequence point to A, L, I."""
    rf, gradient, dt = ini_waveforms(path)
    assert not gradient[-1].any()
    return rf, gradient[:, [1, 0, 2]], dt


def small_tip_degrees(path, stored_maps, mns, b0):
    """Σ_t Σ_p S[p] d[p, t] exp(2πj (γ̄ (m, n, s) · ∫_t^T G − B0 (T − t))), on an .ini and on Adj as it is stored."""
    drive, gradient, dt = ini_waveforms(path)
    area_to_end = dt * (np.cumsum(gradient[::-1], axis=0)[::-1] - gradient / 2)
    time_to_end = dt * (np.arange(len(gradient))[::-1] + 0.5)
    on = drive.any(axis=0)
    radians = physics.GAMMA * mns @ area_to_end[on].T - 2 * np.pi * np.outer(b0, time_to_end[on])
    total = (stored_maps.T @ drive[:, on] * np.exp(1j * radians)).sum(axis=1)
    return np.degrees(physics.GAMMA * dt * abs(total))


def seq_waveforms(path, max_gradient=0.07, dt=1e-6, siemens=True):
    """The same through pypulseqpp, which joins samples by lines. The file must pass its check of timing.

    Its offsets have the sense opposite to the physical one. So have its shapes, unless they are for `siemens`.
    """
    rf_raster = float(re.search(r"RadiofrequencyRasterTime (\S+)", Path(path).read_text())[1])
    rasters = {"rf_raster_time": rf_raster, "grad_raster_time": 1e-5, "block_duration_raster": 1e-5}
    limits = {"max_grad": 1e3 * max_gradient, "grad_unit": "mT/m", "max_slew": 200, "slew_unit": "T/m/s"}
    system = pypulseqpp.Opts(**rasters, **limits, rf_dead_time=1e-4, rf_ringdown_time=3e-5)
    sequence = pypulseqpp.Sequence(system=system)
    sequence.read(str(path))
    passed, faults = sequence.check_timing()
    assert passed, faults
    times = (np.arange(round(sequence.duration()[0] / dt)) + 0.5) * dt
    gradient = np.transpose(
        [np.interp(times, *axis, 0, 0) if axis.size else 0 * times for axis in sequence.waveforms()]
    )
    rf, start, channels = 0, 0.0, int(sequence.get_definition("RfChannels")[0])
    for index in range(1, sequence.num_blocks + 1):
        block = sequence.get_block(index)
        if (event := block.rf) is not None:
            own, knots = times - start - event.delay, event.t.reshape(channels, -1)[0]
            envelope = np.array([np.interp(own, knots, row, 0, 0) for row in event.signal.reshape(channels, -1)])
            envelope = envelope if siemens else envelope.conj()
            rf = rf + envelope * np.exp(-1j * (event.phase_offset + 2 * np.pi * event.freq_offset * own))
        start += block.block_duration
    return rf / sequence.get_definition("RfHzPerUnit")[0], gradient * 2 * np.pi / physics.GAMMA, dt


def flip_angles(waveforms, stored_maps, places, b0=0.0):
    """By pypulseqpp's Bloch solver. That turns right-handed, so it gets the conjugate of the field."""
    rf, gradient, dt = waveforms
    hertz = physics.GAMMA / (2 * np.pi)
    along = hertz * places @ gradient.T + np.reshape(b0, (-1, 1))
    return physics.degrees(pypulseqpp.sim_bloch(hertz * (stored_maps.T @ rf).conj(), along, dt))


def largest_slew(gradient, dt):
    return abs(np.diff(gradient, axis=0)).max() / dt
