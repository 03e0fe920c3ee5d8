"""The checks that every design must pass, and the one way in which a design is finished."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ...core.arguments import spelt
from ...core.errors import AssumptionWarning, CautionWarning, warn
from ...core.types import Array
from ...kernels import Run
from ..hardware.gradients import gradient_excess
from ..maps.region import Region
from ..maps.subject import Subject
from ..play.bloch import flip_angles, played_nrmse, rotate
from ..play.waveforms import INVERTS_FROM, WaveformFit, Waveforms
from ..problem.problem import SPARED_BAND, THICKEST_SLICE, PulseProblem
from .refusal import Remedy, Unmet, no_time, refusal, short_of_rf
from .simulation import DELAY, REACH, Simulation, nerve_stimulation, played_gradient

LEAST_GAIN = 0.9  # share of its flip angle that a pulse must keep under the limits
MOST_STRAY = 0.05
MOST_SPARED = 0.1  # share of the flip angle that a suppressed band may get
MOST_AXIS_ERROR = 15.0  # degrees RMS, which cost 3% of the signal
BAND = 100.0  # Hz on either side that a living head is judged over
_ADVISED_GAIN = 0.91  # so that advice still passes where a design varies a little
_BINDS = 0.97  # share of a limit
_RUIN = 0.15  # a rise of the error by this, and to twice its size, ruins a pulse
_FAR_BELOW = 1 / 3  # of the wanted angle
_HOLE_SHARE = 2e-3  # of the mask; less is the noise of the maps
_HOLE_VOXELS = 4


@dataclass(frozen=True)
class Outcome:
    """The magnetisation of every voxel, at the frequency that the waveforms act on."""

    mxy: Array
    mz: Array
    angles: Array
    nrmse: float
    gain: float  # the share of the flip angle that is reached

    @classmethod
    def of(cls, waves: Waveforms, voxels: Region, free_phase: bool, run: Run) -> "Outcome":
        assert waves.flip is not None
        mxy, mz = rotate(waves, voxels.maps, voxels.positions, voxels.b0 + waves.frequency, run)
        angles = flip_angles(mxy, mz)
        nrmse = played_nrmse(mxy, mz, voxels.target, waves.flip, free_phase, voxels.importance)
        return cls(mxy, mz, angles, nrmse, voxels.gain(angles / waves.flip))


class Design(Protocol):
    """What an optimiser hands in."""

    @property
    def problem(self) -> PulseProblem:
        """With the band that it was designed for."""

    @property
    def free_gain(self) -> float:
        """The share of the flip angle that it would reach without limits."""

    def waveforms(self) -> Waveforms: ...


_Design = TypeVar("_Design", bound=Design)


@dataclass(frozen=True)
class Verified(Generic[_Design]):
    """A design that has passed. A small-tip design has no waveforms to simulate."""

    design: _Design
    waves: Waveforms | None
    outcome: Outcome | None


def finish(
    problem: PulseProblem,
    minimise: Callable[[PulseProblem], _Design],
    sooner: Callable[[PulseProblem], _Design] | None = None,
) -> Verified[_Design]:
    """Design and verify, or refuse. Advice is tried by the same design, or by a `sooner` one that does no better."""

    def try_advice(other: PulseProblem) -> None:
        _check_time(other)
        _verify((sooner or minimise)(other), _ADVISED_GAIN, misses_its_purpose)

    try:
        _check_time(problem)
        verified = verify(minimise(problem))
    except Unmet as unmet:
        with problem.run.stage(1.0, 1.0):
            error = refusal(problem, unmet, try_advice)
        raise error from None
    if verified.waves is not None and verified.outcome is not None:
        for hole in holes(problem.subjects, verified.outcome.angles / problem.flip, _binds(verified.waves)):
            warn(hole)
        if problem.sets_axis:
            for fault in faults_of_axis(_simulation(problem, verified.waves)):
                warn(fault)
    if doubt := beyond_the_maps(problem.voxels):
        warn(doubt, AssumptionWarning)
    return verified


def verify(design: _Design) -> Verified[_Design]:
    """The quick checks, which can refuse a pulse."""
    return _verify(design, LEAST_GAIN, wants_more_rf)


def _verify(design: _Design, least_gain: float, is_short: Callable[[Simulation], bool]) -> Verified[_Design]:
    """`is_short` judges a pulse that the limits hold below `least_gain`."""
    problem = design.problem
    if problem.flip is None:
        return Verified(design, None, None)
    waves = problem.labelled(design.waveforms())
    if waves.duration > problem.longest * (1 + 1e-9):
        raise no_time(problem, waves.duration, "for this pulse")
    shares = waves.shares(problem.limits)
    highest = max(shares.values(), default=0.0)
    on_means = any(share > _BINDS for name, share in shares.items() if name != "peak RF")
    if highest > 1 + 1e-6:
        raise short_of_rf(problem, _excess(shares), highest, on_means, waves.duration)

    outcome = Outcome.of(waves, problem.voxels, problem.free_phase, problem.run)
    kept = outcome.gain / min(design.free_gain, 1.0)
    if highest > _BINDS and kept < least_gain and is_short(_simulation(problem, waves)):
        binding = " and ".join(name for name, share in shares.items() if share > _BINDS)
        needs = f"more than the limit on {binding}, which gives {outcome.gain * problem.flip:.3g} degrees"
        raise short_of_rf(problem, needs, least_gain / max(kept, 1e-3), on_means, waves.duration)
    if problem.suppress is not None:
        _check_suppression(problem, waves, outcome)
    return Verified(design, waves, outcome)


def reviewed(problem: PulseProblem, waves: Waveforms) -> Waveforms:
    """With their centre, after the slow checks."""
    return with_centre(waves, _simulation(problem, waves))


def axis_offset(problem: PulseProblem, waves: Waveforms) -> float:
    """The mean radians by which the axis of a refocusing pulse leads the target's phase."""
    return _simulation(problem, problem.labelled(waves)).axis_errors()[0]


