import itertools
import warnings

import pytest

import msso_fast as mf
from tests.problems import giraf_case, relative_error
from tests.recon.giraf import explicit


def to_the_error(name, **options):
    """A call that takes the fewest steps that reach an NMSE of 1e-4, and their number."""
    truth, mask, taps = giraf_case(name)

    def run(steps):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mf.ConvergenceWarning)
            return mf.giraf(truth * mask, mask, taps, noise=0, max_iter=steps, **options)

    steps = next(steps for steps in range(4, 21) if relative_error(run(steps).kspace, truth) ** 2 <= 1e-4)
    return lambda: run(steps), steps


@pytest.mark.parametrize("name", ["SL", "BRAIN"])
def test_beside_the_plain_formulation(bench, name):
    (fast, steps), (plain, its_steps) = to_the_error(name), to_the_error(name, backend="numpy", formulation="complex")
    ours, others = bench.race(fast, 3, plain=plain)
    bench.speed_up(
        f"GIRAF, {name}",
        ours,
        "complex form in NumPy",
        others["plain"],
        3,
        f"NMSE 1e-4 in {steps} steps, theirs {its_steps}",
    )
    truth, mask, taps = giraf_case(name)
    bench.memory(f"GIRAF, {name}", lambda: mf.giraf(truth * mask, mask, taps, noise=0), 400)


def test_beside_singular_value_thresholding(bench):
    """With the nuclear norm, thresholding stays at an NMSE of 0.05 here, so it gets the non-convex penalty too."""
    truth, mask, taps = giraf_case("PWC1")

    def thresholding(svd=True):
        iterates = explicit.singular_value_thresholding(truth, mask, taps, 0, threshold=2, shrink=0.9, svd=svd)
        return next(
            i for i, x in enumerate(itertools.islice(iterates, 200), 1) if relative_error(x, truth) ** 2 <= 1e-4
        )

    fast, steps = to_the_error("PWC1")
    ours, others = bench.race(fast, 5, 2, svd=thresholding, gram=lambda: thresholding(False))
    accuracy = f"NMSE 1e-4 in {steps} steps, theirs {thresholding()}"
    bench.speed_up("GIRAF, PWC1", ours, "singular value thresholding", min(others.values()), 50, accuracy)
