"""Figures of reconstructions."""

from typing import Any

import numpy as np

from ..recon import Reconstruction
from .figure import Target, finish, panels


def reconstruction(result: Reconstruction, path: Target = None) -> Any:
    """The image, its k-space and, from `giraf`, the edge mask. Of a volume, the middle slice."""
    power = np.abs(result.kspace).reshape(-1, *result.image.shape).max(axis=0)
    pictures = {"Image": np.abs(result.image), "log |k-space|": np.log10(power / (power.max() or 1.0) + 1e-5)}
    if result.edges is not None:
        pictures["Edge mask"] = np.sqrt(result.edges)
    figure, axes = panels([list(pictures)], 4.0)
    for title, values in pictures.items():
        plane = np.atleast_2d(values.squeeze())
        axes[title].imshow(plane[..., plane.shape[2] // 2] if plane.ndim == 3 else plane, cmap="gray")
        axes[title].set(title=title, xticks=[], yticks=[])
    figure.suptitle(result.method)
    return finish(figure, path)
