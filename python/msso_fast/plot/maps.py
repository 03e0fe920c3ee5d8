"""Maps where they lie: a slice, or three planes of a volume."""

from typing import Any

import numpy as np

from ..core.extras import optional
from ..core.types import Array
from ..pulse.maps.geometry import Fov, Geometry, Grid

_CLIPPED = 1  # per cent of the pixels that a colour scale may leave out


def top_of(*values: Array) -> float:
    """The end of a colour scale for these magnitudes, which a few outliers do not move."""
    return max(float(np.percentile(np.abs(part), 100 - _CLIPPED, method="lower")) for part in values) or 1.0


class Planes:
    """The views of maps with this mask. Those of a volume meet at the voxel nearest to the middle of the mask."""

    def __init__(self, mask: Array, fov: Fov) -> None:
        self.mask = mask[..., 0] if mask.ndim == 3 and mask.shape[2] == 1 else mask
        shape = self.mask.shape
        geometry = fov if isinstance(fov, Geometry) else Geometry.centred(np.ravel(fov)[: len(shape)], shape)
        self._views: list[tuple[Any, Geometry]] = [(..., geometry)]
        if len(shape) == 3:
            voxels = np.argwhere(self.mask)
            distances = np.abs((voxels - voxels.mean(axis=0)) / shape).sum(axis=1)
            middle = voxels[distances.argmin()].tolist()
            self._views = []
            for axis in (2, 1, 0):
                cut: list[Any] = [slice(None)] * 3
                cut[axis] = middle[axis]
                self._views.append((tuple(cut), geometry.slice(middle[axis], axis)))

    def rows(self, names: list[str]) -> list[list[str]]:
        """A layout with a column for each name."""
        return [[f"{name} {row}" for name in names] for row in range(len(self._views))]

    def show(self, axes: dict[str, Any], maps: dict[str, Array], unit: str, **style: Any) -> None:
        """Fill the column of each map's name. They share one scale of colours."""
        columns = []
        for name, values in maps.items():
            masked = np.where(self.mask, values.reshape(self.mask.shape), np.nan)
            column = [axes[f"{name} {row}"] for row in range(len(self._views))]
            pictures = [_draw(one, masked[cut], place, style) for one, (cut, place) in zip(column, self._views)]
            column[0].set_title(name)
            columns += column
        extend = "both" if style.get("vmin", 0) < 0 else "max"
        shrink = 0.9 / len(self._views) ** 0.5
        columns[0].figure.colorbar(pictures[0], ax=columns, shrink=shrink, label=unit, extend=extend, pad=0.02)


def _draw(axes: Any, values: Array, geometry: Geometry, style: dict[str, Any]) -> Any:
    grid = Grid(values.shape, np.zeros(2), geometry)
    to_plane = np.eye(3)
    to_plane[:2] = 1e3 * np.column_stack([grid.steps.T, grid.axes @ grid.places(np.zeros(2))])
    transform = optional("matplotlib.transforms", "plot").Affine2D(to_plane) + axes.transData
    picture = axes.imshow(values.T, origin="lower", transform=transform, interpolation="nearest", **style)
    shown = 1e3 * grid.places(np.argwhere(np.isfinite(values))) @ grid.axes.T
    margin = 1.5e3 * np.abs(grid.steps).sum(axis=0)
    left, bottom = shown.min(axis=0) - margin
    right, top = shown.max(axis=0) + margin
    across, up = map(_label, grid.axes)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=across, ylabel=up)
    return picture


def _label(direction: Array) -> str:
    """An oblique axis gets a prime."""
    name = "xyz"[np.abs(direction).argmax()]
    return f"{name}′ (mm)" if np.count_nonzero(direction) > 1 else f"{name} (mm)"
