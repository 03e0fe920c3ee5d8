"""Twins of cpp/magnitude/sweeps.hpp."""

import numpy as np

from ...core.types import Array


def sweep_phases(
    columns: Array, energies: Array, gram: bool, running: Array, phases: Array, magnitudes: Array, floor: float, /
) -> None:
    for n, (energy, old, size) in enumerate(zip(energies.tolist(), phases.tolist(), magnitudes.tolist())):
        pull = (running if gram else np.vdot(columns[n], running)).item(n * gram) + energy * size * old
        if abs(pull) ** 2 > floor**2 * energy:
            phases[n] = phase = pull / abs(pull)
            if change := size * (phase - old):
                running -= change * columns[n]


def sweep_magnitudes(
    columns: Array,
    energies: Array,
    gram: bool,
    running: Array,
    phases: Array,
    magnitudes: Array,
    values: Array,
    rows: Array,
    starts: Array,
    stiffness: Array,
    roughness: Array,
    /,
) -> None:
    edges, curvatures = starts.tolist(), (energies + stiffness).tolist()
    for n, (curvature, phase, old) in enumerate(zip(curvatures, phases.tolist(), magnitudes.tolist())):
        column = values[edges[n] : edges[n + 1]]
        places = slice(None) if len(column) == len(roughness) else rows[edges[n] : edges[n + 1]]
        along = (running if gram else np.vdot(columns[n], running)).item(n * gram)
        pull = (phase.conjugate() * along).real + curvature * old - float(column @ roughness[places])
        magnitudes[n] = new = pull / curvature if curvature > 0 and pull > 0 else 0.0
        if change := new - old:
            running -= (change * phase) * columns[n]
            roughness[places] += change * column
