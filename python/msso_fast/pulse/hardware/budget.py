"""The limits as loads on a given RF shape."""

import copy
import functools
import math
from typing import Self

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from .limits import LOCAL_SAR, Limits, kind_names
from .scanner import Scanner

_COVERED = 0.97  # of a drive's highest load
_SETTINGS = {"peak RF": "max_rf", "power": "max_power", "channel power": "max_channel_power", "local SAR": "max_sar"}


class Budget:
    """The limits on RF of the form `drive[i, p] · shape(t)`, as quadratic loads that must stay at most 1.

    A Hermitian form Q is held as the real `Re Q − Im Q`. Its product with `Re W + Im W` is `Σ Q W`.
    """

    def __init__(self, scanner: Scanner, limits: Limits, channels: int, shape: Array, dt: float, duration: float):
        for name, value in (("max_rf", scanner.max_rf), ("max_channel_power", limits.max_channel_power)):
            if np.size(np.asarray(value)) not in (1, channels):
                raise InputError(f"{name} has {np.size(np.asarray(value))} values, but there are {channels} channels")
        if limits.q is not None and limits.q.shape[1] != channels:
            raise InputError(f"q has shape {limits.q.shape}, but there are {channels} channels")
        period = limits.repetition_time or duration
        if period < duration * (1 - 1e-9):
            raise InputError(f"the pulse lasts {duration * 1e3:.4g} ms; repetition_time must be at least that")
        self.peaks = (np.abs(shape).max() / np.broadcast_to(scanner.max_rf, channels)) ** 2
        forms, self._groups = _forms(limits, channels)
        self.forms = forms * (shape @ shape * dt / period)

    def loads(self, drive: Array) -> Array:
        """Each mean, then the squared peak of each entry, as shares of their limits."""
        return np.concatenate([self.mean_loads(drive), (self.peaks * np.abs(drive) ** 2).ravel()])

    def mean_loads(self, drive: Array) -> Array:
        gram = drive.conj().T @ drive
        return np.asarray(self.forms @ (gram.real + gram.imag).ravel())

    def leading(self, drives: Array, most: int) -> Self:
        """With only the forms that load these (count, K, P) drives most. It is a stand-in, and has no `shares`."""
        grams = drives.conj().transpose(0, 2, 1) @ drives
        loads = (grams.real + grams.imag).reshape(len(drives), -1) @ self.forms.T
        nearness = loads / np.abs(loads).max(axis=1, keepdims=True).clip(1e-300)
        rows: list[int] = []
        covered = np.zeros(len(drives))
        while len(rows) < most and covered.min() < _COVERED:
            rows.append(int(loads[covered.argmin()].argmax()))
            covered = np.maximum(covered, nearness[:, rows[-1]])
        fewer = copy.copy(self)
        fewer.forms, fewer._groups = self.forms[rows], {}
        return fewer

    def peak(self, drive: Array) -> float:
        """The peak RF, as a share of its limit."""
        return math.sqrt((self.peaks * np.abs(drive) ** 2).max())

    def shares(self, drive: Array) -> dict[str, float]:
        """The largest share of each kind of limit that there is."""
        loads = self.loads(drive)
        means = {name: float(loads[rows].max()) for name, rows in self._groups.items()}
        return ({"peak RF": self.peak(drive)} if self.peaks.any() else {}) | means

    def scaled_to_fit(self, drive: Array) -> Array:
        """The drive, turned down if it breaks a limit."""
        return drive / math.sqrt(max(self.loads(drive).max() * (1 + 1e-9), 1.0))

    def clipped(self, drive: Array) -> Array:
        """The drive, with each entry turned down to the peak limit."""
        return drive / np.sqrt(np.maximum(self.peaks * np.abs(drive) ** 2, 1))

    def largest_field(self, maps: Array, spokes: int, peaks: bool = True) -> Array:
        """A bound on `Σ_k |Σ_p maps[p] drive[k, p]|` at each pixel, for any drive within the limits.

        Without `peaks`, the limits on means alone count.
        """
        bound = np.full(maps.shape[1], np.inf)
        if peaks and self.peaks.all():
            bound = spokes * (self.peaks**-0.5 @ np.abs(maps))
        for rows in self._groups.values():  # their mean is a limit too
            packed = self.forms[rows].mean(axis=0).reshape(len(maps), -1)
            values, vectors = np.linalg.eigh((packed + packed.T) / 2 - 0.5j * (packed - packed.T))
            if values[0] > 1e-9 * values[-1]:
                bound = np.minimum(bound, np.sqrt(spokes * (1 / values) @ np.abs(vectors.T @ maps) ** 2))
        return np.minimum(bound, 1e100)

    def slope(self, drive: Array, multipliers: Array) -> Array:
        """The gradient of `multipliers · loads` in the real and imaginary parts of `drive`."""
        of_means, of_peaks = np.split(multipliers, [len(self.forms)])
        return self.mean_slope(drive, of_means) + 2 * of_peaks.reshape(drive.shape) * self.peaks * drive

    def mean_slope(self, drive: Array, multipliers: Array) -> Array:
        """The same of the means alone."""
        packed = (multipliers @ self.forms).reshape(drive.shape[1], -1)
        return np.asarray(drive @ ((packed + packed.T) + 1j * (packed - packed.T)))

    def excess(self, drive: Array) -> str:
        """Words for the limits that `drive` breaks."""
        return " and ".join(
            f"{share * 1.005:.3g} times {_SETTINGS.get(name, f'the limit on {name}')}"
            for name, share in self.shares(drive).items()
            if share > 1
        )


@functools.lru_cache(2)
def _forms(limits: Limits, channels: int) -> tuple[Array, dict[str, slice]]:
    """All of them for a duty cycle of 1, and the rows of each kind."""
    groups = {}
    if limits.max_power < math.inf:
        groups["power"] = np.eye(channels)[None] / limits.max_power
    if limits.max_channel_power is not None:
        groups["channel power"] = np.eye(channels)[:, None] * np.eye(channels) / limits.max_channel_power
    if limits.q is not None:
        q = limits.q / np.reshape(np.asarray(limits.max_sar), (-1, 1, 1))
        signs = {"direct": [1], "conjugate": [-1], "both": [1, -1]}[limits.q_sense]
        names = np.full(len(q), LOCAL_SAR) if limits.kinds is None else kind_names(limits.kinds)
        for name in sorted(set(names.tolist()), reverse=True):
            part = q[names == name]
            groups[name] = np.concatenate([part.real - sign * part.imag for sign in signs])
    ends = np.cumsum([len(forms) for forms in groups.values()]).tolist()
    rows = {name: slice(end - len(forms), end) for (name, forms), end in zip(groups.items(), ends)}
    stack = np.concatenate([np.zeros((0, channels, channels)), *groups.values()])
    return stack.reshape(len(stack), channels**2), rows
