"""Limits on RF amplitude, power and SAR, and the loads that a drive puts on them."""

import copy
import functools
import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...core import checks, slips
from ...core.errors import InputError
from ...core.types import Array
from .scanner import Scanner

Q_SENSES = ("direct", "conjugate", "both")
LONGEST_REPETITION = 15.0  # s
LOCAL_SAR = "local SAR"
KIND_NAMES = {5: LOCAL_SAR, 6: LOCAL_SAR, 8: "forward power"}  # as Siemens numbers them; a Terra.X has 5
_COVERED = 0.97  # of a drive's highest load
_SETTINGS = {"peak RF": "max_rf", "power": "max_power", "channel power": "max_channel_power", "local SAR": "max_sar"}


@dataclass(frozen=True, eq=False)
class Limits:
    """Limits on RF power and local SAR. They are no substitute for the scanner's own safety checks.

    Attributes:
        max_power: The most that the time average of `Σ_p |rf[p]|²` may be; in V² if the maps are in T/V.
        q: (V, P, P) Hermitian Q matrices or virtual observation points, which may have negative eigenvalues. The
            SAR at point v is the time average of `rfᴴ q[v] rf`.
        max_sar: The most that it may be, for all points or for each, in the unit that `q` gives.
        repetition_time: Seconds over which all are averaged. The default is the pulse's own duration.
        max_channel_power: The most that the time average of `|rf[p]|²` may be, for all channels or for each.
        q_sense: "direct" takes `q` as it is, and "conjugate" its conjugate. With "both" the limit holds for either.
        kinds: A number for each matrix, by which reports group them: 5 and 6 are local SAR, and 8 forward power.
    """

    max_power: float = math.inf
    q: Array | None = field(default=None, repr=False)
    max_sar: float | Array | None = None
    repetition_time: float | None = None
    max_channel_power: float | Array | None = None
    q_sense: str = "direct"
    kinds: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        checks.number("max_power", self.max_power, infinite=True)
        checks.choice("q_sense", self.q_sense, Q_SENSES)
        if self.repetition_time is not None:
            checks.number("repetition_time", self.repetition_time)
            # Too long a time would understate SAR. A whole number is seldom meant in seconds; 5.0 says that it is.
            longest = 1 if isinstance(self.repetition_time, int) else LONGEST_REPETITION
            slips.check_size("repetition_time", self.repetition_time, longest, "s", "ms")
            object.__setattr__(self, "repetition_time", float(self.repetition_time))
        if self.max_channel_power is not None:
            each = checks.each("max_channel_power", self.max_channel_power, np.size(self.max_channel_power), "channel")
            object.__setattr__(self, "max_channel_power", each if len(each) > 1 else float(each[0]))
        if (self.q is None) != (self.max_sar is None):
            raise InputError("a SAR limit needs both q and max_sar")
        if self.q is not None and self.max_sar is not None:
            object.__setattr__(self, "q", _checked_q(checks.double("q", self.q)))
            most = checks.each("max_sar", self.max_sar, len(self.q), "matrix of q")
            object.__setattr__(self, "max_sar", most if np.size(self.max_sar) > 1 else float(most[0]))
            if self.kinds is not None:
                kinds = checks.same_shape("kinds", checks.numeric("kinds", self.kinds), "q", self.q.shape[:1])
                object.__setattr__(self, "kinds", kinds.astype(int))


def with_max_sar(limits: Limits, most: float | None) -> Limits:
    """With that limit on the matrices of local SAR, if there is one."""
    if most is None or limits.kinds is None:
        return replace(limits, max_sar=most or limits.max_sar)
    return replace(limits, max_sar=np.where(kind_names(limits.kinds) == LOCAL_SAR, most, np.asarray(limits.max_sar)))


def share_of(limits: Limits, share: float) -> Limits:
    channel = None if limits.max_channel_power is None else share * limits.max_channel_power
    sar = None if limits.max_sar is None else share * limits.max_sar
    return replace(limits, max_power=share * limits.max_power, max_channel_power=channel, max_sar=sar)


def left_by(limits: Limits, drive: Array) -> Limits:
    """What another pulse in the same repetition leaves. Its `drive` is (T, P): RF times the root of its time."""
    gram = drive.conj().T @ drive / limits.repetition_time
    powers = gram.diagonal().real
    left = replace(limits, max_power=limits.max_power - powers.sum())
    if limits.max_channel_power is not None:
        left = replace(left, max_channel_power=limits.max_channel_power - powers)
    if limits.q is not None:
        senses = {"direct": [gram], "conjugate": [gram.T], "both": [gram, gram.T]}[limits.q_sense]
        used = np.max([np.tensordot(limits.q, sense).real for sense in senses], axis=0)
        left = replace(left, max_sar=limits.max_sar - used)
    return left


def kind_names(kinds: Array) -> Array:
    return np.array([KIND_NAMES.get(kind, f"kind {kind}") for kind in kinds.astype(int).tolist()])


def _checked_q(q: Array) -> Array:
    q = q[None] if q.ndim == 2 else q
    if q.ndim != 3 or q.shape[1] != q.shape[2]:
        raise InputError(f"q has shape {q.shape}; it must be (points, P, P)")
    adjoint = q.conj().transpose(0, 2, 1)
    if np.abs(q - adjoint).max() > 1e-5 * np.abs(q).max():
        raise InputError("each matrix of q must be Hermitian")
    if np.trace(q.real, axis1=1, axis2=2).max() < 0:
        raise InputError("every matrix of q gives a negative SAR on average; they must be near positive semi-definite")
    return (q + adjoint) / 2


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

    def held_to(self, drive: Array) -> Array:
        """The drive of a sampled waveform, within every limit."""
        return self.scaled_to_fit(self.clipped(drive))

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

    def mean_slope(self, drive: Array, multipliers: Array) -> Array:
        """The gradient of `multipliers · mean_loads` in the real and imaginary parts of `drive`."""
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
