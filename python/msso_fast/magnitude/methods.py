"""MACO, MACO-LCQP and IQML (Björk and Stoica, sections 2 and 3). Each yields (x, cost) after every iteration."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from ..core import linalg
from ..core.nonnegative import minimise_quadratic
from ..core.types import Array
from .point import Point, phases_of
from .problem import Problem
from .quadratic import add_into, normal_matrix, regularised_least_squares

Iterates: TypeAlias = Iterator[tuple[Array, float]]

_REFRESH = 50  # iterations
_POWER_STEPS = 20


def cyclic(problem: Problem, x: Array, accelerate: bool) -> Iterates:
    """Sweep over the phases, then over the magnitudes."""
    if problem.operator:
        return majorised(problem, x, accelerate)
    # A sweep reads N² entries of the Gram matrix, or M N of A and works on each twice.
    point = Point(problem, x, gram=problem.dense and problem.count <= 1.5 * problem.length)
    return _alternate(point, point.sweep_magnitudes, accelerate)


def majorised(problem: Problem, x: Array, accelerate: bool) -> Iterates:
    """An operator shows no columns, so each sweep is on a bound that touches the misfit at the last point.

    The bound is `curvature · ‖x − aim‖²` plus a constant. Its curvature is raised until it holds along the step.
    """
    ahead = x
    cost = problem.cost(x)
    streak = 0  # of steps with momentum
    curvature = _curvature(problem, problem.correlate(problem.data))
    point = None
    while True:
        root = math.sqrt(curvature)
        aim = root * ahead + problem.correlate(problem.residual(ahead)) / root
        if point is None:
            identity = scipy.sparse.diags_array(np.full(len(x), root, x.dtype), format="csr")
            point = Point(Problem(identity, aim, problem.penalty, problem.run), x, gram=False)
        point.restart(ahead, aim)
        point.sweep_phases()
        point.sweep_magnitudes()
        new_cost = problem.cost(point.x)
        if new_cost > cost and streak:
            ahead = x
            streak = 0
        elif new_cost > cost and (needed := _curvature(problem, point.x - ahead)) > 1.01 * curvature:
            curvature = 1.5 * needed
            point = None
        else:
            streak += accelerate
            momentum = streak / (streak + 3)
            ahead = point.x + momentum * (point.x - x)
            x = point.x
            cost = new_cost
            yield x, cost


def _curvature(problem: Problem, direction: Array) -> float:
    """About the largest eigenvalue of `AᴴA`, by the power method."""
    value = 0.0
    for _ in range(_POWER_STEPS):
        if not (length := math.sqrt(linalg.energy(direction))):
            break
        direction = problem.correlate(problem.columns.T @ (direction / length))
        value = math.sqrt(linalg.energy(direction))
    return value or 1.0


def lcqp(problem: Problem, x: Array, accelerate: bool) -> Iterates:
    """Sweep over the phases, then solve for all magnitudes at once."""
    point = Point(problem, x, gram=True)
    normal = normal_matrix(problem.real_penalty)

    def solve_magnitudes() -> None:
        phases = point.phases
        hessian = np.empty(problem.gram.shape)
        for first in range(0, problem.count, 32):  # bands that stay in cache
            band = slice(first, first + 32)
            hessian[band] = (problem.gram[band] * phases.conj() * phases[band, None]).real
        add_into(hessian, normal)
        gradient = problem.real_penalty.T @ point.roughness - (phases.conj() * point.running).real
        with problem.run.threaded_blas(problem.count**3 / 6):
            point.magnitudes = minimise_quadratic(hessian, gradient, point.magnitudes)
        point.refresh()

    return _alternate(point, solve_magnitudes, accelerate)


def iqml(problem: Problem, x: Array, accelerate: bool) -> Iterates:
    """Hold the phases inside the penalty, and solve the quadratic problem. This need not lower the cost."""
    while True:
        x = regularised_least_squares(problem, phases_of(x))
        yield x, problem.cost(x)


def _alternate(point: Point, update_magnitudes: Callable[[], None], accelerate: bool) -> Iterates:
    """With `accelerate`, go on along the last change where that lowers the cost. The residual is linear in x, so
    trying costs no product."""
    last = None
    streak = 0
    for iteration in itertools.count(1):
        point.sweep_phases()
        update_magnitudes()
        x = point.x
        running = point.running.copy()
        if accelerate and last is not None:
            momentum = (streak + 1) / (streak + 4)
            last_x, last_running = last
            ahead = x + momentum * (x - last_x)
            moved = point.move_if_better(ahead, running + momentum * (running - last_running))
            streak = streak + 1 if moved else streak // 2
        last = x, running
        if iteration % _REFRESH == 0:
            point.refresh()
            last = None
        yield point.x, point.cost()


class Method(NamedTuple):
    """`limit` is the default of `max_iter`. A `monotone` method never raises the cost."""

    iterate: Callable[[Problem, Array, bool], Iterates]
    limit: int
    monotone: bool = True


METHODS = {"maco": Method(cyclic, 20_000), "lcqp": Method(lcqp, 2_000), "iqml": Method(iqml, 100, monotone=False)}
