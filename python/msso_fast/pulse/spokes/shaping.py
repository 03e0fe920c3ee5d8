"""A sub-pulse that is made for its use, and a slice of the thickness that was asked for.

A sinc is right only for small angles. Its shape, the weights and the positions are refined together on a Bloch
simulation through the slice. The slice-select gradient is then scaled until the width is right.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...core.types import Array
from ...kernels import equal_amplitudes, equal_amplitudes_adjoint
from ..optimiser import Lagrangian, Round, minimise
from ..play.ensemble import Steps
from ..problem.goals import drawn_goal
from ..problem.objective import BlochModel, WaveformObjective
from ..verifier.verdict import axis_offset
from .costs import RHO
from .result import Probe
from .subpulse import cosines
from .variables import Draft

_STEPS_PER_ZERO = 6  # of a sub-pulse, for each unit of its time-bandwidth product
_VOXELS = 1024
_ROUNDS = 4
_STEPS = 40
_ENVELOPE_UNIT = 0.3  # of the sub-pulse's mean; makes its coefficients about as stiff as the weights
_RIGHT_WIDTH = 2e-3  # relative
_MOST_SCALINGS = 4


def shaped(draft: Draft) -> Draft:
    """A sub-pulse that the user has shaped stays as it is. kT-points are refined only for the axis of their echo."""
    problem, given = draft.problem, draft.spokes.subpulse
    is_demanding = problem.large_tip or problem.use == "refocusing" or problem.suppress is not None
    is_sinc = given.envelope is None and given.widening == 1
    if problem.slab is None and problem.sets_axis:
        draft = _refined(draft)
    elif problem.slab is not None and is_sinc and is_demanding:
        draft = with_right_width(_refined(with_right_width(draft)))
    if problem.sets_axis:
        draft = replace(draft, weights=draft.weights * np.exp(-1j * axis_offset(problem, draft.waveforms())))
    return draft


def _refined(draft: Draft) -> Draft:
    problem = draft.problem
    variables = ShapedSpokes(draft)
    budget = problem.budget(draft.duration)
    random = np.random.default_rng(problem.seed)
    centre = np.pad(draft.spokes.packing.centre, (0, 3 - draft.k.shape[1]))

    def rounds() -> Iterator[Round]:
        for number in range(_ROUNDS):
            region = problem.isochromats(_VOXELS, random)
            region = replace(region, positions=region.positions - centre)
            # An envelope of a few cosines cannot reach beyond its side lobes.
            model = BlochModel(*drawn_goal(problem, region, 0.0, random), variables.ridge, problem.run)
            yield Round(WaveformObjective(variables, model, budget, problem.run), _STEPS)
            problem.run.report((number + 1) / _ROUNDS)

    x = variables.start.copy()
    minimise(rounds(), x, Lagrangian(RHO, growth=1.0))
    pulse, envelope = variables.parts(x)
    refined = draft.unpacked(pulse)
    if problem.slab is not None:
        refined = replace(refined, timing=draft.timing.with_subpulse(envelope=tuple(envelope)))
    return refined.shifted().retimed(draft.blips).turned_down()


def with_right_width(draft: Draft) -> Draft:
    """A weaker gradient widens the slice in proportion, and changes nothing at its centre."""
    problem = draft.problem
    assert problem.slab is not None and problem.flip is not None
    for _ in range(_MOST_SCALINGS):
        timing = draft.timing
        probe = Probe.of(problem.region, draft.k, draft.weights)
        ratio = (
            problem.slab.thickness / probe.profile(timing, draft.pauses, problem.flip, problem.use, problem.run).width
        )
        if abs(ratio - 1) < _RIGHT_WIDTH:
            break
        # No gradient can be stronger than that of the shortest sub-pulse.
        ratio = max(ratio, min(timing.least_duration / timing.duration, 1.0))
        timing = timing.with_subpulse(widening=timing.subpulse.widening * ratio)
        if draft.spokes.fitting(timing, draft.blips) is None:
            break
        draft = replace(draft, timing=timing).retimed(draft.blips).turned_down()
    return draft


class ShapedSpokes:
    """Variables: the spokes as they are packed, and then the changes of their envelope.

    The steps are a prephaser, and for each spoke its sub-pulse and its pause. Blips must fit into those pauses.
    """

    def __init__(self, draft: Draft) -> None:
        problem, timing, subpulse = draft.problem, draft.timing, draft.timing.subpulse
        assert problem.flip is not None
        self._packing = draft.spokes.packing
        self._move = draft.spokes.move
        if timing.slab is None:
            count, cycles = 1, 0.0
            self._basis = np.ones((1, 1))
        else:
            count = math.ceil(_STEPS_PER_ZERO * subpulse.time_bandwidth) // 2 * 2 + 1
            cycles = subpulse.cycles(timing.slab.thickness)
            self._basis = cosines(math.ceil(subpulse.time_bandwidth) + 2, count)
        self._count = count
        outline = subpulse.outline(count)
        outline = outline / outline.mean()
        self._envelope = np.linalg.lstsq(self._basis.T, outline, rcond=None)[0]
        self._rf_unit = problem.flip / (360 * problem.gamma_bar * timing.duration)
        unit_energy = self._rf_unit**2 * np.mean(outline**2) * timing.duration
        self.ridge = problem.ridge * problem.region.power / (problem.target_power * unit_energy)

        pulse = draft.packed()
        spokes = len(pulse)
        self._shape = pulse.shape
        self.start = np.append(pulse, np.zeros(len(self._basis)))
        law, room = timing.blip_law(draft.pauses, problem.free_phase)
        self._per_cycle = np.divide(law, room**2, out=np.zeros(spokes), where=room > 0)[:, None]

        signs = np.ones(spokes) if subpulse.flyback else (-1.0) ** np.arange(spokes)[::-1]
        select = np.zeros((spokes, count + 1))
        select[:, :count] = signs[:, None] * cycles / count
        select[:, count] = -(signs + np.append(signs[1:], 0)) * cycles / 2
        self._select = np.append(-signs[0] * cycles / 2, select)
        durations = np.column_stack([np.full((spokes, count), timing.duration / count), draft.pauses * timing.raster])
        self._durations = np.append(draft.duration - durations.sum(), durations)
        self._pauses = slice(count + 1, None, count + 1)

    def parts(self, x: Array) -> tuple[Array, Array]:
        """The packed spokes, and the envelope."""
        size = math.prod(self._shape)
        pulse = x[:size].reshape(self._shape)
        if self._packing.phase_only:
            pulse = equal_amplitudes(pulse, self._shape[1] - self._packing.axes)
        return pulse, self._envelope + _ENVELOPE_UNIT * x[size:]

    def waveform(self, x: Array) -> tuple[Steps, Array]:
        pulse, envelope = self.parts(x)
        axes = self._packing.axes
        outline = np.append(envelope @ self._basis, 0)
        outline *= self._rf_unit * self._count / outline.sum()
        drive = self._packing.drive(pulse)
        rf = np.zeros((len(self._durations), drive.shape[1]), complex)
        rf[1:] = (drive[:, None] * outline[:, None]).reshape(-1, drive.shape[1])
        blips = np.diff(pulse[:, -axes:] * self._packing.k_unit, axis=0, append=0)
        areas = np.zeros((len(rf), 3))
        areas[:, 2] = self._select
        areas[self._pauses, :axes] = blips
        return Steps(rf, areas, self._durations), blips * self._per_cycle

    def pull_back(self, x: Array, rf_slope: Array, area_slope: Array, share_slope: Array) -> Array:
        pulse, envelope = self.parts(x)
        packing = self._packing
        outline = envelope @ self._basis
        scale = self._rf_unit / outline.mean()
        by_spoke = rf_slope[1:].reshape(len(pulse), self._count + 1, -1)[:, :-1]
        along_modes = (scale * outline) @ by_spoke @ packing.modes.to_channels.conj().T
        along_outline = scale * np.einsum("ktp,kp->t", by_spoke, packing.drive(pulse).conj()).real
        along_outline -= along_outline @ outline / outline.sum()
        along_blips = area_slope[self._pauses, : packing.axes] + share_slope * self._per_cycle
        along_positions = -np.diff(along_blips, axis=0, prepend=0) * packing.k_unit
        along_pulse = np.hstack([along_modes.view(float), along_positions if self._move else 0 * along_positions])
        if packing.phase_only:
            unequal = x[: pulse.size].reshape(pulse.shape)
            along_pulse = equal_amplitudes_adjoint(unequal, along_pulse, pulse.shape[1] - packing.axes)
        return np.append(along_pulse, _ENVELOPE_UNIT * self._basis @ along_outline)
