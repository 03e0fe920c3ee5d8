"""Twins of cpp/magnitude/sweeps.hpp."""

import numpy as np

from ...core.types import Array


def sweep_phases(
    columns: Array, energies: Array, gram: bool, running: Array, phases: Array, magnitudes: Array, floor: float, /
) -> None:
    for n, (energy, old, size) in enumerate(zip(energies.tolist(), phases.tolist(), magnitudes.tolist())):
        along = running.item(n) if gram else np.vdot(columns[n], running).item()
        correlation = along + energy * size * old
        if abs(correlation) ** 2 > floor**2 * energy:
            phases[n] = phase = correlation / abs(correlation)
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
    penalty_diagonal: Array,
    roughness: Array,
    /,
) -> None:
    edges = starts.tolist()
    curvatures = (energies + penalty_diagonal).tolist()
    for n, (curvature, phase, old) in enumerate(zip(curvatures, phases.tolist(), magnitudes.tolist())):
        column = values[edges[n] : edges[n + 1]]
        places = slice(None) if len(column) == len(roughness) else rows[edges[n] : edges[n + 1]]
        along = running.item(n) if gram else np.vdot(columns[n], running).item()
        correlation = (phase.conjugate() * along).real + curvature * old - float(column @ roughness[places])
        magnitudes[n] = new = correlation / curvature if curvature > 0 and correlation > 0 else 0.0
        if change := new - old:
            running -= (change * phase) * columns[n]
            roughness[places] += change * column


def sweep_sparse_phases(
    entries: Array,
    places: Array,
    edges: Array,
    energies: Array,
    running: Array,
    phases: Array,
    magnitudes: Array,
    floor: float,
    /,
) -> None:
    for n, (energy, old, size) in enumerate(zip(energies.tolist(), phases.tolist(), magnitudes.tolist())):
        column = entries[edges[n] : edges[n + 1]]
        where = places[edges[n] : edges[n + 1]]
        correlation = np.vdot(column, running[where]) + energy * size * old
        if abs(correlation) ** 2 > floor**2 * energy:
            phases[n] = correlation / abs(correlation)
            running[where] -= size * (phases[n] - old) * column


def sweep_sparse_magnitudes(
    entries: Array,
    places: Array,
    edges: Array,
    energies: Array,
    running: Array,
    phases: Array,
    magnitudes: Array,
    values: Array,
    rows: Array,
    starts: Array,
    penalty_diagonal: Array,
    roughness: Array,
    /,
) -> None:
    curvatures = (energies + penalty_diagonal).tolist()
    for n, (curvature, phase, old) in enumerate(zip(curvatures, phases.tolist(), magnitudes.tolist())):
        column = entries[edges[n] : edges[n + 1]]
        where = places[edges[n] : edges[n + 1]]
        penalty = values[starts[n] : starts[n + 1]]
        among = rows[starts[n] : starts[n + 1]]
        along = np.vdot(column, running[where])
        correlation = (phase.conjugate() * along).real + curvature * old - penalty @ roughness[among]
        magnitudes[n] = correlation / curvature if curvature > 0 and correlation > 0 else 0.0
        running[where] -= (magnitudes[n] - old) * phase * column
        roughness[among] += (magnitudes[n] - old) * penalty
