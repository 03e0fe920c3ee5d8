"""python -m bench.pulse.jax_control CASE.npz SECONDS: L-BFGS on every sample of RF and gradient in JAX, on one core.

It starts from our kT-points or spokes, with our scaling of the variables. Unlike ours, it keeps one sample of the
voxels and one raster. It runs until it has our result on other voxels, or for that many seconds. It prints its seconds
without compilation and checks, its steps, its figure, and whether it met the goal.
"""

import os
import sys
import time

import numpy as np
import scipy.optimize

CHECK_EVERY = 10


def main(path, patience):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    import jax
    import jax.numpy as jnp

    case = dict(np.load(path))
    dt, count, refocuses = float(case["dt"]), len(case["k"]), bool(case["refocuses"])
    to_channels = jnp.asarray(case["to_channels"], jnp.complex64)
    driven, k_unit = case["modes"].shape, jnp.asarray(case["k_unit"], jnp.float32)

    def waveform(x):
        modes = x[: 2 * np.prod(driven)].reshape(*driven, 2)
        rf = jnp.pad((modes[..., 0] + 1j * modes[..., 1]) @ to_channels, [case["silent"].tolist(), (0, 0)])
        k = x[2 * np.prod(driven) :].reshape(count, 3) * k_unit
        return rf, jnp.pad(jnp.diff(k, axis=0), [(1, 1), (0, 0)])

    def spinors(rf, knots, maps, places):
        moments = np.pi * jnp.column_stack([(knots[1:] + knots[:-1]) / 2, jnp.full(count, dt)])

        def turn(state, step):
            (a, b), (across, moment) = state, step
            along = jnp.tensordot(moment, places, 1)
            length = jnp.sqrt(across.real**2 + across.imag**2 + along**2 + 1e-12)
            sinc = jnp.sin(length) / length
            alpha, beta = jnp.cos(length) + 1j * sinc * along, 1j * sinc * across
            return (alpha * a - beta.conj() * b, beta * a + alpha.conj() * b), None

        rest = jnp.ones(places.shape[1:], jnp.complex64)
        return jax.lax.scan(turn, (rest, 0 * rest), (rf @ maps, moments))[0]

    def miss(rf, knots, maps, places):
        a, b = spinors(rf, knots, maps, places)
        if not refocuses:
            return jnp.mean((2 * jnp.arctan2(jnp.abs(b), jnp.abs(a) + 1e-9) / np.pi - 1) ** 2)
        lost, turned = 1 - jnp.abs((b[:8] ** 2).mean(axis=0)), b.real**2 + b.imag**2
        leakage = 0.17 * turned[8:10].mean() + 8 * turned[10:16].mean() + 16 * turned[16:].mean()
        return jnp.mean(jnp.hypot(lost, 0.1) + 5 * lost**2) + leakage

    def measures(x, maps, places):
        """Of the RF once it is within its limits: the main figure, and whether every goal is met."""
        (rf, knots), goal = waveform(x), case["goal"]
        rf = rf / jnp.maximum(jnp.abs(rf) / 200, 1)
        rf = rf / jnp.sqrt(jnp.maximum(jnp.sum(jnp.abs(rf) ** 2) * dt / float(case["energy"]), 1))
        if not refocuses:
            error = jnp.sqrt(miss(rf, knots, maps, places))
            return error, error <= goal
        b = spinors(rf, knots, maps, places)[1]
        echo, turned = jnp.abs((b[:8] ** 2).mean(axis=0)).mean(), jnp.abs(b) ** 2
        far = (turned[16:] * jnp.abs(places[2, 16:]) / 5e-3).mean() * np.log(16)  # each place stands for its stretch
        stray = (1.25 * turned[10:16].mean() + far) / (0.5 * turned[:8].mean() + 0.25 * turned[8:10].mean())
        return echo, (echo >= goal) & (stray <= 0.05)

    def cost(x, maps, places):
        rf, knots = waveform(x)
        squares = rf.real**2 + rf.imag**2

        def excess(loads):
            return jnp.sum(jnp.maximum(loads - 1, 0) ** 2)

        slews = (jnp.diff(knots, axis=0) / float(case["steepest"])) ** 2
        penalty = excess(squares.sum() * dt / float(case["energy"])) + 30 * excess(squares / 200**2) / squares.size
        return miss(rf, knots, maps, places) + float(case["rho"]) / 2 * (penalty + 10 * excess(slews) / slews.size)

    def isochromats(name):
        return jnp.asarray(case[f"{name}_maps"], jnp.complex64), jnp.asarray(case[f"{name}_places"], jnp.float32)

    step, measure, seen, unseen = (
        jax.jit(jax.value_and_grad(cost)),
        jax.jit(measures),
        *map(isochromats, ("seen", "unseen")),
    )

    def evaluate(x):
        value, gradient = step(x.astype(np.float32), *seen)
        return float(value), np.asarray(gradient, float)

    state = {"steps": 0, "checking": 0.0, "figure": np.inf, "met": 0.0}

    def check(intermediate_result):
        state["steps"] += 1
        if state["steps"] % CHECK_EVERY == 0:
            paused = time.perf_counter()
            state["figure"], state["met"] = map(float, measure(intermediate_result.x.astype(np.float32), *unseen))
            state["checking"] += time.perf_counter() - paused
            if state["met"] or time.perf_counter() - began - state["checking"] > patience:
                raise StopIteration

    start = np.append(case["modes"].view(float), case["k"])
    evaluate(start)
    began = time.perf_counter()
    options = {"maxiter": 10**6, "maxfun": 10**6, "maxcor": 30, "ftol": 0, "gtol": 0}
    scipy.optimize.minimize(evaluate, start, jac=True, method="L-BFGS-B", options=options, callback=check)
    print(time.perf_counter() - began - state["checking"], state["steps"], state["figure"], state["met"])


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
