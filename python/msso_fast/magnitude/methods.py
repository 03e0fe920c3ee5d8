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
    ahead, cost, streak = x, problem.cost(x), 0
    curvature, point = _curvature(problem, problem.correlate(problem.data)), None
    while True:
        root = math.sqrt(curvature)
        aim = root * ahead + problem.correlate(problem.residual(ahead)) / root
        if point is None:
            identity = scipy.sparse.diags_array(np.full(len(x), root, x.dtype), format="csr")
            point = Point(Problem(identity, aim, problem.penalty, problem.run), x, gram=False)
        point.restart(ahead, aim)
        point.sweep_phases()
        point.sweep_magnitudes()
        if (lower := problem.cost(point.x)) > cost and streak:
            ahead, streak = x, 0
        elif lower > cost and (needed := _curvature(problem, point.x - ahead)) > 1.01 * curvature:
            curvature, point = 1.5 * needed, None
        else:
            streak += accelerate
            ahead = point.x + streak / (streak + 3) * (point.x - x)
            x, cost = point.x, lower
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
    point, normal = Point(problem, x, gram=True), normal_matrix(problem.real_penalty)

    def solve_magnitudes() -> None:
        phases, hessian = point.phases, np.empty(problem.gram.shape)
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
    last, streak = None, 0
    for iteration in itertools.count(1):
        point.sweep_phases()
        update_magnitudes()
        x, running = point.x, point.running.copy()
        if accelerate and last is not None:
            momentum = (streak + 1) / (streak + 4)
            moved = point.move_if_better(x + momentum * (x - last[0]), running + momentum * (running - last[1]))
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
