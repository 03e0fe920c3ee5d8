"""A spokes design, from checked input to a `Pulse`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core import linalg, memory
from ...core.errors import warn_unconverged
from ...kernels import Run
from ..maps.subject import Subject
from ..play.error import flip_angles, played_nrmse
from ..play.plausibility import check_scales
from .draft import Draft, Task
from .probe import Probe
from .refusal import refusal
from .request import Request
from .result import Pulse
from .stages import as_played, stretched, unlimited, within_limits


def design(subjects: Sequence[Subject], request: Request, run: Run) -> Pulse:
    """Run the whole design."""
    memory.require(150.0 * sum(len(s.b1) * np.count_nonzero(s.mask) for s in subjects), "the design")
    task = Task.of(subjects, request, run)
    if request.flip is not None:
        check_scales(task.region, request.scanner, request.flip)
    with run.stage(0.0, 1.0 if request.flip is None else 0.6):
        free = unlimited(task, request.timing())
    if request.flip is None:
        return finished(task, free)
    with run.stage(0.6, 0.8):
        limited = within_limits(task, stretched(task, free, request.flip), request.flip)
    if limited is None:
        raise refusal(task, free, request.flip)
    return finished(task, as_played(task, limited, request.flip))


def finished(task: Task, draft: Draft) -> Pulse:
    """The result. Its maps have a first axis of subjects."""
    request, region, subjects = task.request, task.region, task.subjects
    if not draft.converged:
        warn_unconverged("the spokes design stopped before it converged; a larger ridge would help")
    if request.free_phase:
        strongest = draft.weights.flat[np.abs(draft.weights).argmax()]
        draft = replace(draft, weights=draft.weights * np.exp(-1j * np.angle(strongest)))
    excitation = np.array([subject.excitation(draft.k, draft.weights, draft.delays) for subject in subjects])
    mask = np.array([subject.mask for subject in subjects])
    angles = None
    if request.flip is None:
        x = excitation[mask]
        miss = np.abs(x) - np.abs(region.target) if request.free_phase else x - region.target
        nrmse = math.sqrt(linalg.energy(miss) / linalg.energy(region.target))
    else:
        mxy, mz = Probe.of(region, draft.k, draft.weights).simulate(draft.timing, draft.pauses, request.flip, task.run)
        nrmse = played_nrmse(mxy, mz, region.target, request.flip, request.free_phase)
        angles = np.zeros(mask.shape)
        angles[mask] = flip_angles(mxy, mz)
    power = linalg.energy(draft.weights) * region.power
    cost = nrmse**2 * task.model.target_power + task.ridge * power
    grid = subjects[0].grid
    return Pulse(
        k=draft.k if grid.geometry is None else draft.k @ grid.axes,
        weights=draft.weights,
        excitation=excitation,
        nrmse=nrmse,
        power=power,
        cost=cost,
        delays=draft.delays,
        mask=mask,
        target=np.array([np.where(subject.mask, subject.target, 0) for subject in subjects]),
        fov=grid.fov,
        ridge=task.ridge,
        phase="free" if request.free_phase else "fixed",
        method=request.method,
        slice_thickness=None if request.slab is None else request.slab.thickness,
        subpulse=draft.timing.subpulse,
        scanner=request.scanner,
        limits=request.limits,
        flip=request.flip,
        hz_per_unit=request.scanner.hz_per_unit or request.scanner.gamma_bar * region.reach,
        converged=draft.converged,
        history=np.array(draft.history or [cost]),
        geometry=grid.geometry,
        slab=request.slab,
        flip_angles=angles,
        left_out=sum(subject.left_out for subject in subjects),
        probe=Probe.sampled(region, draft.k, draft.weights),
    )
