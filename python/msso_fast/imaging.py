"""From raw data to every image in it."""

import dataclasses
import inspect
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .core import checks, memory, slips
from .core.arguments import nearest, spelt
from .core.errors import InputError, warn
from .core.fourier import resized
from .core.results import records_settings
from .core.types import Array, ArrayLike
from .io.files import PathLike
from .io.raw import Reading, Series, open_series
from .io.roles import Say
from .kernels import Progress, Run
from .recon import Reconstruction
from .recon.giraf.method import Giraf
from .recon.joint import JointPrior
from .recon.l0.method import HomotopicL0
from .recon.pipeline import Method, reconstruct_frames, reconstruct_one
from .recon.scan.delay import checked_choice
from .recon.total_variation import LAM_OR_NOISE, TotalVariation
from .recon.zero_filled import ZeroFilled

METHODS: dict[str, Any] = {"l0": HomotopicL0, "tv": TotalVariation, "giraf": Giraf, "zero-filled": ZeroFilled}

_JOINT_PIXELS = 1 << 22  # of the frames that share a prior; each takes about 200 bytes
_JOINT_FRAMES = 4, 32
_SECONDS_FOR_A_VOXEL = 5e-6


@records_settings
def reconstruct(
    kspace: ArrayLike | PathLike,
    method: str = "l0",
    *,
    mask: ArrayLike | PathLike | None = None,
    maps: ArrayLike | PathLike | None = None,
    coords: ArrayLike | PathLike | None = None,
    coords_unit: str | None = None,
    seq: PathLike | None = None,
    trust_seq: bool = False,
    delay: float | str | None = None,
    joint: bool = False,
    shape: tuple[int, ...] | None = None,
    axes: str | Sequence[str] | None = None,
    centre: str | None = None,
    slice: int | None = None,
    noise: float | None = None,
    keep_kspace: bool = False,
    backend: str = "native",
    threads: int | None = None,
    progress: Progress = False,
    **options: Any,
) -> Reconstruction:
    """Reconstruct every slice and frame of a file or an array, as `msso recon` does.

    For each image, whiten and compress the coils, find their maps, and minimise the objective of the method. The
    image is `(nx, ny[, nz][, slices][, frames])`. Its magnitude is weighted like the root sum of squares of the coils
    as they were measured, unless `maps` are given.

    Args:
        kspace: An array, or "FILE[:VARIABLE]".
        method: "l0", "tv" or "giraf", or "zero-filled" for the root sum of squares of the zero-filled coils.
        mask: Of points or of lines. The default is the file's, or where k-space is not zero.
        maps: Coil maps, in one set or two. The default estimates them.
        coords: Positions off the grid, with an axis for x, y[, z], or as kx + j ky.
        coords_unit: "grid", "cycles" (-0.5 to 0.5) or "radians". The default goes by how far they reach.
        seq: The Pulseq file of a twix or ISMRMRD scan. It says where each sample lies, and what is an echo, a slice
            or a repetition.
        trust_seq: Take that file even if the scan has the signature of another.
        delay: Samples by which the gradients lag the readout; "auto" estimates that from opposite readouts, and 0
            corrects nothing. The default corrects what such readouts make plain, as in EPI or radial scans.
        joint: The frames of each slice share one prior, across space and frames. For "l0" and "tv".
        shape: Of the image, with `coords`. On the grid, a larger one, to which k-space is extrapolated.
        axes: The names of an array's axes, such as "coil,x,y,slice". The default is from the format or the data.
        centre: "middle", or "corner" if zero frequency is at index 0.
        slice: Only this one, counted from 0 in the order of the file.
        noise: The standard deviation of one complex sample. The default is from noise scans, or else from the data.
        keep_kspace: Also give the k-space of each coil, with what was not sampled filled in.
        backend: "native" or "numpy".
        threads: The default is every core.
        progress: True for a bar, or a function of the fraction done.
        **options: Those of `homotopic_l0`, `total_variation`, `giraf` or `zero_filled`, such as `real` or `lam`.

    Returns:
        Every image, with the names of its axes and, if the file says, its place.

    Raises:
        InputError: An argument or the file cannot be used.

    Examples:
        >>> truth = mf.simulate.shepp_logan((32, 32))
        >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(truth), norm="ortho"))
        >>> kspace *= mf.simulate.variable_density((32, 32), 0.6)
        >>> mf.reconstruct(kspace).image.shape
        (32, 32)
    """
    reading = Reading(
        mask, maps, coords, coords_unit, shape, axes, None, centre, seq, bool(trust_seq), checked_choice(delay)
    )
    with Run("reconstruction", backend, threads, progress) as run:
        task = ImageSeries.opened(
            kspace, reading, slice, method, noise, options, keep_kspace, bool(joint), _say_nothing
        )
        return task.joined(task.images(task.groups, run))


