"""msso recon."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import plot
from ..core.errors import InputError
from ..imaging import METHODS, ImageSeries
from ..io.formats import format_of
from ..io.raw import Reading
from ..io.raw.coords import UNITS
from ..kernels import Run
from ..recon import Reconstruction
from ..recon.l0.priors import PRIORS
from ..recon.scan.delay import checked_choice
from .guard import check_image_replaceable
from .job import Figures, Job, given_fields, option
from .journal import Journal

_OF_METHODS = ("real", "prior", "edges", "effort", "transform", "lam", "filter_size")
_MOST_PARTS = 64


@dataclass(frozen=True, kw_only=True)
class ReconJob(Job):
    """The options of `msso recon`."""

    example = "msso recon kspace.cfl --method l0 -o image.npy --plot image.png"
    single_array = True

    kspace: str = option(..., "FILE[:VARIABLE]", file="in", positional=True)
    output: str | None = option(
        None, "the image as .npy, .cfl or .nii, or the whole result as .npz, .mat or .h5", file="out"
    )
    method: str = option("l0", "what is minimised", choices=METHODS)
    mask: str | None = option(
        None, "FILE[:VARIABLE], VARIABLE or none; the default is the file's, or where k-space is not zero", file="in"
    )
    maps: str | None = option(None, "coil maps, as FILE[:VARIABLE]; the default estimates them", file="in")
    coords: str | None = option(None, "positions off the grid, as FILE[:VARIABLE]", file="in")
    seq: str | None = option(None, "the Pulseq file of a scan, which says where each sample lies", file="in")
    trust_seq: bool = option(False, "take that file even if the scan has the signature of another", bool)
    delay: str | None = option(
        None, "samples by which the gradients lag, or auto; 0 corrects nothing; the default corrects a plain one"
    )
    joint: bool = option(False, "for l0 and tv: the frames of a slice share one prior", bool)
    coords_unit: str | None = option(
        None, "the default goes by how far they reach; cycles are -0.5 to 0.5", choices=UNITS
    )
    shape: str | None = option(None, "of the image, such as 256x256, with --coords or for giraf to extrapolate to")
    axes: str | None = option(None, "the names of an array's axes, in order, such as coil,x,y,slice")
    coil_axis: str | None = option(None, "the axis of k-space that holds the coils, or none")
    centre: str | None = option(None, "where zero frequency is", choices=("middle", "corner"))
    slice: int | None = option(None, "only this one, counted from 0", int)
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
    magnitude: bool = option(False, "write the magnitude, which is what viewers show", bool)
    plot: str | None = option(None, "where to write a figure", file="out")

    def work(self, say: Journal, progress: bool) -> Figures:
        task = self._task(say)
        with Run("reconstruction", **self.execution(progress)) as run:
            result = task.joined(task.images(task.groups, run))
        return self._written(result, say)

    def parts(self) -> list[Any]:
        with self.journal() as say:
            task = self._task(say)
        groups = task.groups
        shares = np.array_split(np.arange(len(groups)), min(len(groups), _MOST_PARTS))
        return [(task.series.axes, [groups[number] for number in share]) for share in shares]

    def work_part(self, part: Any) -> Any:
        axes, groups = part
        with self.journal() as say, Run("reconstruction", **self.execution(False)) as run:
            return list(self._task(say, axes).images(groups, run)), say.entries()

    def join(self, outcomes: Iterable[Any]) -> Figures:
        with self.journal() as say:
            task = self._task(say)
            images = []
            for part, entries in outcomes:
                images += part
                say.include(entries)
            return self._written(task.joined(images), say) | say.entries()

    def _task(self, say: Journal, axes: str | None = None) -> ImageSeries:
        options = given_fields(self, _OF_METHODS)
        if not self.real:
            del options["real"]
        reading = Reading(
            mask=self.mask,
            maps=self.maps,
            coords=self.coords,
            coords_unit=self.coords_unit,
            shape=self._shape(),
            axes=axes or self.axes,
            coil_axis=self.coil_axis,
            centre=self.centre,
            seq=self.seq,
            trust_seq=self.trust_seq,
            delay=checked_choice(self.delay),
        )
        task = ImageSeries.opened(
            self.kspace, reading, self.slice, self.method, self.noise, options, False, self.joint, say
        )
        if self.output is None:
            return task
        output = Path(self.output).expanduser()
        images = task.series.slices * task.series.frame_count
        if not self.overwrite:
            check_image_replaceable(output, images * math.prod(task.series.shape))
        return dataclasses.replace(task, keep_kspace=format_of(output).container and images == 1)

    def _written(self, result: Reconstruction, say: Journal) -> Figures:
        if self.magnitude:
            result = dataclasses.replace(result, image=np.abs(result.image))
        settings = given_fields(self, ("method", "noise", *_OF_METHODS))
        self.store(dataclasses.replace(result, settings=settings), say)
        if self.plot:
            plot.reconstruction(result, self.plot)
            say.wrote(self.plot)
        figures = given_fields(result, ("method", "noise", "unexplained", "noise_share"))
        return figures | {"iterations": len(result.history), "converged": result.converged}

    def _shape(self) -> Any:
        if self.shape is None:
            return None
        sizes = self.shape.strip("[]").lower().replace(",", "x").split("x")
        if not all(size.strip().isdecimal() for size in sizes):
            raise InputError(f"--shape must be like 256x256, not {self.shape!r}")
        return tuple(map(int, sizes))
