"""A sub-pulse that is made for its use, and a slice of the thickness that was asked for.

A sinc is right only for small angles. Its shape, the weights and the positions are refined together on a Bloch
simulation through the slice. The slice-select gradient is then scaled until the width is right.
"""

import math
from dataclasses import replace

import numpy as np

from ...core import linalg
from ...core.types import Array
from ..hardware.subpulse import cosines
from ..parts.constraints import Constraints
from ..parts.descent import Objective
from ..parts.ensemble import Steps
from ..parts.purpose import Purpose
from .draft import Draft, SpokesProblem
from .probe import Probe
from .stages import fitted

_STEPS_PER_ZERO = 6  # of a sub-pulse, for each unit of its time-bandwidth product
_VOXELS = 1024
_ROUNDS, _STEPS = 4, 40
_RHO = 1.0
_ENVELOPE_UNIT = 0.3  # of the sub-pulse's mean; makes its coefficients about as stiff as the weights
_RIGHT_WIDTH = 2e-3  # relative
_MOST_SCALINGS = 4


def shaped(problem: SpokesProblem, draft: Draft, flip: float) -> Draft:
    """A sub-pulse that the user has shaped stays as it is."""
    request = problem.request
    if request.slab is None or request.subpulse.envelope is not None or request.subpulse.widening != 1:
        return draft
    if not (problem.large_tip or problem.use == "refocusing"):
        return draft
    draft = with_right_width(problem, draft, flip)
    return with_right_width(problem, _refined(problem, draft, flip), flip)


def _refined(problem: SpokesProblem, draft: Draft, flip: float) -> Draft:
    request, model, timing = problem.request, problem.model, draft.timing
    assert request.slab is not None
    purpose = Purpose(
        problem.use, flip, request.free_phase, model.b0_tolerance, request.slab.thickness, request.scanner.gamma_bar
    )
    region = replace(problem.region, positions=problem.region.positions - model.centre)
    variables = SpokesVariables(problem, draft, flip)
    duration = timing.length(draft.pauses) * timing.raster
    constraints = Constraints(request.scanner, request.limits, len(region.maps), duration, _RHO)
    random, x = np.random.default_rng(request.seed), variables.start.copy()
    for number in range(_ROUNDS):
        objective = Objective(variables, *purpose.sampled(region, _VOXELS, random), constraints, problem.run)
        objective.descend(x, _STEPS)
        constraints.update(*variables.waveform(x))
        problem.run.report((number + 1) / _ROUNDS)
    pulse, envelope = variables.parts(x)
    k, weights = model.unpack(pulse)
    timing = timing.with_subpulse(envelope=tuple(envelope))
    refined = replace(draft, k=k if request.refine else draft.k, weights=weights, timing=timing).shifted(problem)
    return fitted(problem, refined.retimed(problem, draft.blips), flip)


def with_right_width(problem: SpokesProblem, draft: Draft, flip: float) -> Draft:
    """A weaker gradient widens the slice in proportion, and changes nothing at its centre."""
    for _ in range(_MOST_SCALINGS):
        timing = draft.timing
        assert timing.slab is not None
        probe = Probe.sampled(problem.region, draft.k, draft.weights)
        ratio = timing.slab.thickness / probe.profile(timing, draft.pauses, flip, problem.use, problem.run).width
        if abs(ratio - 1) < _RIGHT_WIDTH:
            break
        # No gradient can be stronger than that of the shortest sub-pulse.
        ratio = max(ratio, min(timing.least_duration / timing.duration, 1.0))
        timing = timing.with_subpulse(widening=timing.subpulse.widening * ratio)
        if problem.request.duration and not timing.filling(problem.request.duration, draft.blips):
            break
        draft = fitted(problem, replace(draft, timing=timing).retimed(problem, draft.blips), flip)
    return draft


