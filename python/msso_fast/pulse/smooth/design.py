"""RF on a given gradient: its small-tip cost, and the descent on that without limits and within them."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from ...core import linalg
from ...core.errors import warn_unconverged
from ...core.types import Array
from ...kernels import Run, Stop
from ...magnitude.descent import descend as sweep
from ...magnitude.problem import Problem
from ...magnitude.quadratic import regularised_least_squares
from ..optimiser import Lagrangian, Round, lbfgs, minimise
from ..play.ensemble import Steps
from ..play.waveforms import Waveforms
from ..problem.objective import WaveformObjective, roughness
from ..problem.problem import PulseProblem
from ..verifier.refusal import beyond_limits
from ..verifier.verdict import LEAST_GAIN
from .encoding import Encoding, FastEncoding, StoredEncoding, Trajectory, quicker_form

_SMALL = 1 << 19  # entries of a matrix whose element-wise sweeps take only moments
_ROUNDING = 1e-2  # of |u| at zero, over its RMS
_MEMORY = 20  # steps that L-BFGS remembers
_WINDOW = 10  # steps over which the cost's change is judged
_LINEAR_STEPS = 20
_MOST_STEPS = 5000
_LIMITED_ROUNDS = 40
_LIMITED_STEPS = 100
_REST = 1e-3
_RHO = 0.5
_EXCESS = 3e-3


@dataclass(frozen=True)
class SmoothCost:
    """A function of u, which is (P, T)."""

    encoding: Encoding
    data: Array
    ridge: float
    smoothness: float

    def gain(self, u: Array) -> float:
        return float(np.vdot(self.data, self.encoding.excitation(u)).real) / linalg.energy(self.data)

    def __call__(self, u: Array, rounding: float) -> tuple[float, Array]:
        """The cost and its slope, with `|u|` rounded off at zero."""
        residual = self.encoding.excitation(u) - self.data
        jumps, jump_slope = roughness(u, rounding, axis=1)
        slope = 2 * (self.encoding.adjoint(residual) + self.ridge * u) + self.smoothness * jump_slope
        return linalg.energy(residual) + self.ridge * linalg.energy(u) + self.smoothness * jumps, slope


@dataclass(frozen=True)
class SmoothDesign:
    """`u` is the RF without its unit, as (P, T)."""

    problem: PulseProblem
    trajectory: Trajectory
    cost: SmoothCost
    u: Array
    history: list[float]
    converged: bool
    free_gain: float

    @property
    def dt(self) -> float:
        return self.trajectory.dt * self.trajectory.parts

    @property
    def rf_unit(self) -> float:
        problem = self.problem
        assert problem.flip is not None
        return problem.flip / (360 * problem.gamma_bar * self.dt * math.sqrt(problem.voxels.power))

    def waveforms(self) -> Waveforms:
        trajectory = self.trajectory
        return Waveforms(trajectory.played(self.rf_unit * self.u), trajectory.gradient, trajectory.dt)


def free_design(
    problem: PulseProblem, trajectory: Trajectory, smoothness: float, method: str, tol: float, max_iter: int | None
) -> SmoothDesign:
    """Without limits, so at any flip angle."""
    voxels, run = problem.voxels, problem.run
    shape = (len(voxels.maps), len(trajectory))
    data = voxels.target / math.sqrt(len(voxels))
    if method == "maco" or (method == "auto" and math.prod(shape) * len(voxels) <= _SMALL):
        stored = StoredEncoding(voxels, trajectory)
        cost = SmoothCost(stored, data, problem.ridge, smoothness)
        linear = Problem(stored.columns(), data, _penalty(shape, problem.ridge, smoothness), run)
        u, history, converged = sweep(linear, regularised_least_squares(linear), "maco", tol, max_iter)
    else:
        fast = FastEncoding(problem.subjects[0], voxels, trajectory, run.threads)
        cost = SmoothCost(quicker_form(fast, voxels, trajectory), data, problem.ridge, smoothness)
        u, history, converged = _descend(cost, fast.density(), tol, max_iter, run)
        if not converged:
            warn_unconverged(f"the design did not converge in {len(history) - 1} steps; raise max_iter or tol")
    u = u.reshape(shape)
    return SmoothDesign(problem, trajectory, cost, u, list(history), converged, cost.gain(u))


def within_limits(free: SmoothDesign) -> SmoothDesign:
    """Raises `Unmet` if that loses too much of the flip angle."""
    problem, cost = free.problem, free.cost
    duration = free.u.shape[1] * free.dt
    on_u = problem.budget(duration, np.array([free.rf_unit]), free.dt)
    if on_u.loads(free.u.T).max() <= 1:
        return free
    least_gain = LEAST_GAIN * free.free_gain
    gains = cost.encoding.adjoint(cost.data).conj() / linalg.energy(cost.data)  # of each sample
    by_all = on_u.largest_field(gains, 1).sum()
    by_means = np.linalg.norm(on_u.largest_field(gains, 1, peaks=False))
    if min(by_all, by_means) < least_gain:
        raise beyond_limits(problem, on_u, free.u.T, duration)

    variables = RfOnGradient(replace(free, u=on_u.held_to(free.u.T).T))
    objective = WaveformObjective(variables, variables.model, problem.budget(duration), problem.run)
    x = variables.start.copy()
    descent = minimise([Round(objective, _LIMITED_STEPS, _REST)] * _LIMITED_ROUNDS, x, Lagrangian(_RHO, _EXCESS))
    u = on_u.held_to(variables.waveform(x)[0].rf / free.rf_unit).T
    if cost.gain(u) < least_gain:
        raise beyond_limits(problem, on_u, free.u.T, duration)
    history = free.history + [value * linalg.energy(cost.data) for value in descent.costs]
    return replace(free, u=u, history=history, converged=free.converged and descent.converged)


class RfOnGradient:
    """Variables: the samples of RF, over the size of a design's. `model` is the small-tip cost of their steps."""

    def __init__(self, design: SmoothDesign) -> None:
        size = math.sqrt(linalg.energy(design.u))
        self._design = design
        self._unit = size * design.rf_unit
        self._rounding = _ROUNDING * size / math.sqrt(design.u.size)
        self._no_areas = np.zeros((design.u.shape[1], 0))
        self._durations = np.full(design.u.shape[1], design.dt)
        self.start = np.ascontiguousarray(design.u.T / size, complex).view(float).ravel()

    def waveform(self, x: Array) -> tuple[Steps, Array]:
        rf = self._unit * x.view(complex).reshape(len(self._durations), -1)
        return Steps(rf, self._no_areas, self._durations), self._no_areas

    def pull_back(self, x: Array, rf_slope: Array, area_slope: Array, share_slope: Array) -> Array:
        return np.ascontiguousarray(self._unit * rf_slope, complex).view(float).ravel()

    def model(self, steps: Steps) -> tuple[float, Array, Array]:
        cost, rf_unit = self._design.cost, self._design.rf_unit
        value, slope = cost(steps.rf.T / rf_unit, self._rounding)
        power = linalg.energy(cost.data)
        return value / power, slope.T / (power * rf_unit), self._no_areas


