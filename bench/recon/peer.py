"""BART, on arrays with the coils first."""

import itertools
import os
import shutil
import subprocess

import numpy as np
import pytest

import msso_fast as mf
from bench.harness import seconds
from bench.recon.sources import whitened
from tests.recon.cases import magnitude_error

needs_bart = pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed; it is the Debian package bart")


def run_bart(command, folder, threads=1):
    environment = os.environ | {"OMP_NUM_THREADS": str(threads)}
    subprocess.run(["bart", *command.split()], cwd=folder, env=environment, check=True, capture_output=True)


class Bart:
    """2-D images lie on its axes 0 and 1. It gets the coils whitened as ours are."""

    def __init__(self, folder, kspace, truth, threads=1, coords=None, whiten=True):
        self._mixing = np.eye(len(kspace))
        if whiten:
            kspace, self._mixing = whitened(kspace, coords)
        self._folder, self._truth, self._threads, self._off_grid = folder, truth, threads, coords is not None
        last = np.moveaxis(kspace, 0, -1)
        if coords is not None:
            mf.save(folder / "t.cfl", np.pad(coords, [(0, 0), (0, 0), (0, 1)]).T)
            last = last.transpose(1, 0, 2)[None]
        mf.save(folder / "k.cfl", last if last.ndim == 4 else last[:, :, None])

    def __call__(self, command):
        run_bart(command, self._folder, self._threads)

    def calibrate(self, sets=1, centre=24):
        if self._off_grid:
            self(f"nufft -i -t -d {self._truth.shape[0]}:{self._truth.shape[1]}:1 t k coils")
            self("fft -u 3 coils grid")
        self(f"ecalib -m{sets} -r{centre} {'grid' if self._off_grid else 'k'} maps")

    def solve(self, prior, lam, steps=100, flags=""):
        regulariser = f"-R {prior}:{2**self._truth.ndim - 1}:0:{lam}"
        self(f"pics -S -i{steps} {flags} {regulariser} {'-e -t t' * self._off_grid} k maps image")

    def coil_images(self):
        """As the coils measured them."""
        sets = mf.load(self._folder / "image.cfl").reshape(*self._truth.shape, 1, -1, order="F")
        maps = mf.load(self._folder / "maps.cfl").reshape(*self._truth.shape, len(self._mixing), -1, order="F")
        return np.moveaxis((maps * sets).sum(axis=-1) @ np.linalg.pinv(self._mixing).T, -1, 0)

    def error(self):
        """Of its own image or of the coils' root sum of squares, whichever is better."""
        sets = mf.load(self._folder / "image.cfl").reshape(*self._truth.shape, -1, order="F")
        images = [np.linalg.norm(sets, axis=-1)]
        images += [np.linalg.norm(self.coil_images(), axis=0)] if self._truth.ndim == 2 else []
        return min(magnitude_error(image, self._truth) for image in images)

    def settings(self, weights):
        """(seconds, error, arguments of `solve`) for many steps and ADMM's settings, about each prior's best weight."""
        tried = []
        for prior, lam in weights.items():
            flags = [f"-C{inner} -u{rho}" for inner in (2, 3, 5) for rho in (0.02, 0.05, 0.2)] if prior == "T" else [""]
            for factor, flag in itertools.product((1, 2), flags):
                for steps in (10, 15, 20, 30, 50) if prior == "T" else (10, 15, 20, 25, 30, 40, 50, 70, 100):
                    arguments = prior, factor * lam, steps, flag
                    tried.append((seconds(lambda given=arguments: self.solve(*given)), self.error(), arguments))
        return tried

    def tuned(self, priors="TW", start=0.003, steps=100):
        """(error, seconds, prior, weight) at the best weight by the true error, searched in steps of 2.5."""
        tried = {}

        def error(prior, power):
            if (prior, power) not in tried:
                time = seconds(lambda: self.solve(prior, start * 2.5**power, steps))
                tried[prior, power] = (self.error(), time, prior, start * 2.5**power)
            return np.nan_to_num(tried[prior, power][0], nan=np.inf)

        for prior in priors:
            power = 0
            for step in (1, -1):
                while abs(power) < 5 and error(prior, power + step) < 0.995 * error(prior, power):
                    power += step
        return min(result for result in tried.values() if np.isfinite(result[0]))
