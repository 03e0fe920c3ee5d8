"""Series whose frames share a prior, beside BART's joint priors tuned on the truth."""

import itertools

import numpy as np
import pytest

import msso_fast as mf
from bench.harness import seconds, span
from bench.recon.peer import needs_bart, run_bart
from tests.recon.cases import magnitude_error
from tests.recon.series import KEPT_BACK, SERIES, reconstructed

# Locally low rank in blocks of two sizes; differences between frames, alone and with those in space or with wavelets.
PRIORS = (
    "-b8 -R L:3:3:{0}",
    "-b4 -R L:3:3:{0}",
    "-R T:1024:0:{0}",
    "-R T:1027:0:{0}",
    "-R T:1024:0:{0} -R T:3:0:{1}",
    "-R W:3:1024:{0}",
)
CENTRES = "-r24", "-r24 -t0.01", "-r12 -k4", "-r8 -k3"  # a wide mean of changing contrast has ghosts


class JointBart:
    """Frames lie on its axis 10. Its maps come from their mean."""

    def __init__(self, folder, kspace, coords, truth):
        self._folder, self._truth, self._off_grid, self._coils = folder, truth, coords is not None, kspace.shape[1]
        last = kspace.transpose(2, 3, 1, 0)[:, :, None] if coords is None else kspace.transpose(3, 2, 1, 0)[None]
        mf.save(folder / "k.cfl", last.reshape(*last.shape[:4], *[1] * 6, -1))
        if coords is not None:
            paths = np.pad(coords, [(0, 0), (0, 0), (0, 0), (0, 1)]).T
            mf.save(folder / "t.cfl", paths.reshape(*paths.shape[:3], *[1] * 7, -1))
            mf.save(folder / "all_t.cfl", paths.reshape(*paths.shape[:2], -1))
            mf.save(folder / "all_k.cfl", last.swapaxes(3, 4).reshape(*last.shape[:2], -1, self._coils))
        mf.save(folder / "maps.cfl", np.ones(truth.shape[1:], np.complex64))
        self._centre = min(CENTRES, key=self._error_with_centre)

    def _error_with_centre(self, centre):
        self._centre = centre
        self.calibrate()
        return self.error(PRIORS[0], 0.002, 30)

    def calibrate(self):
        if self._coils == 1:
            return
        size = ":".join(map(str, self._truth.shape[1:]))
        mean = (
            [f"nufft -i -t -d {size}:1 all_t all_k coils", "fft -u 3 coils mean"]
            if self._off_grid
            else ["avg -w 1024 k mean"]
        )
        for command in (*mean, f"ecalib -m1 {self._centre} mean maps"):
            run_bart(command, self._folder)

    def error(self, prior, weight, steps):
        regulariser = prior.format(weight, weight / 5)
        run_bart(f"pics -S -e -i{steps} {regulariser} {'-t t' * self._off_grid} k maps image", self._folder)
        image = np.moveaxis(mf.load(self._folder / "image.cfl").squeeze(), -1, 0)
        return np.nan_to_num(magnitude_error(image, self._truth), nan=np.inf)

    def tuned(self):
        """(error, prior, weight). Each prior's weight is searched in steps of 2.5."""
        tried = {}

        def error(prior, power):
            if (prior, power) not in tried:
                tried[prior, power] = self.error(prior, 0.004 * 2.5**power, 100)
            return tried[prior, power]

        for prior in PRIORS:
            power = 0
            for step in (1, -1):
                while abs(power) < 5 and error(prior, power + step) < 0.99 * error(prior, power):
                    power += step
        prior, power = min(tried, key=tried.get)
        return tried[prior, power], prior, 0.004 * 2.5**power

    def quickest(self, prior, weight, goal):
        """The seconds of the fewest steps that give that error."""
        steps = itertools.chain((n for n in (10, 20, 30, 50, 70) if self.error(prior, weight, n) <= goal), [100])
        count = next(steps)
        return min(seconds(lambda: (self.calibrate(), self.error(prior, weight, count))) for _ in range(2))


@needs_bart
@pytest.mark.parametrize("name", SERIES)
def test_a_series_beside_tuned_bart(bench, name, tmp_path):
    case = SERIES[name]()
    bart = JointBart(tmp_path, *case)
    bart.calibrate()
    theirs, prior, weight = bart.tuned()
    alone = magnitude_error(reconstructed(*case), case[2])
    together = magnitude_error(reconstructed(*case, joint=True), case[2])
    ours = bench.race(lambda: reconstructed(*case, joint=True), 3)[0]
    their_time = bart.quickest(prior, weight, max(together, 1.03 * theirs))
    bench.row(
        "series",
        series=name + ", kept back" * (name in KEPT_BACK),
        frame_by_frame=f"{alone:.4f}",
        joint=f"{together:.4f}",
        BART_tuned=f"{theirs:.4f}",
        time=span(ours),
        its_time=span(their_time),
        target=bench.mark("1", together <= min(theirs, alone) and ours <= their_time),
    )