class _Rested(Exception):
    """Ends a descent from within its cost."""


def _descend(
    cost: SmoothCost, density: Array, tol: float, max_iter: int | None, run: Run
) -> tuple[Array, list[float], bool]:
    """From a rough design with a quadratic penalty. Returns u, the falling costs, and whether they came to rest.

    The cost curves more along samples that crowd in k-space, so each variable is scaled by the root of its `density`.
    """
    u = _quadratic_start(cost)
    unit, power = math.sqrt(linalg.energy(u)), linalg.energy(cost.data)
    if unit == 0:
        return u, [power], True
    scale = unit * np.sqrt(np.median(density) / density)
    rounding, history, best = _ROUNDING * unit / math.sqrt(u.size), [math.inf], u.copy()

    def watched(x: Array) -> tuple[float, Array]:
        trial = x.view(complex).reshape(u.shape)
        value, slope = cost(scale * trial, rounding)
        if value < history[-1]:
            history.append(value)
            best[...] = scale * trial
            if len(history) > _WINDOW + 1:
                change = (history[-1 - _WINDOW] / value - 1) / _WINDOW
                if change <= tol:
                    raise _Rested
                run.report(math.log(change) / math.log(tol) if 0 < tol < 1 else 0.0)
        return value / power, np.ascontiguousarray(scale / power * slope).view(float).ravel()

    try:
        start = (u / scale).view(float).ravel()
        converged = lbfgs(watched, start, max_iter or _MOST_STEPS, run, _MEMORY, 1e-9) is Stop.CONVERGED
    except _Rested:
        converged = True
    return best, history[1:], converged


def _quadratic_start(cost: SmoothCost) -> Array:
    """Conjugate gradients, with jumps in u penalised in the place of jumps in its magnitude."""
    residual = cost.encoding.adjoint(cost.data).astype(complex, order="C")
    u, direction, size = np.zeros_like(residual), residual.copy(), linalg.energy(residual)
    for _ in range(_LINEAR_STEPS):
        if size == 0:
            break
        product = cost.encoding.adjoint(cost.encoding.excitation(direction)) + cost.ridge * direction
        product -= cost.smoothness * np.diff(direction, 2, prepend=0, append=0)
        step = size / np.vdot(direction, product).real
        u += step * direction
        residual -= step * product
        size, last = linalg.energy(residual), size
        direction = residual + size / last * direction
    return u


def _penalty(shape: tuple[int, int], ridge: float, smoothness: float) -> Any:
    channels, samples = shape
    steps = scipy.sparse.eye(samples + 1, samples) - scipy.sparse.eye(samples + 1, samples, -1)
    one = scipy.sparse.vstack([math.sqrt(smoothness) * steps, math.sqrt(ridge) * scipy.sparse.eye(samples)])
    return scipy.sparse.csc_array(scipy.sparse.block_diag([one] * channels))
