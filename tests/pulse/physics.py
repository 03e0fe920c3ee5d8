"""The conventions written out again, without the library."""

import numpy as np

GAMMA = 2 * np.pi * 42.577478518e6


def pixel_positions(shape, fov):
    axes = [(np.arange(n) - n // 2) * length / n for n, length in zip(shape, np.broadcast_to(fov, len(shape)))]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def excitation(b1, fov, k, weights, b0=0.0, delays=0.0):
    cycles = pixel_positions(b1.shape[1:], fov) @ k.T - np.multiply.outer(b0, delays * np.ones(len(k)))
    return np.einsum("...k,p...,kp->...", np.exp(2j * np.pi * cycles), b1, weights)


def cost(b1, mask, x, weights, ridge, target=1.0):
    power = np.mean((abs(b1[:, mask]) ** 2).sum(axis=0)) * np.linalg.norm(weights) ** 2
    return np.mean((abs(x) - abs(target))[mask] ** 2) + ridge * power


def rotate(waves, b1, mask, fov, b0, z=0.0):
    """(Mx + j My, Mz) inside the mask, by Rodrigues' formula for dM/dt = γ M × B."""
    places = pixel_positions(mask.shape, fov)[mask]
    places = np.pad(places, [(0, 0), (0, 3 - mask.ndim)]) + np.array([0, 0, z])
    m = np.tile([0.0, 0.0, 1.0], (len(places), 1))
    for rf, gradient in zip(waves.rf.T, waves.gradient):
        across = rf @ b1[:, mask]
        field = np.stack([across.real, across.imag, places @ gradient + 2 * np.pi * b0[mask] / GAMMA], axis=1)
        size = np.linalg.norm(field, axis=1, keepdims=True)
        axis, angle = field / np.maximum(size, 1e-300), -GAMMA * waves.dt * size
        along = axis * (axis * m).sum(axis=1, keepdims=True)
        m = along + (m - along) * np.cos(angle) + np.cross(axis, m) * np.sin(angle)
    return m[:, 0] + 1j * m[:, 1], m[:, 2]


def voxel_places(affine, mask):
    voxels = np.pad(np.argwhere(mask), [(0, 0), (0, 3 - mask.ndim)])
    return voxels @ affine[:3, :3].T + affine[:3, 3]


def quaternions(turns):
    """(w, v) of right-handed turns by the (steps, voxels, 3) vectors, as a tree of products."""
    angle = np.linalg.norm(turns, axis=-1, keepdims=True)
    w, v = np.cos(angle / 2), turns * np.sinc(angle / (2 * np.pi)) / 2
    while len(w) > 1:
        if len(w) % 2:
            w, v = np.concatenate([w, 1 + 0 * w[:1]]), np.concatenate([v, 0 * v[:1]])
        (w1, w2), (v1, v2) = (w[::2], w[1::2]), (v[::2], v[1::2])
        w, v = w1 * w2 - (v1 * v2).sum(axis=-1, keepdims=True), w1 * v2 + w2 * v1 + np.cross(v2, v1)
    return w[0], v[0]


def rotations(rf_hz, gradient_hz, dt, maps, places, b0, hand):
    on = rf_hz.any(axis=0)
    changes = np.append(True, np.diff(rf_hz).any(axis=0) | np.diff(gradient_hz, axis=0).any(axis=1))
    starts = np.flatnonzero(
        changes & (on | np.append(True, on[:-1]))
    )  # equal samples, or those without RF, are one turn
    moments = np.add.reduceat(np.column_stack([gradient_hz, np.ones(len(on))]), starts)
    rates = np.vstack([places.T, np.broadcast_to(b0, len(places))])
    parts = []
    for chunk in np.array_split(np.arange(len(places)), 1 + len(starts) * len(places) // 50_000):
        across = (rf_hz.T[starts] * moments[:, 3:]) @ maps[:, chunk]
        fields = np.stack([across.real, across.imag, moments @ rates[:, chunk]], -1)
        parts.append(quaternions(hand * 2 * np.pi * dt * fields))
    return map(np.concatenate, zip(*parts))


def _magnetisation(*arguments):
    """From (0, 0, 1)."""
    (w, v), up = rotations(*arguments), np.array([0.0, 0.0, 1.0])
    return up + 2 * np.cross(v, np.cross(v, up) + w * up)


def echo_terms(waves, maps, places, b0=0.0):
    """What crushers leave of a transverse magnetisation: the part of the rotation that takes it to its conjugate."""
    hertz = GAMMA / (2 * np.pi)
    _, v = rotations(hertz * waves.rf, hertz * waves.gradient, waves.dt, maps, places, b0, -1)
    return (v[:, 0] + 1j * v[:, 1]) ** 2


def degrees(m):
    return np.degrees(np.arctan2(np.hypot(m[:, 0], m[:, 1]), m[:, 2]))


def played(waves, maps, places, b0=0.0, gamma_bar=GAMMA / (2 * np.pi)):
    """M at the places, for dM/dt = γ M × B, which turns left-handed about B."""
    return _magnetisation(gamma_bar * waves.rf, gamma_bar * waves.gradient, waves.dt, maps, places, b0, -1)


def sampled_sequence(sequence, dt, gradient_delay=0.0, siemens=False):
    """RF (P, T) and gradients (T, 3) of a PyPulseq sequence, in Hz and Hz/m, with its own gradient waveforms."""
    times = (np.arange(round(sequence.duration()[0] / dt)) + 0.5) * dt
    gradient = [
        np.interp(times - gradient_delay, *axis, 0, 0) if axis.size else 0 * times for axis in sequence.waveforms()
    ]
    rf, start = 0, 0.0
    for index in sequence.block_events:
        if (event := sequence.get_block(index).rf) is not None:
            signal = event.signal.reshape(1 + np.count_nonzero(np.diff(event.t) < 0), -1)
            signal = signal.conj() if siemens else signal
            own = times - start - event.delay
            sample = np.floor(own / (2 * event.t[0])).astype(int)
            carrier = np.exp(1j * (event.phase_offset + 2 * np.pi * event.freq_offset * own))
            rf = rf + signal.take(sample, axis=1, mode="clip") * carrier * ((sample >= 0) & (sample < signal.shape[1]))
        start += sequence.block_durations[index]
    return rf, np.transpose(gradient)


def played_sequence(sequence, maps, places, b0=0.0, gradient_delay=0.0, dt=1e-7, hz_per_unit=None, siemens=False):
    """M in Pulseq's sense: RF of exp(+2πj f t) excites spins at +f, so it turns right-handed, and sees conj(b1)."""
    rf, gradient = sampled_sequence(sequence, dt, gradient_delay, siemens)
    unit = hz_per_unit or sequence.get_definition("RfHzPerUnit")
    return _magnetisation(rf * GAMMA / (2 * np.pi * unit), gradient, dt, maps.conj(), places, b0, +1)


def nrmse(m, flip, target=1.0):
    wanted = flip * abs(np.broadcast_to(target, len(m)))
    return np.linalg.norm(degrees(m) - wanted) / np.linalg.norm(wanted)


def sar(rf, q, dt, period):
    """Of each matrix."""
    return np.einsum("vpq,pq->v", q, rf.conj() @ rf.T).real * dt / period
