"""Figures of reconstructions."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.fourier import centred
from ..core.types import Array
from .figure import DPI, Target, finish, panels

if TYPE_CHECKING:
    from ..recon import Reconstruction

_MOST_PANELS = 12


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
    pictures: dict[str, tuple[Array, float]] = {}  # each with its aspect
    if "z" in names and min(sizes.shape[:3]) > 1:
        volume = sizes[(..., *(n // 2 for n in sizes.shape[3:]))]
        for axis, n in enumerate(volume.shape):
            pictures[f"{names[axis]} = {n // 2}"] = volume.take(n // 2, axis), np.divide(*np.delete(voxel, axis))
    elif {"slice", "frame"} & set(names):
        places = list(np.ndindex(sizes.shape[2:]))
        for number in np.unique(np.linspace(0, len(places) - 1, _MOST_PANELS).round().astype(int)):
            title = ", ".join(f"{name} {index}" for name, index in zip(names[2:], places[number]))
            pictures[title] = sizes[(..., *places[number])], voxel[0] / voxel[1]
    else:
        kspace = result.kspace if result.kspace.size else centred(result.image, sizes.ndim)
        power = np.atleast_2d(np.abs(kspace).reshape(-1, *kspace.shape[-sizes.ndim :]).max(axis=0).squeeze())
        pictures["Image"] = np.atleast_2d(sizes.squeeze()), voxel[0] / voxel[1]
        pictures["log |k-space|"] = np.log10(power / (power.max() or 1.0) + 1e-5), 1.0
        if result.sampling is not None and not result.sampling.all():
            pictures["Sampling"] = np.atleast_2d(result.sampling.squeeze()).astype(float), 1.0
        if result.edges is not None:
            pictures["Edge mask"] = np.sqrt(result.edges), voxel[0] / voxel[1]
    titles, white = list(pictures), np.quantile(sizes, 0.999) or None
    titles += ["."] * (-len(titles) % 4 if len(titles) > 4 else 0)
    figure, axes = panels(
        [titles[first : first + 4] for first in range(0, len(titles), 4)], 4.0 if len(titles) < 4 else 2.6
    )
    for title, (values, aspect) in pictures.items():
        scale = {} if title in ("log |k-space|", "Sampling", "Edge mask") else {"vmin": 0, "vmax": white}
        axes[title].imshow(values, cmap="gray", aspect=aspect, **scale)
        axes[title].set(title=title, xticks=[], yticks=[])
    figure.suptitle(result.method)
    return finish(figure, path, dpi)
