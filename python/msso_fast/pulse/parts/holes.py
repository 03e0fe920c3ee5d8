"""Regions that stay far below their flip angle. A mean error hides them."""

import numpy as np

from ...core.errors import warn
from ...core.types import Array
from ..maps.subject import Subject

FAR_BELOW = 1 / 3  # of the wanted angle
_LEAST_SHARE, _LEAST_VOXELS = 2e-3, 4  # of the mask; less is the noise of the maps


def warn_of_holes(subject: Subject, angles: Array, wanted: Array, advice: str, whose: str = "") -> None:
    """`angles` and `wanted` are on the subject's grid, in degrees or as shares of the flip angle."""
    low = subject.mask & (wanted >= wanted[subject.mask].max() / 2) & (angles < FAR_BELOW * wanted)
    least = max(_LEAST_VOXELS, _LEAST_SHARE * np.count_nonzero(subject.mask))
    if np.count_nonzero(low) < least:
        return
    import scipy.ndimage  # here, as most pulses never need it

    labels, _ = scipy.ndimage.label(low)
    hole = labels == 1 + np.bincount(labels[low] - 1).argmax()
    if (size := np.count_nonzero(hole)) < least:
        return
    middle = np.argwhere(hole).mean(axis=0, keepdims=True)
    place = ", ".join(f"{round(1e3 * along):d}" for along in subject.grid.in_space(subject.grid.positions(middle))[0])
    warn(
        f"the pulse leaves a hole{whose}: {size} voxels around index "
        f"{tuple(np.rint(middle[0]).astype(int).tolist())}, at "
        f"({place}) mm, get down to {100 * (angles[hole] / wanted[hole]).min():.0f}% of their flip angle; {advice}"
    )
