"""The signs and axes of a Siemens scanner. docs/scanner.md has the evidence, as Siemens publishes no specification.

With `S` and `B0` as AdjDataUser.mat stores them at the places (m, n, s), and `d` and `G` as an .ini has them,

    x = Σ_t Σ_p S[p] d[p, t] · exp(2πj (γ̄ (m, n, s) · ∫_t^T G − B0 (T − t)))

So the maps, b0 and the drive are all in our physical sense, and G points along −m, −n and −s. Those are the sequence's
phase, read and slice. The samples of a Pulseq shape, and of an RF shim, are those of an .ini. A Pulseq file's gradients
are along the scanner's own axes, and its frequency and phase offsets keep Pulseq's sense.
"""

import math
import re

import numpy as np

from ...core.errors import InputError
from ...core.types import Array
from ..hardware.scanner import Scanner
from ..maps.geometry import DIRECTIONS, directions_of, is_frame

REFERENCE_HZ = 500.0  # the reference voltage gives 180 degrees in 1 ms
# Where the scanner's gradient axes x, y and z point in a subject who lies so.
FRAMES = {
    "HFS": "LAI",
    "HFP": "RPI",
    "FFS": "RAS",
    "FFP": "LPS",
    "HFDR": "PLI",
    "HFDL": "ARI",
    "FFDR": "ALS",
    "FFDL": "PRS",
}
# Where m, n and s point, in the order of `Adj.image_ori`.
ORIENTATIONS = {"transversal": "PRS", "sagittal": "PSL", "coronal": "SLP"}
DEFAULT_ORIENTATION = "transversal"

_ORIENTATION = re.compile(r"([a-z]+) *(?:([+-] *\d+(?:\.\d+)?) *(?:deg|°)?)?")


def sequence_axes(orientation: str) -> Array:
    """Phase, read and slice, as rows in the subject's right, anterior and superior.

    `orientation` is a name, or three letters that say where they point. Degrees may follow, as in "sagittal+90",
    by which phase and read are turned right-handed about s.
    """
    match = _ORIENTATION.fullmatch(str(orientation).strip().lower())
    if match and match[1] in ORIENTATIONS:
        phase, read, across = -directions_of(ORIENTATIONS[match[1]])
    elif match and is_frame(match[1].upper()):
        phase, read, across = directions_of(match[1].upper())
    else:
        raise InputError(
            f"orientation must be {', '.join(ORIENTATIONS)}, or three letters for where phase, read and slice point, "
            f"such as ALI; a turn in the plane follows as in sagittal+90; not {orientation!r}"
        )
    angle = math.radians(float((match[2] or "0").replace(" ", "")))
    in_plane = np.array([phase, read])
    turned = math.cos(angle) * in_plane + math.sin(angle) * np.cross(-across, in_plane)
    return np.vstack([turned, across]).round(15)


def adjustment_axes(orientation: str) -> Array:
    """m, n and s, in the same form."""
    return -sequence_axes(orientation)


def to_ini_axes(frame: str, orientation: str) -> Array:
    """The matrix that takes a gradient in a frame to the G of an .ini. An image's own axes stand for m, n and s."""
    if frame == "image":
        return -np.eye(3)
    return sequence_axes(orientation) @ directions_of(frame).T


def orientation_if(frame: str, orientation: str, true_frame: str) -> str:
    """That of a sequence whose gradients, which were meant for `frame`, are found to point as in `true_frame`."""
    if true_frame == frame:
        return orientation
    axes = to_ini_axes(frame, orientation) @ directions_of(true_frame)
    letters = {(axis, sign): letter for letter, (axis, sign, _) in DIRECTIONS.items()}
    nearest = np.abs(axes).argmax(axis=1)
    return "".join(letters[axis, np.sign(row[axis])] for row, axis in zip(axes, nearest))


def ini_drive(rf: Array, scanner: Scanner) -> Array:
    """The samples of an .ini for physical RF, or the reverse."""
    return rf.conj() if scanner.conjugate_drive else rf


def pulseq_shape(rf: Array, scanner: Scanner) -> Array:
    """The same for a Pulseq shape. Other makers' scanners are taken to play it in the sense of `pulseq_offset`."""
    drive = ini_drive(rf, scanner)
    return drive if scanner.siemens else drive.conj()


def pulseq_offset(offset: float, scanner: Scanner) -> float:
    """Pulseq's frequency or phase offset for a physical one, or the reverse.

    In Pulseq, RF of exp(+2πj f t) excites spins at +f. Under dM/dt = γ M × B it is exp(−2πj f t) that does.
    """
    return offset if scanner.conjugate_drive else -offset