def with_centre(waves: Waveforms, simulation: Simulation) -> Waveforms:
    """The slow checks only warn. `simulation` is of these waveforms, or of others that do the same."""
    for fault in faults_of_selection(simulation):
        warn(fault)
    for caution in cautions(waves, simulation):
        warn(caution, CautionWarning)
    return replace(waves, centre=simulation.centre)


def with_fit(verified: Verified[Any], shape: tuple[int, ...] | None, **figures: Any) -> Waveforms:
    """The reviewed waveforms, with their figures. `shape` is that of one subject's maps; None keeps all subjects."""
    problem, waves, outcome = verified.design.problem, verified.waves, verified.outcome
    assert waves is not None and outcome is not None
    phasors = np.exp(1j * np.angle(outcome.mxy / 1j))
    fields = problem.described() | {
        "excitation": problem.on_grids(outcome.angles / problem.flip * phasors),
        "flip_angles": problem.on_grids(outcome.angles),
        "nrmse": outcome.nrmse,
    }
    fields |= figures
    if shape is not None:
        fields |= {name: fields[name].reshape(shape) for name in ("excitation", "target", "mask", "flip_angles")}
    return replace(reviewed(problem, waves), fit=WaveformFit(**fields))


def _simulation(problem: PulseProblem, waves: Waveforms) -> Simulation:
    return Simulation(waves, problem.voxels.at_most(1024), problem.free_phase, problem.run)


def _binds(waves: Waveforms) -> bool:
    return max(waves.shares(waves.limits).values(), default=0) > _BINDS


def _excess(shares: dict[str, float]) -> str:
    return " and ".join(f"{share:.3g} times the limit on {name}" for name, share in shares.items() if share > 1)


def wants_more_rf(simulation: Simulation) -> bool:
    """Whether a low mean angle is for want of RF. An inversion's is low in any case, as angles fold at 180 degrees."""
    more = 1.22 if simulation.flip >= INVERTS_FROM else 1.1
    if simulation.use == "refocusing":  # it is made for its echo, not its angle
        return simulation.echo() < LEAST_GAIN * simulation.echo(more)
    return simulation.error(more) < simulation.error()