def _say_nothing(_: str) -> None:
    pass


def _checked_method(name: str, options: dict[str, Any], noise: float | None) -> Any:
    kind = METHODS[checks.choice("method", name, METHODS)]
    takes = {field.name for field in dataclasses.fields(kind)} - {"grid"}
    unused = sorted(options.keys() - takes)
    if noise is not None and kind is ZeroFilled:
        unused.append("noise")
    if unused:
        others = (takes | set(inspect.signature(reconstruct).parameters)) - {unused[0]}
        raise InputError(
            f"reconstruct with {spelt('method', name)} does not take {spelt(unused[0])}{nearest(unused[0], others)}"
        )
    if noise is not None and options.get("lam") is not None:
        raise InputError(LAM_OR_NOISE)
    return kind(**options)


@dataclass(frozen=True)
class ImageSeries:
    """A series and a method. Its images are counted with the frames of a slice together, and done in groups."""

    series: Series
    method: Method
    noise: float | None
    keep_kspace: bool
    prior: JointPrior | None  # that the frames share
    say: Say

    @classmethod
    def opened(
        cls,
        source: Any,
        reading: Reading,
        index: int | None,
        name: str,
        noise: float | None,
        options: dict[str, Any],
        keep_kspace: bool,
        joint: bool,
        say: Say,
    ) -> Self:
        method = _checked_method(name, options, noise)
        if joint and not isinstance(method, HomotopicL0 | TotalVariation):
            raise InputError(
                f"{spelt('joint', True)} needs {spelt('method', 'l0')} or {spelt('method', 'tv')}, not {name}"
            )
        prior = method.across_frames() if joint else None
        series = open_series(source, reading, say)
        series = series.in_spatial_order() if index is None else series.only(index)
        say(series.description)
        if joint and series.frame_count == 1:
            raise InputError(
                f"{spelt('joint', True)} needs several frames, but there is one; "
                f'name their axis "frame" in {spelt("axes")}'
            )
        if not joint and say is not _say_nothing and series.varies_its_sampling():
            say(
                "the frames have other samples, but each is reconstructed alone; "
                f"{spelt('joint', True)} lets them help each other"
            )
        voxels = math.prod(series.shape) * series.slices * series.frame_count
        memory.require(8.0 * voxels, "the images")
        if not isinstance(method, ZeroFilled):
            seconds = _SECONDS_FOR_A_VOXEL * voxels * getattr(method, "effort", 1.0)
            slips.check_work(
                seconds, f"reconstructing {voxels:,} voxels", f"{spelt('method', 'zero-filled')} is a quick look"
            )
        return cls(series, method, noise, keep_kspace, prior, say)

    @property
    def groups(self) -> list[tuple[int, list[int]]]:
        """A slice, and those of its frames that are reconstructed together."""
        frames = self.series.frame_count
        size = 1
        if self.prior is not None:
            size = int(np.clip(_JOINT_PIXELS // math.prod(self.series.shape), *_JOINT_FRAMES))
        windows = np.array_split(np.arange(frames), math.ceil(frames / size))
        return [(index, window.tolist()) for index in range(self.series.slices) for window in windows]

    def images(self, groups: Sequence[tuple[int, list[int]]], run: Run) -> Iterator[Reconstruction | None]:
        """None stands for an image without samples."""
        said: set[str] = set()

        def say_once(line: str) -> None:
            if line not in said:
                said.add(line)
                self.say(line)

        def of_group(group: tuple[int, list[int]], share: Run) -> list[Reconstruction | None]:
            index, frames = group
            loaded = {frame: self._measurement(index, frame) for frame in frames}
            loaded = {frame: found for frame, found in loaded.items() if found is not None}
            order = list(loaded)
            if self.prior is not None and len(loaded) > 1:
                given = list(loaded.values())
                results = reconstruct_frames(given, self.method, self.prior, self.keep_kspace, share, say_once)
            else:  # handed over, so that the samples of all coils can be freed once they are compressed
                results = [
                    reconstruct_one(loaded.pop(n), self.method, self.keep_kspace, share, say_once) for n in order
                ]
            by_frame = dict(zip(order, results))
            return [by_frame.get(frame) for frame in frames]

        return itertools.chain.from_iterable(run.each(of_group, groups))

    def _measurement(self, index: int, frame: int) -> Any:
        found = self.series.load(index, frame)
        if found is None or not found.scan.samples.any():
            return None
        return replace(found, scan=found.scan.with_noise(self.noise))

    def joined(self, images: Iterable[Reconstruction | None]) -> Reconstruction:
        """All images in one result. Each is copied to its place as it comes."""
        series = self.series
        stacks: dict[str, Array] = {}
        rest = []
        layers = tuple(n for n in (series.slices, series.frame_count) if n > 1)
        for place, result in zip(itertools.product(*map(range, layers)), images, strict=True):
            if result is None:
                continue
            given = {"image": result.image, "edges": result.edges}
            arrays = {name: resized(array, series.shape) for name, array in given.items() if array is not None}
            if self.keep_kspace:
                arrays["kspace"] = result.kspace
            for name, array in arrays.items():
                if name not in stacks:  # each image in one piece of memory
                    stacks[name] = np.zeros((*layers, *array.shape), array.dtype) if layers else array
                stacks[name][place] = array
            sampling = None if layers else result.sampling
            misfit = result.unexplained or 0.0, result.noise_share or 0.0
            rest.append((result.method, result.noise, result.converged, result.history, misfit))
        if not rest:
            raise InputError("kspace is empty: it must be non-zero somewhere")
        stacks = {
            name: np.moveaxis(stack, range(len(layers)), range(-len(layers), 0)) for name, stack in stacks.items()
        }
        methods, noises, converged, histories, misfits = zip(*rest)
        unexplained, noise_share = (None, None) if isinstance(self.method, ZeroFilled) else max(misfits)
        names = ["x", "y", "z"][: len(series.shape)]
        if series.slices > 1:
            names.append("slice")
        if series.frame_count > 1:
            names.append("frame")
        if (affine := series.affine()) is None and series.affines is not None:
            warn(
                "the slices are not parallel and evenly spaced, so the image has no affine; "
                f"{spelt('slice')} gives one for each"
            )
        sizes = dict(zip(series.places, series.shape)) | series.frames | {13: series.slices}
        return Reconstruction(
            stacks["image"],
            stacks.get("kspace", np.empty(0, np.complex64)),
            " and ".join(dict.fromkeys(methods)),
            None if None in noises else float(np.median(noises)),
            all(converged),
            max(histories, key=len),
            stacks.get("edges"),
            axes=",".join(names),
            affine=affine,
            voxel=series.voxel,
            sampling=sampling,
            unexplained=unexplained,
            noise_share=noise_share,
            bart_shape=np.array([sizes.get(axis, 1) for axis in range(14)]),
        )
