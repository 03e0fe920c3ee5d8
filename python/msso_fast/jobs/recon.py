"""msso recon."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import plot
from ..core.errors import InputError
from ..core.types import Array
from ..io.raw import RawData, read_raw_data
from ..io.roles import Say
from ..recon import Reconstruction, coil_maps, giraf, homotopic_l0, total_variation, zero_filled
from ..recon.l0.priors import PRIORS
from ..recon.scan.fourier import centred
from .job import Figures, Job, option

# Each method, with the options that it takes.
_METHODS: dict[str, tuple[Callable[..., Reconstruction], set[str]]] = {
    "l0": (homotopic_l0, {"coords", "real", "noise", "prior", "edges", "transform", "effort"}),
    "tv": (total_variation, {"coords", "real", "noise", "lam", "transform"}),
    "giraf": (giraf, {"noise", "filter_size"}),
    "zero-filled": (zero_filled, {"coords", "real"}),
}


@dataclass(frozen=True, kw_only=True)
class ReconJob(Job):
    """Reconstruct an image from undersampled k-space."""

    example = "msso recon kspace.cfl --method l0 -o image.npy --plot image.png"
    single_array = True

    kspace: str = option(..., "FILE[:VARIABLE]", file="in", positional=True)
    output: str | None = option(
        None, "the image as .npy, .cfl or .nii, or the whole result as .npz, .mat or .h5", file="out"
    )
    method: str = option("l0", "what is minimised", choices=_METHODS)
    mask: str | None = option(
        None, "FILE[:VARIABLE], VARIABLE or none; the default is the file's, or where k-space is not zero", file="in"
    )
    maps: str | None = option(None, "coil maps, as FILE[:VARIABLE]; the default estimates them", file="in")
    coords: str | None = option(None, "positions off the grid, from -n/2 to n/2, as FILE[:VARIABLE]", file="in")
    shape: str | None = option(None, "of the image, such as 256x256, with --coords or for giraf to extrapolate to")
    coil_axis: str | None = option(None, "the axis of k-space that holds the coils, or none")
    centre: str | None = option(None, "where zero frequency is", choices=("middle", "corner"))
    slice: int | None = option(None, "of an ISMRMRD or BART file with several, counted from 0", int)
    noise: float | None = option(
        None, "standard deviation of one sample; 0 keeps the samples; the default estimates it", float
    )
    real: bool = option(False, "the image is real", bool)
    prior: str | None = option(None, "for l0", choices=PRIORS)
    edges: str | None = option(None, "for l0", choices=("auto", "sharp", "soft"))
    effort: float | None = option(None, "for l0; above 1, the continuation is slower", float)
    transform: str | None = option(None, "for l0 and tv: gradient, or a wavelet such as db4")
    lam: float | None = option(None, "for tv, relative to the peak of the zero-filled image", float)
    filter_size: int | None = option(None, "for giraf", int)
    plot: str | None = option(None, "where to write a figure", file="out")

    def work(self, say: Say, progress: bool) -> Figures:
        solver, takes = _METHODS[self.method]
        names = set.union(*(names for _, names in _METHODS.values()))
        given = {
            name: value for name in sorted(names) if (value := getattr(self, name)) is not None and value is not False
        }
        raw = read_raw_data(
            self.kspace, say, self.mask, self.maps, self.coords, self.coil_axis, self.centre, self.slice
        )
        given.pop("coords", None)
        given |= {} if raw.coords is None else {"coords": raw.coords}
        if unused := sorted(given.keys() - takes):
            raise InputError(f"--method {self.method} does not take --{unused[0].replace('_', '-')}")
        if "noise" in takes and self.lam is None:
            given.setdefault("noise", raw.noise)
        maps = raw.maps if raw.maps is not None or len(raw.kspace) == 1 else self._estimate_maps(raw, say, progress)
        kspace = raw.kspace[0] if maps is None else raw.kspace
        result = solver(kspace, raw.mask, maps=maps, shape=self._shape(), **given, **self.execution(progress))
        self.store(result, say)
        if self.plot:
            plot.reconstruction(result, self.plot)
            say(f"wrote {self.plot}")
        noise: Figures = {} if result.noise is None else {"noise": result.noise}
        return {"method": result.method, **noise, "iterations": len(result.history), "converged": result.converged}

    def _shape(self) -> Any:
        if self.shape is None:
            return None
        sizes = self.shape.strip("[]").lower().replace(",", "x").split("x")
        if not all(size.strip().isdecimal() for size in sizes):
            raise InputError(f"--shape must be like 256x256, not {self.shape!r}")
        return tuple(map(int, sizes))

    def _estimate_maps(self, raw: RawData, say: Say, progress: bool) -> Array:
        say("coil maps: estimated by ESPIRiT from the centre of k-space")
        if raw.coords is None:
            return coil_maps(raw.kspace, raw.mask, **self.execution(progress))
        images = np.array(
            [zero_filled(coil, raw.mask, coords=raw.coords, shape=self._shape()).image for coil in raw.kspace]
        )
        return coil_maps(centred(images, images.ndim - 1), **self.execution(progress))