def misses_its_purpose(simulation: Simulation) -> bool:
    """Of a pulse whose mean angle is low: for want of RF, or as an inversion that leaves a tenth of Mz."""
    if simulation.use == "inversion" and simulation.inverted_share() < LEAST_GAIN:
        return True
    return wants_more_rf(simulation)


def _check_time(problem: PulseProblem) -> None:
    """Two frequencies need time to come half a cycle apart. In less, only a waste of energy tells them apart."""
    if problem.suppress is None:
        return
    scanner = problem.scanner
    least = 0.6 / abs(problem.suppress - problem.frequency) + scanner.rf_dead_time + scanner.rf_ringdown
    if problem.longest < least:
        raise no_time(problem, least, f"to tell {problem.suppress:.0f} Hz from {problem.frequency:.0f} Hz")


def _check_suppression(problem: PulseProblem, waves: Waveforms, outcome: Outcome) -> None:
    assert problem.flip is not None and problem.suppress is not None
    simulation = _simulation(problem, waves)
    spared = simulation.spared_flip(SPARED_BAND)
    selects = problem.slab is None or simulation.stray() <= MOST_STRAY
    if selects and spared <= MOST_SPARED * problem.angle and outcome.gain >= LEAST_GAIN:
        return
    outcomes = f"it gives {spared:.2g} degrees at {problem.suppress:.0f} Hz, for {outcome.gain * problem.flip:.3g}"
    if not selects:
        outcomes += f", and a stray of {simulation.stray():.2g}"
    remedies = []
    if problem.slab is None:
        reason = f"this pulse is too short, or has too few points, to tell the two frequencies apart: {outcomes}"
    else:
        reason = f"the gradients cannot select this slice fast enough to tell the two frequencies apart: {outcomes}"
        remedies.append(Remedy("thickness", problem.slab.thickness, 2 * problem.slab.thickness, THICKEST_SLICE))
    if problem.slab is None and problem.subpulse_duration is None:
        longer = max(1.5 * waves.duration, 1.15 / abs(problem.suppress - problem.frequency))
        remedies.append(Remedy("duration", waves.duration, longer, 2 * longer))
    raise Unmet(reason, *remedies)


def holes(subjects: Sequence[Subject], shares: Array, limits_bind: bool) -> list[str]:
    """Words for each subject's largest region that stays far below its target. A mean error hides those.

    `shares` are the voxels' flip angles, as shares of the nominal one.
    """
    advice = f"more spokes would help, or {spelt('importance')} with more weight there"
    if limits_bind:
        advice = f"the limits bind, so a longer pulse or {advice}"
    ends = np.cumsum([np.count_nonzero(subject.mask) for subject in subjects])
    found = []
    for number, (subject, own) in enumerate(zip(subjects, np.split(shares, ends[:-1]))):
        if hole := _hole(subject, own):
            whose = f" in subject {number}" if len(subjects) > 1 else ""
            found.append(f"the pulse leaves a hole{whose}: {hole}; {advice}")
    return found


def _hole(subject: Subject, shares: Array) -> str | None:
    wanted = np.abs(subject.target[subject.mask])
    is_low = (wanted >= wanted.max() / 2) & (shares < _FAR_BELOW * wanted)
    least = max(_HOLE_VOXELS, _HOLE_SHARE * len(wanted))
    if np.count_nonzero(is_low) < least:
        return None
    import scipy.ndimage  # here, as most pulses never need it

    labels, _ = scipy.ndimage.label(subject.within(is_low).mask)
    hole = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    if (size := np.count_nonzero(hole)) < least:
        return None
    middle = np.argwhere(hole).mean(axis=0)
    index = tuple(np.rint(middle).astype(int).tolist())
    place = ", ".join(f"{round(1e3 * along):d}" for along in subject.grid.places(middle))
    inside = hole[subject.mask]
    lowest = (shares[inside] / wanted[inside]).min()
    return f"{size} voxels around index {index}, at ({place}) mm, get down to {100 * lowest:.0f}% of their flip angle"


