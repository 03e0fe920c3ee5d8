"""Figures of reconstructions."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.fourier import centred
from ..core.types import Array
from .figure import DPI, Target, finish, panels

if TYPE_CHECKING:
    from ..recon import Reconstruction

_MOST_PANELS = 12
_COLUMNS = 4

_Pictures = dict[str, tuple[Array, float]]  # by their titles, each with its aspect


def reconstruction(result: "Reconstruction", path: Target = None, *, dpi: float = DPI) -> Any:
    """An image beside its k-space, its sampling and, from `giraf`, its edge mask.

    Of a volume, three planes. Of several slices or frames, up to twelve.

    Args:
        result: Of any method.
        path: Where to write it, if anywhere.
        dpi: Dots for each inch of the file.

    Returns:
        A Matplotlib figure.
    """
    sizes = np.abs(result.image)
    names = (result.axes or "x,y,z").split(",")[: sizes.ndim]
    voxel = np.ones(3) if result.voxel is None else result.voxel
    if "z" in names and min(sizes.shape[:3]) > 1:
        pictures = _three_planes(sizes, names, voxel)
    elif "slice" in names or "frame" in names:
        pictures = _some_layers(sizes, names, voxel[0] / voxel[1])
    else:
        pictures = _image_and_kspace(result, voxel[0] / voxel[1])

    titles = list(pictures)
    while len(titles) > _COLUMNS and len(titles) % _COLUMNS:
        titles.append(".")  # an empty place
    layout = [titles[first : first + _COLUMNS] for first in range(0, len(titles), _COLUMNS)]
    figure, axes = panels(layout, 4.0 if len(titles) < _COLUMNS else 2.6)
    white = np.quantile(sizes, 0.999) or None
    for title, (values, aspect) in pictures.items():
        scale = {} if title in ("log |k-space|", "Sampling", "Edge mask") else {"vmin": 0, "vmax": white}
        axes[title].imshow(values, cmap="gray", aspect=aspect, **scale)
        axes[title].set(title=title, xticks=[], yticks=[])
    figure.suptitle(result.method)
    return finish(figure, path, dpi)


def _three_planes(sizes: Array, names: list[str], voxel: Array) -> _Pictures:
    """Of the middle volume, if there are several."""
    middle = [n // 2 for n in sizes.shape]
    volume = sizes[(..., *middle[3:])]
    pictures = {}
    for axis in range(3):
        height, width = np.delete(voxel, axis)
        pictures[f"{names[axis]} = {middle[axis]}"] = volume.take(middle[axis], axis), height / width
    return pictures


def _some_layers(sizes: Array, names: list[str], aspect: float) -> _Pictures:
    places = list(np.ndindex(sizes.shape[2:]))
    spread = np.linspace(0, len(places) - 1, _MOST_PANELS).round().astype(int)
    pictures = {}
    for number in np.unique(spread):
        title = ", ".join(f"{name} {index}" for name, index in zip(names[2:], places[number]))
        pictures[title] = sizes[(..., *places[number])], aspect
    return pictures


def _image_and_kspace(result: "Reconstruction", aspect: float) -> _Pictures:
    ndim = result.image.ndim
    kspace = result.kspace if result.kspace.size else centred(result.image, ndim)
    coils = np.abs(kspace).reshape(-1, *kspace.shape[-ndim:])
    strongest = _flat(coils.max(axis=0))
    pictures = {"Image": (_flat(np.abs(result.image)), aspect)}
    pictures["log |k-space|"] = np.log10(strongest / (strongest.max() or 1.0) + 1e-5), 1.0
    if result.sampling is not None and not result.sampling.all():
        pictures["Sampling"] = _flat(result.sampling).astype(float), 1.0
    if result.edges is not None:
        pictures["Edge mask"] = np.sqrt(result.edges), aspect
    return pictures


def _flat(array: Array) -> Array:
    return np.atleast_2d(array.squeeze())
