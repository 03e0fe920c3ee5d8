"""The delay of the gradients behind the samples, from readouts that run in opposite directions.

A delay moves each readout along itself. So the profiles of opposite readouts differ by a phase that is linear in the
position. That phase is fitted: to the least ghost where such lines interleave in one image, as in EPI, and otherwise
to the best match of readouts that cover the same line, as opposed spokes and bipolar echoes do.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import scipy.optimize

from ...core import checks
from ...core.arguments import spelt
from ...core.errors import InputError, warn
from ...core.types import Array

MOST_READOUTS = 1024  # that an estimate needs

_REACH = 24.0  # cells from the centre of k-space along a readout that are compared
_PLACES = np.linspace(-0.5, 0.5, 64, endpoint=False)  # of a profile, in fields of view
_SHIFTS = np.linspace(-4, 4, 81)  # cells that are tried
_PHASES = np.linspace(-np.pi, np.pi, 12, endpoint=False)
_OPPOSED = np.cos(np.radians(165))
_STRAIGHT = 0.6  # cells by which a readout may bend, as where a blip overlaps its end
_SAME_LINE = 0.3  # cells
_OFF_CENTRE = 0.05  # extra price of signal at the image's edge; without it, a subject and its ghost would tie
_MOST_LEFT = 0.2  # share of the disagreement that a fit may leave, if the delay is plain
_NEGLIGIBLE = 0.01  # cells, or radians
_BIAS = 4.0  # cells for each radian by which one pair of spokes is not opposed

Choice: TypeAlias = float | Literal["auto"] | None
# The disagreement at each place, given the phase there between the two directions.
Disagreement: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class Delay:
    """Sample i of each readout lies where sample `i − samples` was meant to."""

    samples: float = 0.0
    phase: float = 0.0  # radians, by which interleaved lines along `forward` lead the others
    forward: Array | None = None  # None unless lines of both directions interleave
    left: float = 0.0  # share of the disagreement that remains

    def __bool__(self) -> bool:
        return bool(self.samples or self.phase)

    def moved(self, paths: Array, axis: int = -2) -> Array:
        """Where the samples truly lie. The ends go straight on."""
        count = paths.shape[axis]
        places = np.arange(count) - self.samples
        before = np.clip(np.floor(places), 0, max(count - 2, 0)).astype(int)
        along = np.moveaxis(paths, axis, -1)
        steps = along[..., np.minimum(before + 1, count - 1)] - along[..., before]
        return np.moveaxis(along[..., before] + (places - before) * steps, -1, axis)

    def resampled(self, samples: Array) -> Array:
        """An evenly sampled readout, at the places where it was meant to be."""
        ramp = np.exp(2j * np.pi * self.samples * np.fft.fftfreq(samples.shape[-1]))
        return np.fft.ifft(np.fft.fft(samples) * ramp).astype(samples.dtype)

    def phasor(self, direction: Array) -> complex:
        """The factor that brings a readout of that direction into phase with the opposite ones."""
        if self.forward is None:
            return 1.0
        return complex(np.exp(-0.5j * self.phase * np.sign(direction[: len(self.forward)] @ self.forward)))


@dataclass(frozen=True)
class Readouts:
    """Some readouts of one slice, all of one length."""

    samples: Array  # (count, coils, length)
    paths: Array  # (count, length, ndim), in cells of the image's grid
    echoes: Array  # (count,)


def checked_choice(delay: object) -> Choice:
    if delay is None or delay == "auto":
        return None if delay is None else "auto"
    try:
        samples = float(delay)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(f'{spelt("delay")} must be "auto" or a number of samples, not {delay!r}') from None
    checks.number(f"the size of {spelt('delay')}", abs(samples), zero=True)
    return samples


def chosen_delay(readouts: Readouts, choice: Choice, say: Callable[[str], None]) -> Delay:
    """The one to correct. Whatever the readouts still disagree on gets a warning."""
    found = estimate(readouts)
    if choice is not None and choice != "auto":
        if abs(choice) > readouts.paths.shape[1] / 4:
            raise InputError(
                f"{spelt('delay')} is {choice:g} samples, but a readout has only {readouts.paths.shape[1]}"
            )
        if found and found.left <= _MOST_LEFT and abs(found.samples - choice) > 0.25:
            warn(
                f"opposite readouts show a delay of {found.samples:.2f} samples, not {choice:g}; "
                f"give {spelt('delay', 'auto')}"
            )
        return replace(found or Delay(), samples=choice) if choice else Delay()
    if found is None:
        if choice == "auto":
            warn(
                f"{spelt('delay', 'auto')} needs straight readouts of opposite directions; none is corrected, "
                "so give a number"
            )
        return Delay()
    is_plain = found.left <= _MOST_LEFT
    if not is_plain and found.forward is not None:
        warn(
            "odd and even lines disagree by more than a delay and a phase, so ghosts remain; "
            f"{spelt('delay')} sets another"
        )
    elif not is_plain and choice is None:
        if abs(found.samples) > 0.5:
            say(
                f"readout delay: opposite readouts hint at {found.samples:.2f} samples; "
                f"{spelt('delay', 'auto')} corrects that"
            )
        return Delay()
    if found:
        phase = f", and {np.degrees(found.phase):.1f} degrees between odd and even lines" if found.phase else ""
        say(f"readout delay: {found.samples:.2f} samples{phase}, from opposite readouts; {spelt('delay', 0)} leaves it")
    return found


def estimate(readouts: Readouts) -> Delay | None:
    """None if no straight readouts oppose each other."""
    paths = readouts.paths
    spans = paths[:, -1] - paths[:, 0]
    lengths = np.linalg.norm(spans, axis=1)
    if paths.shape[1] < 8 or not lengths.all() or not np.isfinite(readouts.samples).all():
        return None
    directions = spans / lengths[:, None]
    along = np.einsum("rsd,rd->rs", paths, directions)
    across = paths - along[..., None] * directions[:, None]
    offsets = np.median(across, axis=1)
    reach = min(_REACH, -along[:, 0].max(), along[:, -1].min())
    if np.abs(across - offsets[:, None]).max() > _STRAIGHT or reach < 2:
        return None
    step = float(np.median(np.gradient(along, axis=1)[np.abs(along) < reach]))

    signs = np.sign(directions @ directions[0])
    first_image = readouts.echoes == readouts.echoes.min()
    parallel = np.abs(directions @ directions[0]).min() > 0.999
    interleaved = parallel and np.ptp(signs[first_image]) > 0
    pairs = [] if interleaved else _opposed_pairs(directions, offsets, readouts.echoes)
    if not (interleaved or pairs):
        return None

    shift = 0.0
    for search in (_SHIFTS, np.zeros(1)):  # the second pass has its window where the samples truly are
        profiles = _profiles(readouts.samples, along - shift, reach)
        if interleaved:
            profiles[signs < 0] = _mirrored(profiles[signs < 0])
            measures = [_ghosts(profiles[first_image], signs[first_image], offsets[first_image])]
        else:
            measures = [_mismatch(profiles[ones], _mirrored(profiles[others])) for ones, others in pairs]
        further, phase, left = np.mean([_fitted(measure, search) for measure in measures], axis=0).tolist()
        shift += further
    samples = shift / step if abs(shift) > _NEGLIGIBLE + _bias(directions, pairs) else 0.0
    if not interleaved:
        return Delay(samples, left=left)
    return Delay(samples, phase if abs(phase) > _NEGLIGIBLE else 0.0, directions[0], left)


def _opposed_pairs(directions: Array, offsets: Array, echoes: Array) -> list[tuple[Array, Array]]:
    """Indices of readouts and their partners, in groups.

    Off-resonance also turns one echo against the next. It has opposite signs after odd and after even echoes, so
    those pairs are fitted apart, and it cancels in their mean.
    """
    cosines = directions @ directions.T
    distances = np.linalg.norm(offsets[:, None] - offsets, axis=2)
    gaps = echoes[None] - echoes[:, None]
    groups = []
    is_next = gaps == 1
    is_odd = echoes[:, None] % 2 == 1
    for allowed in (gaps == 0, is_next & ~is_odd, is_next & is_odd):
        candidates = np.where(allowed & (distances < _SAME_LINE), cosines, 1)
        ones = np.flatnonzero(candidates.min(axis=1) < _OPPOSED)
        if len(ones):
            groups.append((ones, candidates[ones].argmin(axis=1)))
    return groups


def _bias(directions: Array, pairs: list[tuple[Array, Array]]) -> float:
    """Cells. Spokes that are not quite opposed see another cut of the centre. Over many pairs that cancels."""
    angles = [np.linalg.norm(directions[ones] + directions[others], axis=1) for ones, others in pairs]
    return max((_BIAS * float(group.mean()) / len(group) for group in angles), default=0.0)


def _profiles(samples: Array, along: Array, reach: float) -> Array:
    """(count, coils, places): the transform of the middle of each readout, along its own direction."""
    window = np.cos(np.pi / 2 * np.minimum(np.abs(along) / reach, 1)) ** 2
    weights = np.gradient(along, axis=1) * window
    near = (np.abs(along) < reach).any(axis=0)
    angles = (2 * np.pi * along[:, near, None] * _PLACES).astype(np.float32)
    windowed = samples[:, :, near] * (weights[:, None, near] / (np.abs(samples).max() or 1.0))
    return np.asarray(windowed.astype(np.complex64) @ (np.cos(angles) + 1j * np.sin(angles)))


def _mirrored(profiles: Array) -> Array:
    return np.roll(profiles[..., ::-1], 1, axis=-1)


def _mismatch(ones: Array, others: Array) -> Disagreement:
    products = (ones * others.conj()).sum(axis=(0, 1))
    return lambda phases: -(products * np.exp(-1j * phases)).real


def _ghosts(profiles: Array, signs: Array, offsets: Array) -> Disagreement:
    """The sum of the image's magnitude. A ghost keeps its energy, but spreads it, and so raises that sum."""
    axis = int(np.abs(offsets - np.median(offsets, axis=0)).max(axis=0).argmax())
    elsewhere = np.linalg.norm(np.delete(offsets, axis, axis=1), axis=1)
    central = elsewhere < elsewhere.min() + _SAME_LINE  # of a volume, one plane
    lines = offsets[:, axis]
    rows = np.linspace(-0.5, 0.5, int(np.ptp(lines)) + 2, endpoint=False)
    waves = np.exp(2j * np.pi * np.outer(rows, lines))
    forward, backward = (np.tensordot(waves * (central & (signs == sign)), profiles, 1) for sign in (1, -1))
    powers = (np.abs(forward) ** 2 + np.abs(backward) ** 2).sum(axis=1)
    products = 2 * (forward * backward.conj()).sum(axis=1)
    prices = 1 + _OFF_CENTRE * (2 * rows) ** 2

    def disagreement(phases: Array) -> Array:
        squares = powers + (products * np.exp(-1j * phases)).real
        return prices @ np.sqrt(np.maximum(squares, 0))

    return disagreement


def _fitted(disagreement: Disagreement, shifts: Array) -> tuple[float, float, float]:
    """The shift in cells, the phase, and the share of the disagreement that they leave."""

    def total(line: Array | tuple[float, float]) -> float:
        return float(disagreement(4 * np.pi * line[0] * _PLACES + line[1]).sum())

    start = np.array(min(itertools.product(shifts, _PHASES), key=total))
    simplex = start + np.array([[0, 0], [0.05, 0], [0, 0.2]])
    options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": np.inf}
    best = scipy.optimize.minimize(total, start, method="Nelder-Mead", options=options)
    table = np.array([disagreement(np.full(len(_PLACES), phase)) for phase in np.linspace(-np.pi, np.pi, 60)])
    least = table.min(axis=0).sum()
    left = (best.fun - least) / (table.mean(axis=0).sum() - least or np.inf)
    return float(best.x[0]), float(np.angle(np.exp(1j * best.x[1]))), max(float(left), 0.0)