def beyond_the_maps(voxels: Region) -> str | None:
    """Words for an inner volume, whose pattern comes again wherever nothing forbids it."""
    sizes = np.abs(voxels.target)
    if sizes.min() > 0.1 * sizes.max():
        return None
    return "the target is met inside the mask only: nothing is known beyond the maps, and tissue there may be excited"


def faults_of_hardware(waves: Waveforms, duration: float | None) -> list[str]:
    """Words for each limit that the waveforms break."""
    found = []
    period = None if waves.limits is None else waves.limits.repetition_time
    for name, most in (("duration", duration), ("repetition time", period)):
        if most is not None and waves.duration > most * (1 + 1e-9):
            found.append(f"the pulse lasts {waves.duration * 1e3:.4g} ms, beyond its {name} of {most * 1e3:.4g} ms")
    if waves.duration <= (period or math.inf) * (1 + 1e-9):
        shares = waves.shares(waves.limits)
        if max(shares.values(), default=0) > 1.001:
            found.append(f"the pulse needs {_excess(shares)}")
    if excess := gradient_excess(played_gradient(waves), waves.dt, waves.scanner, waves.tilt):
        found.append(excess)
    return found


def faults_of_selection(simulation: Simulation) -> list[str]:
    """Words for what the waveforms do outside their slice or their band, and for a carrier that is too high."""
    waves = simulation.waves
    found = []
    if waves.slab is not None and (stray := simulation.stray()) > MOST_STRAY:
        found.append(
            f"the slice is not selective: within {1e3 * REACH:g} mm, the pulse takes {stray:.2g} times as much Mz "
            "from outside it as from inside"
        )
    if waves.suppress is not None and (spared := simulation.spared_flip(SPARED_BAND)) > MOST_SPARED * simulation.flip:
        found.append(f"the pulse does not spare {waves.suppress:.0f} Hz: it gives {spared:.2g} degrees there")
    if (carrier := simulation.carrier()) > 1.02 * waves.scanner.max_carrier:
        found.append(
            f"the RF needs a carrier of {carrier / 1e3:.0f} kHz, beyond the scanner's max_carrier of "
            f"{waves.scanner.max_carrier / 1e3:.0f} kHz"
        )
    return found


def faults_of_axis(simulation: Simulation) -> list[str]:
    """Of a refocusing pulse with a fixed phase."""
    error = math.degrees(simulation.axis_errors()[1])
    if error <= MOST_AXIS_ERROR:
        return []
    return [f"the axis is off by {error:.0f} degrees RMS; optimal control holds it far better than spokes"]


def cautions(waves: Waveforms, simulation: Simulation) -> list[str]:
    """Words for what may ruin the pulse on a real scanner, in a living head."""
    nominal = simulation.error()
    trials = [
        (
            simulation.over_band(BAND)[0],
            f"within {BAND:g} Hz of resonance",
            f"{spelt('b0_tolerance')} designs for that",
        ),
        (max(map(simulation.error, (0.9, 1.1))), "with 10% more or less B1+", "check the maps' calibration"),
        (
            simulation.error_when_late(),
            f"if the gradients are {DELAY * 1e6:g} µs late",
            f"measure their delay and give {spelt('gradient_delay')}, or use fly-back spokes",
        ),
    ]
    found = [
        f"the error rises from {nominal:.2g} to {error:.2g} {when}; {remedy}"
        for error, when, remedy in trials
        if error > max(2 * nominal, nominal + _RUIN)
    ]
    if (stimulation := nerve_stimulation(waves)) > 1:
        found.append(
            f"the gradients reach {100 * stimulation:.0f}% of the estimated threshold of nerve stimulation; "
            f"lower {spelt('max_slew')}"
        )
    return found
