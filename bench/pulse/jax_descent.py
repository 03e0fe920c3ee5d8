"""python -m bench.pulse.jax_descent CASE.npz: the descent on exact rotations in JAX, on one core.

Prints its seconds without the compilation, its error, and its steps.
"""

import os
import sys
import time

import numpy as np
import scipy.optimize


def main(path):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    import jax
    import jax.numpy as jnp

    case = np.load(path)
    maps, places = jnp.asarray(case["maps"], jnp.complex64), jnp.asarray(case["places"].T, jnp.float32)
    (spokes, channels), peak, energy = case["weights"].shape, case["peak"], case["energy"]

    def parts(x):
        rows = x.reshape(spokes, -1)
        return rows[:, :channels] + 1j * rows[:, channels : 2 * channels], rows[:, 2 * channels :]

    def error(x):
        weights, k = parts(x)
        fields = (weights @ maps) * jnp.exp(2j * jnp.pi * (k @ places))
        half = jnp.sqrt(fields.real**2 + fields.imag**2 + 1e-12)
        cosines, tips = jnp.cos(half), fields * (jnp.sin(half) / half)
        a, b = cosines[0] + 0j, tips[0]
        for i in range(1, spokes):
            a, b = cosines[i] * a - tips[i].conj() * b, tips[i] * a + cosines[i] * b
        return jnp.mean((2 * jnp.arctan2(jnp.abs(b), jnp.abs(a)) / jnp.pi - 1) ** 2)

    def cost(x):
        squares = jnp.abs(parts(x)[0]) ** 2
        over = jnp.append(squares.ravel() / peak**2, squares.sum() / energy) - 1
        return error(x) + jnp.sum(jnp.maximum(over, 0) ** 2)

    step = jax.jit(jax.value_and_grad(cost))

    def evaluate(x):
        value, gradient = step(x.astype(np.float32))
        return float(value), np.asarray(gradient, float)

    start = np.hstack([case["weights"].real, case["weights"].imag, case["k"]]).ravel()
    evaluate(start)
    began = time.perf_counter()
    options = {"maxiter": 600, "ftol": 0, "gtol": 0}
    found = scipy.optimize.minimize(evaluate, start, jac=True, method="L-BFGS-B", options=options)
    print(time.perf_counter() - began, float(error(found.x)) ** 0.5, found.nit)


if __name__ == "__main__":
    main(sys.argv[1])