class SpokesVariables:
    """The spokes as `SpokesModel` packs them, and then the changes of their envelope.

    The steps are a prephaser, and for each spoke its sub-pulse and its pause. Blips must fit into those pauses.
    """

    def __init__(self, problem: SpokesProblem, draft: Draft, flip: float) -> None:
        self._model = model = problem.model
        timing, spokes, subpulse = draft.timing, len(draft.k), draft.timing.subpulse
        assert timing.slab is not None
        self._count = count = math.ceil(_STEPS_PER_ZERO * subpulse.time_bandwidth) // 2 * 2 + 1
        self._basis = cosines(math.ceil(subpulse.time_bandwidth) + 2, count)
        outline = subpulse.outline(count)
        self._envelope = np.linalg.lstsq(self._basis.T, outline / outline.mean(), rcond=None)[0]
        self._rf_unit = flip / (360 * timing.scanner.gamma_bar * timing.duration)
        self._move = problem.request.refine
        self._ridge = problem.ridge * problem.region.power / model.target_power
        self._power_weight = self._ridge / (self._rf_unit**2 * np.sum((outline / outline.mean()) ** 2))

        pulse = model.pack(draft.k, draft.weights)
        self._shape = pulse.shape
        self.start = np.append(pulse, np.zeros(len(self._basis)))
        law, room = timing.blip_law(draft.pauses, spokes, model.free_phase)
        self._per_cycle = np.divide(law, room**2, out=np.zeros(spokes), where=room > 0)[:, None]

        cycles = subpulse.cycles(timing.slab.thickness)
        signs = np.ones(spokes) if subpulse.flyback else (-1.0) ** np.arange(spokes)[::-1]
        select = np.zeros((spokes, count + 1))
        select[:, :count] = signs[:, None] * cycles / count
        select[:, count] = -(signs + np.append(signs[1:], 0)) * cycles / 2
        self._select = np.append(-signs[0] * cycles / 2, select)
        durations = np.column_stack([np.full((spokes, count), timing.duration / count), draft.pauses * timing.raster])
        self._durations = np.append(0, durations)

    def parts(self, x: Array) -> tuple[Array, Array]:
        """The packed spokes, and the envelope."""
        size = math.prod(self._shape)
        return x[:size].reshape(self._shape), self._envelope + _ENVELOPE_UNIT * x[size:]

    def waveform(self, x: Array) -> tuple[Steps, Array]:
        pulse, envelope = self.parts(x)
        outline = np.append(envelope @ self._basis, 0)
        outline *= self._rf_unit * self._count / outline.sum()
        drive = self._model.drive(pulse)
        rf = np.zeros((len(self._durations), drive.shape[1]), complex)
        rf[1:] = (drive[:, None] * outline[:, None]).reshape(-1, drive.shape[1])
        blips = np.diff(pulse[:, -2:] * self._model.k_unit, axis=0, append=0)
        areas = np.zeros((len(rf), 3))
        areas[:, 2] = self._select
        areas[self._count + 1 :: self._count + 1, :2] = blips
        return Steps(rf, areas, self._durations), blips * self._per_cycle

    def pull_back(self, x: Array, rf_slope: Array, area_slope: Array, share_slope: Array) -> Array:
        pulse, envelope = self.parts(x)
        outline, model = envelope @ self._basis, self._model
        scale = self._rf_unit / outline.mean()
        by_spoke = rf_slope[1:].reshape(len(pulse), self._count + 1, -1)[:, :-1]
        along_modes = (scale * outline) @ by_spoke @ model.modes.to_channels.conj().T
        along_outline = scale * np.einsum("ktp,kp->t", by_spoke, model.drive(pulse).conj()).real
        along_outline -= along_outline @ outline / outline.sum()
        along_blips = area_slope[self._count + 1 :: self._count + 1, :2] + share_slope * self._per_cycle
        along_positions = -np.diff(along_blips, axis=0, prepend=0) * model.k_unit * self._move
        along_pulse = np.hstack([along_modes.view(float), along_positions])
        return np.append(along_pulse, _ENVELOPE_UNIT * self._basis @ along_outline)

    def penalty(self, x: Array, steps: Steps) -> tuple[float, Array]:
        return self._power_weight * linalg.energy(steps.rf), 2 * self._power_weight * steps.rf
