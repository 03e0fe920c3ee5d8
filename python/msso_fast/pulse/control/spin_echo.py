"""An excitation and a refocusing pulse that belong together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import checks
from ...core.arguments import checks_keywords
from ...core.errors import InputError
from ...core.results import Result, records_settings
from ...core.types import Array, ArrayLike
from ...kernels import Progress, Run
from ..hardware.limits import Budget, Limits, left_by, share_of
from ..hardware.scanner import Scanner
from ..maps.geometry import Fov
from ..maps.subject import checked_subjects, is_population
from ..play.ensemble import Ensemble, cayley_klein
from ..play.waveforms import Waveforms
from ..problem.goals import Goal, Magnetisation
from ..problem.problem import PulseProblem, checked_duration
from ..verifier.echo_train import about_the_centre, cpmg_errors, echo_train
from ..verifier.simulation import Simulation
from .design import Control, designed
from .samples import Frame
from .start import Start, checked_start

_JUDGED_ECHO = 10
_JUDGED_OFFSET = 30.0  # Hz
_EXCITATION_ENERGY = 0.5  # beside that of one refocusing, as the limits are shared out


@dataclass(frozen=True, eq=False, repr=False)
class SpinEcho(Result):
    """Two pulses for a train of spin echoes. Time the sequence by their `centre`s, with equal crushers.

    Echoes are without relaxation, as a share of M0; of a slice, they are those of its middle half.

    Attributes:
        excitation: It leaves the magnetisation along the axis of the refocusing pulse, in every voxel.
        refocusing: It holds its own prephaser.
        echoes: How many refocusing pulses the limits allow for.
        limits: They hold for one excitation and that many refocusing pulses.
        train: The mean of each echo, up to the tenth or the last.
        echo: The mean of the tenth.
        low_echo: Its fifth percentile.
        off_resonant_echo: The lower of its means at 30 Hz on either side of resonance.
        cpmg_error: The RMS degrees between the excited magnetisation and the refocusing pulse's axis.
        settings: The numbers, words and switches of the call that made it.
    """

    excitation: Waveforms
    refocusing: Waveforms
    echoes: int
    limits: Limits
    train: Array
    echo: float
    low_echo: float
    off_resonant_echo: float
    cpmg_error: float

    _shown = ("echo", "low_echo", "cpmg_error")

    @property
    def shortest_spacing(self) -> float:
        """The least seconds between echoes, before crushers and a readout are added."""
        first, second = self.excitation, self.refocusing
        return 2 * max(first.duration - first.centre + second.centre, second.duration - second.centre)

    def shares(self) -> dict[str, float]:
        """The peak RF, and each kind of power and SAR of the whole train, as shares of their limits.

        Returns:
            Each share, by the name of its limit.
        """
        first, second = self.excitation, self.refocusing
        rf = np.hstack([first.rf * math.sqrt(first.dt), second.rf * math.sqrt(self.echoes * second.dt)])
        period = self.limits.repetition_time or first.duration + self.echoes * second.duration
        without_peaks = replace(first.scanner, max_rf=math.inf)
        means = Budget(without_peaks, self.limits, len(rf), np.ones(1), 1.0, period).shares(rf.T)
        peaks = [waves.shares() for waves in (first, second)]
        return max(peaks, key=lambda shares: shares.get("peak RF", 0)) | means


@checks_keywords()
@records_settings
def design_spin_echo(
    b1: Any,
    mask: Any,
    fov: Fov | list[Any],
    target: ArrayLike | None = None,
    *,
    durations: Sequence[float] = (3e-3, 5e-3),
    echoes: int = 1,
    flip: float = 90.0,
    refocusing_flip: float = 180.0,
    phase: str = "free",
    b0: Any = None,
    b0_tolerance: float | None = None,
    importance: Any = None,
    slice_thickness: float | None = None,
    slab: float | None = None,
    suppress: str | float | None = None,
    scanner: Scanner | None = None,
    limits: Limits | None = None,
    ridge: float | None = None,
    smoothness: float = 0.0,
    spokes: int | None = None,
    starts: int | None = None,
    dt: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
) -> SpinEcho:
    """Minimise the cost of `optimal_control` for a refocusing pulse, and then for an excitation that suits it.

    The error of the excitation is the angle from the magnetisation to the refocusing pulse's axis, in every voxel and
    at every depth and frequency. That is the CPMG condition, without which the later echoes of a train fade.

    Args:
        b1: (P, nx, ny) for a slice or (P, nx, ny, nz), in tesla for each unit of RF. A list gives a universal pair.
        mask: The pixels that count, or a list of them; None takes all.
        fov: Metres, as a number or one for each axis; or a `Geometry`, or a list of those.
        target: A number or a map, as a share of the excitation's `flip`. Its phase is that of a fixed axis.
        durations: The most seconds for the excitation, and for the refocusing pulse.
        echoes: How many refocusing pulses follow each excitation, for the limits.
        flip: Degrees, of the excitation.
        refocusing_flip: Degrees, of the refocusing pulse.
        phase: "fixed" makes the target's phase the axis of the refocusing pulse.
        b0: Off-resonance in Hz; a number, a map or a list of maps.
        b0_tolerance: Hz on either side of `b0`, with the defaults of `optimal_control`.
        importance: A weight for each pixel, or a list of them.
        slice_thickness: Of 2-D maps, in metres. The default is 5 mm.
        slab: Of 3-D maps, the metres to select.
        suppress: "fat" or an offset in Hz, which the excitation spares.
        scanner: Its peak RF and gradient limits hold on both.
        limits: Power and local SAR. Without a repetition time, they are averaged over the pulses alone.
        ridge: The penalty on power.
        smoothness: The penalty on jumps in the RF's magnitude.
        spokes: How many the start of the refocusing pulse has.
        starts: Random starts of its search.
        dt: Seconds for each free sample.
        effort: A factor on the number of steps.
        seed: Of the search, and of the voxels that each round draws.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.

    Returns:
        Both pulses, and the echoes that they give.

    Raises:
        InputError: An argument cannot be used, or the limits do not allow a flip angle in its duration.
    """
    subjects = checked_subjects(b1, mask, fov, target, b0, importance)
    shape = None if is_population(b1, mask) else np.shape(b1)[1:]
    if np.size(durations) != 2:
        raise InputError(f"durations must be two times, of the excitation and of the refocusing, not {durations!r}")
    first_duration, second_duration = map(checked_duration, np.ravel(durations))
    echoes = checks.integer("echoes", echoes, 1, 10_000)
    limits = checks.settings("limits", limits, Limits)
    train_length = first_duration + echoes * second_duration
    if (limits.repetition_time or math.inf) < train_length:
        raise InputError(f"the pulses last {train_length * 1e3:.4g} ms; repetition_time must be at least that")
    if suppress == "water":
        raise InputError('a spin echo is of water; suppress must be "fat" or an offset in Hz')
    whole = replace(limits, repetition_time=limits.repetition_time or float(train_length))

    with Run("spin echo", backend, threads, progress) as run:
        options: dict[str, Any] = {"slice_thickness": slice_thickness, "slab": slab, "scanner": scanner, "seed": seed}
        options |= {"ridge": ridge, "b0_tolerance": b0_tolerance}
        second = PulseProblem.checked(
            [replace(subject, target=np.exp(1j * np.angle(subject.target))) for subject in subjects],
            run,
            flip=checks.number("refocusing_flip", refocusing_flip),
            use="refocusing",
            phase=phase,
            duration=second_duration,
            limits=share_of(whole, 1 / (echoes + _EXCITATION_ENERGY)),
            **options,
        )
        control = Control.checked(second, checked_start(None, subjects[0], spokes, starts), smoothness, dt, effort)
        flip = checks.number("flip", flip)
        first = PulseProblem.checked(
            subjects, run, flip=flip, use="excitation", duration=first_duration, suppress=suppress, **options
        )
        with run.stage(0.0, 0.6):
            refocusing = _designed("the refocusing pulse", second, control, shape)
        first = replace(first, limits=left_by(whole, math.sqrt(echoes * refocusing.dt) * refocusing.rf.T))
        with run.stage(0.6, 1.0):
            excitation = _designed("the excitation", first, _along_the_axis(first, control, refocusing), shape)
        return _paired(first, excitation, refocusing, echoes, limits)


def _designed(name: str, problem: PulseProblem, control: Control, shape: tuple[int, ...] | None) -> Waveforms:
    try:
        return designed(problem, control, shape)
    except InputError as error:
        raise InputError(f"for {name}, {error}") from None


def _along_the_axis(problem: PulseProblem, control: Control, refocusing: Waveforms) -> Control:
    """A descent that starts from the refocusing pulse at the smaller angle, as that has nearly the right phase."""
    assert problem.flip is not None
    steps = Frame.of(problem).steps(refocusing)
    start = Start(replace(refocusing, fit=None, centre=None))
    duration = min(refocusing.duration, problem.longest)
    after_the_centre = duration * (1 - refocusing.centre / refocusing.duration)

    def goal(ensemble: Ensemble, copies: slice) -> Goal:
        a, b = cayley_klein(ensemble.rotations(steps, problem.run).spinors[:, copies])
        b0 = ensemble.b0[copies]
        _, b = about_the_centre(a, b, b0, refocusing.duration, refocusing.centre)
        # b is j times the axis. Unlike half the phase of the echo, it needs no unwrapping.
        phases = np.angle(b / 1j) - 2 * np.pi * b0 * after_the_centre
        return Magnetisation(ensemble, problem.flip or 0.0, phases)

    return replace(control, start=start, inner_goal=goal)


def _paired(
    problem: PulseProblem, excitation: Waveforms, refocusing: Waveforms, echoes: int, limits: Limits
) -> SpinEcho:
    """With the one phase between the two that the descent left open, and the verifier's figures."""

    def simulated(waves: Waveforms) -> Simulation:
        return Simulation(waves, problem.voxels, True, problem.run)

    second = simulated(refocusing)
    lead, _ = cpmg_errors(simulated(excitation), second)
    turn = np.exp(-1j * lead)
    fit = replace(excitation.fit, excitation=turn * excitation.fit.excitation)
    excitation = replace(excitation, rf=turn * excitation.rf, fit=fit)

    first = simulated(excitation)
    train = echo_train(first, second, min(max(echoes, _JUDGED_ECHO), 4 * _JUDGED_ECHO))
    beside = [
        echo_train(first, second, _JUDGED_ECHO, offset)[-1].mean() for offset in (-_JUDGED_OFFSET, _JUDGED_OFFSET)
    ]
    return SpinEcho(
        excitation=excitation,
        refocusing=refocusing,
        echoes=echoes,
        limits=limits,
        train=train.mean(axis=1),
        echo=float(train[_JUDGED_ECHO - 1].mean()),
        low_echo=float(np.percentile(train[_JUDGED_ECHO - 1], 5)),
        off_resonant_echo=float(min(beside)),
        cpmg_error=math.degrees(cpmg_errors(first, second)[1]),
    )
