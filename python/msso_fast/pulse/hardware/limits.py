"""Limits on RF amplitude, power and SAR."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...core import checks, slips
from ...core.errors import InputError
from ...core.types import Array

Q_SENSES = ("direct", "conjugate", "both")
_LONGEST_REPETITION = 15.0  # s
LOCAL_SAR = "local SAR"
KIND_NAMES = {5: LOCAL_SAR, 6: LOCAL_SAR, 8: "forward power"}  # as Siemens numbers them; a Terra.X has 5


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
            longest = 1 if isinstance(self.repetition_time, int) else _LONGEST_REPETITION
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
