"""Each hot kernel beside the rate of GEMM or of memory, and what each instruction set, precision and thread brings."""

import importlib

import numpy as np
import pytest

from bench.harness import seconds, span
from msso_fast.core.linalg import aligned_zeros
from msso_fast.kernels import instruction_sets, reference

RNG = np.random.default_rng(0)


def filled(shape, dtype, size=1.0):
    values = size * RNG.random(shape)
    array = aligned_zeros(values.shape, dtype)
    array[...] = values
    return array


def spokes(dtype):
    pixels, channels, count = 8192, 16, 5
    pulse = filled((count, 2 * channels + 2), dtype)
    tile = 256 // dtype().itemsize
    tiles = filled((pixels // tile, 3 * channels + 5, tile), dtype)
    arguments = tiles, filled(channels, dtype), filled(count, dtype), True
    # For each spoke and pixel: 3 P multiply-adds forward, 3 P back, and about 33 for the phasor and the residual.
    return "spokes_cost", (*arguments, pulse, pulse.copy()), ("flops", 2 * pixels * count * (6 * channels + 33))


def rotations(dtype):
    pixels, channels, count = 4096, 8, 7
    pulse = filled((count, 2 * channels + 3), dtype, 0.1)
    tile = 256 // dtype().itemsize
    tiles = filled((pixels // tile, 3 * channels + 7, tile), dtype)
    arguments = tiles, filled(channels, dtype), filled(count, dtype), True, (filled(0, dtype), 1e-3, 1.0, 0.0)
    # For each spoke and pixel: 6 P multiply-adds for the fields, 37 for the phasor and its slope, 29 for the
    # sub-pulse, 18 for the rotation and 50 to undo it. The flip angle takes 40 for each pixel.
    flops = 2 * pixels * (count * (6 * channels + 134) + 40)
    return "rotation_cost", (*arguments, pulse, pulse.copy()), ("flops", flops)


def isochromats(dtype):
    voxels, channels, steps = 8192, 8, 100
    tile = 256 // dtype().itemsize
    tiles, rf = (
        filled((voxels // tile, 3 * channels + 4, tile), dtype),
        filled((steps, channels), np.result_type(dtype, 1j), 0.01),
    )
    return (tiles, rf, filled((steps, 4), dtype, 0.01)), voxels, channels, steps


def ensemble(dtype):
    shared, voxels, channels, steps = isochromats(dtype)
    # For each isochromat and step: 3 P multiply-adds for the field, and 34 for the angle and the rotation.
    return (
        "rotate_ensemble",
        (*shared, filled((4, 1, voxels), dtype)),
        ("flops", 2 * voxels * steps * (3 * channels + 34)),
    )


def adjoint(dtype):
    shared, voxels, channels, steps = isochromats(dtype)
    arguments = *shared, filled((3, 1, voxels), dtype), shared[1].copy(), shared[2].copy()
    return "ensemble_adjoint", arguments, ("flops", 2 * voxels * steps * (6 * channels + 48))


def bloch(dtype):
    voxels, channels, steps = 4096, 8, 300
    waves = filled((steps, channels), complex, 0.01), filled((steps, 4), dtype, 0.01)
    space = (
        filled((channels, voxels), complex),
        filled((4, voxels), dtype),
        filled(voxels, complex),
        filled(voxels, dtype),
    )
    return "simulate_bloch", (*waves, *space), ("flops", 2 * voxels * steps * (3 * channels + 29))


def diffusion(dtype):
    image, weights = filled((1, 512, 512), dtype), filled((2, 1, 512, 512), dtype)
    total = image.copy()
    return "add_diffusion", (weights, image, 1, total, 1.0, total), ("bytes", 5 * image.nbytes)


def split(dtype):
    image, state = filled((1, 512, 512), dtype), filled((2, 1, 512, 512), dtype)
    return "split_gradient", (image, 1, image.copy(), 1.0, state, image.copy()), ("bytes", 7 * image.nbytes)


def merge(dtype):
    image, state = filled((1, 512, 512), dtype), filled((2, 1, 512, 512), dtype)
    return "merge_gradient", (state, image, 1, image.copy()), ("bytes", 4 * image.nbytes)


def lifting(dtype):
    gram = filled((45**2, 45**2), dtype)
    return "lifted_gram", (*filled((2, 89, 89), float), gram), ("bytes", gram.nbytes // 2)


def gather(dtype):
    systems = filled((8, 712, 225), dtype)
    return "gather_blocks", (systems, np.arange(225), filled((225, 8, 712), dtype)), ("bytes", 2 * systems.nbytes)


def module(name):
    return importlib.import_module(f"msso_fast.kernels._{name.replace('neon', 'baseline')}")


@pytest.mark.parametrize(
    "case", [spokes, rotations, ensemble, adjoint, bloch, diffusion, split, merge, lifting, gather]
)
def test_kernel(bench, case):
    name, arguments, (unit, amount) = case(np.float64)

    def call(kernels, values=arguments, threads=1):
        return lambda: getattr(kernels, name)(*values, threads)

    best, square, source = (
        module(instruction_sets()[-1]),
        np.ones((512, 512)),
        np.ones(amount // 16 if unit == "bytes" else 1),
    )
    target = source.copy()
    limit = (lambda: square @ square) if unit == "flops" else lambda: np.copyto(target, source)
    ours, others = bench.race(call(best), 25, 10, limit=limit)
    if unit == "flops":
        bench.overhead(f"`{name}`", ours, "its operations at GEMM's rate", others["limit"] * amount / (2 * 512**3))
    else:
        bench.overhead(f"`{name}`", ours, "a copy with the same traffic", others["limit"])
    variants = {"NumPy": call(reference)} | {isa: call(module(isa)) for isa in instruction_sets()}
    variants |= {
        "single": None if case in (bloch, gather) else call(best, case(np.float32)[1]),
        "two threads": call(best, threads=2),
    }
    rounds = [{label: seconds(run, 3) for label, run in variants.items() if run} for _ in range(15)]  # they take turns
    times = {label: span(min(one[label] for one in rounds)) if run else "" for label, run in variants.items()}
    bench.row("variants", kernel=f"`{name}`", **times)
