"""A Siemens scanner's own limits."""

import math
from pathlib import Path

from ...core import checks
from ...core.arguments import checks_keywords
from ...core.errors import InputError
from ...pulse import Scanner
from ...pulse.formats.siemens import REFERENCE_HZ
from ..files import PathLike, read

SYSTEM_FILE = "SysDataUser.mat"
SAR_FILE = "SarDataUser.mat"
_NEEDED = ("UCoilLimit", "gmax", "smax", "txScaleFactor", "adjtra")


@checks_keywords()
def read_scanner(path: PathLike) -> Scanner:
    """The scanner that a Siemens `SysDataUser.mat` describes.

    Args:
        path: The file, as the scanner exports it.

    Returns:
        Its peak RF in volts, its gradient limits, its field strength, its CP mode for maps as `read_maps` gives
        them, and `hz_per_unit`, the Hz in a Pulseq file for each volt. That is `500 √P / adjtra`, which is our
        inference.

    Raises:
        InputError: The file cannot be read, or lacks one of those.
    """
    dataset, _ = read(path)
    if missing := [name for name in _NEEDED if name not in dataset.variables]:
        raise InputError(f"{path} is not a Siemens {SYSTEM_FILE}: it lacks {', '.join(missing)}")
    values = dataset.variables
    try:
        cp_mode = checks.double("txScaleFactor", values["txScaleFactor"]).ravel()
        return Scanner(
            max_gradient=1e-3 * checks.number("gmax", values["gmax"]),
            max_slew=checks.number("smax", values["smax"]),
            max_rf=tuple(checks.numeric("UCoilLimit", values["UCoilLimit"]).ravel().tolist()),
            hz_per_unit=hz_per_volt(checks.number("adjtra", values["adjtra"]), len(cp_mode)),
            cp_mode=tuple(cp_mode),
            siemens=True,
            field_strength=checks.number("bmain", values.get("bmain", Scanner.field_strength)),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def hz_per_volt(reference: float, channels: int) -> float:
    """In the CP mode, each channel gets `1 / √P` of the reference voltage."""
    return REFERENCE_HZ * math.sqrt(channels) / reference


def neighbour(path: Path, name: str) -> Path | None:
    """The file of that name, in any letter case, in the same folder."""
    found = [other for other in path.parent.glob("*.[mM][aA][tT]") if other.name.casefold() == name.casefold()]
    return min(found, default=None)
