"""Limits on RF amplitude, power and SAR."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...core import checks
from ...core.errors import InputError
from ...core.types import Array
from .scanner import Scanner


@dataclass(frozen=True, eq=False)
class Limits:
    """Limits on RF power and local SAR. They are no substitute for the scanner's own safety checks.

    Attributes:
        max_power: The most that the time average of `Σ_p |rf[p]|²` may be; in V² if the maps are in T/V.
        q: (V, P, P) Hermitian Q matrices or virtual observation points. The SAR at point v is the time average
            of `rfᴴ q[v] rf`.
        max_sar: The most that it may be, for all points or for each, in the unit that `q` gives.
        repetition_time: Seconds over which both are averaged. The default is the pulse's own duration.
    """

    max_power: float = math.inf
    q: Array | None = field(default=None, repr=False)
    max_sar: float | Array | None = None
    repetition_time: float | None = None

    def __post_init__(self) -> None:
        checks.number("max_power", self.max_power, infinite=True)
        if self.repetition_time is not None:
            checks.number("repetition_time", self.repetition_time)
        if (self.q is None) != (self.max_sar is None):
            raise InputError("a SAR limit needs both q and max_sar")
        if self.q is not None and self.max_sar is not None:
            object.__setattr__(self, "q", _checked_q(checks.double("q", self.q)))
            most = checks.each("max_sar", self.max_sar, len(self.q), "matrix of q")
            object.__setattr__(self, "max_sar", most if np.size(self.max_sar) > 1 else float(most[0]))


def _checked_q(q: Array) -> Array:
    q = q[None] if q.ndim == 2 else q
    if q.ndim != 3 or q.shape[1] != q.shape[2]:
        raise InputError(f"q has shape {q.shape}; it must be (points, P, P)")
    adjoint, slack = q.conj().transpose(0, 2, 1), 1e-5 * np.abs(q).max()
    if np.abs(q - adjoint).max() > slack or np.linalg.eigvalsh(q).min() < -slack:
        raise InputError("each matrix of q must be Hermitian and positive semi-definite")
    return (q + adjoint) / 2


class Budget:
    """The limits on RF of the form `drive[i, p] · shape(t)`, as quadratic loads that must stay at most 1."""

    def __init__(self, scanner: Scanner, limits: Limits, channels: int, shape: Array, dt: float, duration: float):
        if np.size(scanner.max_rf) not in (1, channels):
            raise InputError(f"max_rf has {np.size(scanner.max_rf)} values, but there are {channels} channels")
        if limits.q is not None and limits.q.shape[1] != channels:
            raise InputError(f"q has shape {limits.q.shape}, but there are {channels} channels")
        period = limits.repetition_time or duration
        if period < duration:
            raise InputError(f"the pulse lasts {duration * 1e3:.4g} ms; repetition_time must be at least that")
        self._peak = (np.abs(shape).max() / np.broadcast_to(scanner.max_rf, channels)) ** 2
        forms = np.eye(channels)[None] / limits.max_power
        if limits.q is not None:
            forms = np.concatenate([forms, limits.q / np.reshape(np.asarray(limits.max_sar), (-1, 1, 1))])
        self._forms = forms.reshape(len(forms), -1) * (shape @ shape * dt / period)

    def loads(self, drive: Array) -> Array:
        """The power, the SAR at each point, then the squared peak of each entry, as shares of their limits."""
        averages = (self._forms @ (drive.conj().T @ drive).ravel()).real
        return np.concatenate([averages, (self._peak * np.abs(drive) ** 2).ravel()])

    def peak(self, drive: Array) -> float:
        """The peak RF, as a share of its limit."""
        return math.sqrt(self.loads(drive)[len(self._forms) :].max())

    def slope(self, drive: Array, prices: Array) -> Array:
        """The gradient of `prices · loads` in the real and imaginary parts of `drive`."""
        count, channels = len(self._forms), drive.shape[1]
        form = (prices[:count] @ self._forms).reshape(channels, channels)
        return 2 * (drive @ form.T + prices[count:].reshape(drive.shape) * self._peak * drive)

    def refusal(self, drive: Array, flip: float, subpulse: float | None) -> InputError:
        """An error that names the limits that `drive` breaks, and what would let it pass."""
        loads, count = self.loads(drive), len(self._forms)
        peak, power, sar = self.peak(drive), loads[0], loads[1:count].max(initial=0)
        shares = {"max_rf": peak, "max_power": power, "max_sar": sar}
        broken = " and ".join(f"{_up(share):.3g} times {name}" for name, share in shares.items() if share > 1)
        remedies = [f"a flip angle of at most {flip / _up(math.sqrt(loads.max())) * 0.995:.3g} degrees"]
        if subpulse is not None:
            remedies.append(f"sub-pulses of about {_up(subpulse * max(shares.values())) * 1e3:.3g} ms")
        remedies.append("a longer repetition time" if peak <= 1 else "a larger ridge")
        return InputError(f"a flip angle of {flip:g} degrees needs {broken}; use {', or '.join(remedies)}")


def _up(value: float) -> float:
    return value * 1.005  # so that three digits of it are still enough
