"""Smooth waveforms at size, beside SciPy's L-BFGS with FINUFFT on the same objective."""

import finufft
import numpy as np
import pytest
import scipy.sparse.linalg

import msso_fast as mf
from bench.harness import lbfgs_until, seconds
from tests.pulse import physics
from tests.pulse.cases import living_head

DT = 1e-5
ROWS = {
    "8 channels, 64², 1,000 samples": (8, (64, 64), 1000),
    "16 channels, 64², 2,000 samples": (16, (64, 64), 2000),
    "8 channels, 64 × 64 × 48, 4,000 samples": (8, (64, 64, 48), 4000),
    "8 channels, 64², 1,000 samples, with b0": (8, (64, 64), 1000),
    "a slice of head_8ch with b0, 600 samples": (8, None, 600),
}


def case_of(name):
    """A box with soft edges, on a spiral or on shells."""
    channels, shape, samples = ROWS[name]
    if shape:
        head = mf.simulate.head(shape, channels)
        case = {"b1": head.b1, "mask": head.mask, "fov": head.fov, "b0": head.b0 if "b0" in name else None}
    else:
        case = living_head("head_8ch", 4)
    shape, left = case["mask"].shape, np.linspace(1, 0, samples + 1)
    if len(shape) == 2:
        turn = 2 * np.pi * samples / 80 * left
        k = 70 * left * np.array([np.cos(turn), np.sin(turn)])
    else:
        turn, tilt = 2 * np.pi * 60 * left, np.pi * 9 * left
        k = 40 * left * np.array([np.cos(turn) * np.sin(tilt), np.sin(turn) * np.sin(tilt), np.cos(tilt)])
    places = physics.pixel_positions(shape, case["fov"])
    target = np.prod(1 / (1 + np.exp((abs(places - 0.01) - 0.035) / 0.004)), axis=-1)
    return case | {"target": target, "gradient": np.diff(k).T / (mf.GAMMA_BAR * DT), "dt": DT}


def rival(b1, mask, fov, b0, target, gradient, dt):
    """Its cost, and its start from 60 steps of CG. It has two points for a sample, and time segments for b0.

    Its transforms are in single precision, as ours are.
    """
    channels, samples, count = len(b1), len(gradient), mask.sum()
    maps, data = b1[:, mask] / np.linalg.norm(b1[:, mask]), target[mask] / np.sqrt(count)
    ridge, smoothness = 1 / count, 10 / count
    moments = dt * np.column_stack([mf.GAMMA_BAR * gradient, np.ones(samples)])
    middles = np.cumsum(moments[::-1], axis=0)[::-1] - moments / 2
    *k, times = (
        np.stack([middles + side * moments / np.sqrt(12) for side in (-1, 1)], axis=1).reshape(2 * samples, -1).T
    )
    in_time, in_space = np.ones((1, 2 * samples)), np.ones((1, count))
    if b0 is not None:
        left, values, right = np.linalg.svd(np.exp(-2j * np.pi * np.outer(times[::20], b0[mask])), False)
        in_space = right[values > 1e-3 * values[0]]
        in_time = in_space.conj() @ np.exp(-2j * np.pi * np.outer(b0[mask], times))
    maps, in_time, in_space = (array.astype(np.complex64) for array in (maps, in_time, in_space))
    options = {"dtype": "complex64", "nthreads": 1, "upsampfac": 1.25}
    plans = [finufft.Plan(kind, mask.shape, channels, 1e-4, sign, **options) for kind, sign in ((1, -1), (2, 1))]
    for plan in plans:
        plan.setpts(*(2 * np.pi * np.array(k) * (np.asarray(fov) / np.array(mask.shape))[:, None]).astype(np.float32))
    images = np.zeros(b1.shape, np.complex64)

    def forward(u):
        terms, u = zip(in_time, in_space), u.astype(np.complex64)
        return sum(s * (maps * plans[0].execute(np.repeat(u, 2, axis=1) * t / 2)[:, mask]).sum(0) for t, s in terms)

    def adjoint(x):
        total, x = 0, x.astype(np.complex64)
        for t, s in zip(in_time, in_space):
            images[:, mask] = (maps * s).conj() * x
            total += plans[1].execute(images) * t.conj() / 2
        return total[:, ::2] + total[:, 1::2]

    def cost(flat):
        u = flat.view(complex).reshape(channels, -1)
        residual, sizes = forward(u) - data, abs(u) + 1e-300
        jumps = np.diff(sizes, prepend=0, append=0)
        slope = adjoint(residual) + (ridge - smoothness * np.diff(jumps) / sizes) * u
        value = np.vdot(residual, residual).real + ridge * flat @ flat + smoothness * (jumps**2).sum()
        return value, 2 * slope.ravel().view(float)

    def normal(flat):
        u = flat.reshape(channels, -1)
        return (adjoint(forward(u)) + ridge * u - smoothness * np.diff(u, 2, prepend=0, append=0)).ravel()

    operator = scipy.sparse.linalg.LinearOperator((channels * samples,) * 2, normal, dtype=complex)
    return cost, scipy.sparse.linalg.cg(operator, adjoint(data).ravel(), maxiter=60)[0].view(float)


@pytest.mark.filterwarnings("ignore:the design did not converge in 60 steps")
@pytest.mark.parametrize("name", ROWS)
def test_beside_lbfgs_with_a_nufft(bench, name):
    case, found = case_of(name), []
    if bench.quick and case["mask"].ndim == 3:
        pytest.skip("the volume takes minutes")
    volume = case["mask"].ndim == 3

    def design(**options):
        found.append(mf.design_waveform(**case, flip=5, scanner=mf.Scanner(max_rf=np.inf), **options))

    def cost_of(waves):
        return cost((waves.rf * np.sqrt(waves.fit.power) / np.linalg.norm(waves.rf)).ravel().view(float))[0]

    options = {"max_iter": 60} if volume else {}  # the rival would need most of an hour to converge
    bench.memory(f"Smooth waveform, {name}", lambda: design(**options), 200)
    ours = bench.race(lambda: design(**options), 1 if volume else 3)[0]
    (cost, start), costs = rival(**case), []
    reached = cost_of(found[0])
    theirs = min(
        seconds(lambda: costs.append(lbfgs_until(*rival(**case), reached, 1000))) for _ in range(3 - 2 * volume)
    )
    assert costs[0] <= 1.001 * reached, "the rival gave up before our cost, which is no win"
    lowest = costs[0] if volume else lbfgs_until(cost, start, 0, 1000)
    accuracy = "both stopped at the cost of our 60th step" if volume else f"cost {reached / lowest:.3f} of its lowest"
    bench.speed_up(
        f"Smooth waveform, {name}", ours, "L-BFGS with FINUFFT", theirs, 2, accuracy, reached <= 1.02 * lowest
    )
