"""The steps of a spokes design, from checked input to a `Pulse`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core import checks, linalg
from ..core.errors import warn_unconverged
from ..core.types import Array, ArrayLike
from ..kernels import Run
from ..sparse.problem import Problem
from ..sparse.solve import sparse_fits
from .grid import SpokeSystems
from .limits import Budget, Limits
from .model import SpokesModel
from .polish import polish, polish_within
from .region import Region, Subject
from .result import Pulse, budget_of
from .scanner import GAMMA_BAR
from .search import Search
from .timing import Timing

_LEAST_GAIN = 0.9  # share of its flip angle that a pulse must keep under the limits


@dataclass(frozen=True)
class Request:
    """The checked settings of `design_spokes`."""

    spokes: int
    free_phase: bool
    ridge: float | None
    method: str
    refine: bool
    grid: ArrayLike | None
    grid_step: ArrayLike | None
    starts: int
    seed: int
    timing: Timing
    limits: Limits
    flip: float | None


class Design:
    """A pulse in the making: its positions `k`, its `weights`, and the `pauses` after its spokes."""

    k: Array
    weights: Array
    pauses: Array

    def __init__(self, subjects: Sequence[Subject], request: Request, run: Run) -> None:
        self._subjects, self._request, self._run, self._timing = subjects, request, run, request.timing
        self._region = Region.inside(subjects)
        self._ridge = 1 / len(self._region) if request.ridge is None else request.ridge
        self._model = SpokesModel(self._region, self._ridge, request.free_phase, run)
        self._timed = bool(self._region.b0.any())  # the cost then depends on the order and the pauses
        self._history: list[float] = []
        self._converged = True

    def pulse(self) -> Pulse:
        """Run the whole design."""
        request, searching = self._request, self._request.refine and self._request.method == "auto"
        with self._run.stage(0.0, 0.1 if searching else 0.8):
            self._place("omp" if searching else request.method)
        if searching:
            with self._run.stage(0.1, 0.8):
                search = Search(self._model, self._delays(), request.starts, request.seed)
                self.k, self.weights = self._model.unpack(search.best(self._model.pack(self.k, self.weights)))
            self._arrange(reorder=not self._timed)
        self._settle(limited=False)
        while request.flip is not None and self._budget().loads(self.weights).max() > 1:
            if not (longer := self._timing.stretched(self._budget().peak(self.weights))):
                self._meet_limits(request.flip)
                break
            if self._timed:
                return Design(self._subjects, replace(request, timing=longer), self._run).pulse()
            self._timing = longer
            self._arrange(reorder=True)
        if not self._converged:
            warn_unconverged("the spokes design stopped before it converged; a larger ridge would help")
        return self._result()

    def _delays(self) -> Array:
        return self._timing.delays(self.pauses)

    def _budget(self) -> Budget:
        return budget_of(
            self._timing, self.pauses, self._request.limits, len(self._region.maps), self._request.flip or 0
        )

    def _place(self, method: str) -> None:
        """The paper's design: spokes from the grid, for the target's own phase."""
        request, region = self._request, self._region
        systems = SpokeSystems.of(self._subjects, region, request.grid, request.grid_step)
        count = checks.integer("spokes", request.spokes, 1, systems.shape[2])
        self.weights = np.zeros((count, systems.shape[0]), complex)
        if method == "fourier":
            chosen = systems.strongest(region.target, count)
        else:
            problem = Problem(systems, region.target, self._run, self._ridge * region.power * len(region))
            fit = sparse_fits(problem, [count], method)[0]
            chosen, self._converged = fit.support, fit.converged
            if len(chosen) < count:  # fewer spokes fit exactly: the others go nearest the centre, and stay silent
                nearest = np.argsort(linalg.norms(systems.k), kind="stable")
                chosen = np.append(chosen, nearest[~np.isin(nearest, chosen)])[:count]
            self.weights = fit.weights.T[chosen]
        self.k = systems.k[chosen]
        self._arrange(reorder=True, shift=False)
        if self._timed or method == "fourier":
            self.weights = region.best_weights(self.k, self._delays(), self._ridge)

    def _arrange(self, reorder: bool, shift: bool = True) -> None:
        """Shorten the pulse. With a free phase the last spoke moves to k = 0, and needs no blip back."""
        if reorder:
            order = self._timing.shortest_order(self.k, self._request.free_phase)
            self.k, self.weights = self.k[order], self.weights[order]
        if shift and self._request.free_phase:
            self.k = self.k - self.k[-1]
        self.pauses = self._timing.pauses(self.k)

    def _settle(self, limited: bool) -> None:
        """Descend until the blips fit into the pauses that the descent assumed."""
        request, model = self._request, self._model
        while limited or request.refine or request.free_phase:
            start, assumed = model.pack(self.k, self.weights), self.pauses
            if request.refine and not limited:
                pulse, converged = polish(model, start, self._delays(), self._history)
            else:
                budget = self._budget() if limited else None
                pulse, converged = polish_within(model, start, self._delays(), self._history, budget, request.refine)
            self._converged &= converged
            k, self.weights = model.unpack(pulse)
            self.k = k if request.refine else self.k
            self._arrange(reorder=not (self._timed or limited))
            if not (self._timed or limited):
                return
            self.pauses = np.maximum(self.pauses, assumed)
            if np.array_equal(self.pauses, assumed):
                return

    def _meet_limits(self, flip: float) -> None:
        refusal, gain = self._budget().refusal(self.weights, flip, self._timing.subpulse.duration), self._gain()
        self._settle(limited=True)
        self.weights = self.weights / math.sqrt(max(self._budget().loads(self.weights).max() * (1 + 1e-9), 1.0))
        if self._gain() < _LEAST_GAIN * gain:
            raise refusal

    def _gain(self) -> float:
        x = np.einsum("km,km->m", self._region.phasors(self.k, self._delays()), self.weights @ self._region.maps)
        return float(np.abs(x) @ np.abs(self._region.target))

    def _result(self) -> Pulse:
        request, region, subjects, weights = self._request, self._region, self._subjects, self.weights
        if request.free_phase:
            weights = weights * np.exp(-1j * np.angle(weights.flat[np.abs(weights).argmax()]))
        excitation = np.array([subject.excitation(self.k, weights, self._delays()) for subject in subjects])
        mask = np.array([subject.mask for subject in subjects])
        target = np.array([np.where(subject.mask, subject.target, 0) for subject in subjects])
        x = excitation[mask]
        error = linalg.energy(np.abs(x) - np.abs(region.target) if request.free_phase else x - region.target) / len(x)
        power = linalg.energy(weights) * region.power
        return Pulse(
            k=self.k,
            weights=weights,
            excitation=excitation,
            nrmse=math.sqrt(error / self._model.target_power),
            power=power,
            cost=error + self._ridge * power,
            delays=self._delays(),
            mask=mask,
            target=target,
            fov=subjects[0].fov,
            ridge=self._ridge,
            phase="free" if request.free_phase else "fixed",
            method=request.method,
            slice_thickness=self._timing.thickness,
            subpulse=self._timing.subpulse,
            scanner=self._timing.scanner,
            limits=request.limits,
            flip=request.flip,
            hz_per_unit=GAMMA_BAR * region.reach,
            converged=self._converged,
            history=np.array(self._history or [error + self._ridge * power]),
        )
