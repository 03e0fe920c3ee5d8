"""Export in the pTx-Pulseq convention: one RF event holds the channels in turn, and its time restarts for each."""

from dataclasses import replace
from os import PathLike

import numpy as np

from ...core.atomic import atomic_path
from ...core.errors import InputError
from ...core.extras import optional
from ...core.types import Array
from ..hardware.gradients import check_playable, with_ramps
from ..hardware.scanner import GAMMA_BAR, Scanner


def write_pulseq(
    path: str | PathLike[str], rf: Array, gradient: Array, dt: float, scanner: Scanner, hz_per_unit: float
) -> None:
    """Write the waveforms as one block."""
    pp = optional("pypulseq", "pulseq")
    if not len(on := np.flatnonzero(rf.any(axis=0))):
        raise InputError("rf is zero throughout, so there is no pulse to write")
    scanner, count = replace(scanner, raster=dt), on[-1] + 1 - on[0]
    least_lead = scanner.samples(scanner.rf_dead_time) - on[0]
    least_tail = scanner.samples(scanner.rf_ringdown) - (len(gradient) - 1 - on[-1])
    gradient, lead = with_ramps(gradient, least_lead, least_tail, scanner)
    check_playable(gradient, scanner)
    first = lead + on[0]
    system = pp.Opts(
        max_grad=GAMMA_BAR * scanner.max_gradient,
        max_slew=GAMMA_BAR * scanner.max_slew,
        gamma=GAMMA_BAR,
        rf_dead_time=min(scanner.rf_dead_time, first * dt),
        rf_ringdown_time=scanner.rf_ringdown,
        rf_raster_time=dt,
        grad_raster_time=dt,
        block_duration_raster=dt,
    )
    # In Pulseq, RF of exp(+2πj f t) excites spins at +f. Under dM/dt = γ M × B it is exp(−2πj f t) that does.
    signal = hz_per_unit * rf[:, on[0] : on[-1] + 1].conj()
    event = pp.make_arbitrary_rf(
        signal.ravel(),
        0,
        delay=first * dt,
        no_signal_scaling=True,
        system=system,
        use="excitation",
        center=count * dt / 2,
    )
    event.t, event.shape_dur = np.tile((np.arange(count) + 0.5) * dt, len(rf)), count * dt
    gradients = [
        pp.make_arbitrary_grad(axis, GAMMA_BAR * samples, first=0.0, last=0.0, system=system)
        for axis, samples in zip("xyz", gradient.T)
        if samples.any()
    ]
    sequence = pp.Sequence(system)
    sequence.add_block(event, *gradients, pp.make_delay(len(gradient) * dt))
    sequence.set_definition("RfChannels", len(rf))
    sequence.set_definition("RfHzPerUnit", hz_per_unit)
    with atomic_path(path, suffix=".seq") as temporary:
        sequence.write(str(temporary))
