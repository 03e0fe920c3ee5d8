"""A pTXRFPulse .ini, as its several writers lay it out."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from ...core.errors import AssumptionWarning, InputError, warn
from ...core.text import decode
from ...core.types import Array
from ..hardware.scanner import Scanner
from ..maps.geometry import SCANNER_FRAME, Geometry, Slab, checked_frame
from . import siemens
from .ini_writer import MARK, RASTER
from .samples import OUTDATED, Samples

_LARGEST = 1 << 25  # bytes: 20 ms on 32 channels, with a sample for each microsecond
_HEADER, _GRADIENT = "ptxpulse", "gradient"

Section = dict[str, str]


def read_ini(
    path: str | PathLike[str], scanner: Scanner, orientation: str | None, geometry: Geometry | None
) -> tuple[Samples, str | None]:
    """The waveforms and their name."""
    file = Path(path).expanduser()
    try:
        if file.stat().st_size > _LARGEST:
            raise InputError(f"it is larger than the {_LARGEST >> 20} MB that a pulse could need")
        return _pulse(decode(file.read_bytes(), "replace"), scanner, orientation, geometry)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _pulse(
    text: str, scanner: Scanner, orientation: str | None, geometry: Geometry | None
) -> tuple[Samples, str | None]:
    sections = _sections(text)
    if _HEADER not in sections:
        raise InputError("it has no section [pTXPulse], so it is not a pTXRFPulse file")
    header, of_gradient = sections[_HEADER], sections.get(_GRADIENT, {})
    for key in ("NMultiplePulses", "NShims"):
        if _number(header, key, 1) > 1:
            raise InputError(f"it holds several pulses ({key}), and only files of one are read")
    rf = _drive(sections, header)
    count = rf.shape[1]
    gradient = 1e-3 * _gradient(of_gradient)
    if len(gradient) != _number(of_gradient, "GradientSamples", len(gradient)):
        raise InputError(
            f"it is truncated or damaged: GradientSamples is {of_gradient['gradientsamples']}, but it has "
            f"{len(gradient)}"
        )
    oversampling = count // len(gradient) if len(gradient) else round(_number(header, "Oversampling", 1))
    if oversampling < 1 or len(gradient) * oversampling not in (0, count):
        raise InputError(
            f"it is truncated or damaged: it has {count} samples of RF for {len(gradient)} of the gradient"
        )
    if _number(header, "Samples", count) not in (count, count / oversampling):
        raise InputError(f"it is truncated or damaged: Samples is {header['samples']}, but it has {count}")
    raster = 1e-6 * _number(of_gradient, "GradRasterTime", _number(header, "SampleTime", 1e6 * RASTER))
    if not 0 < raster <= 1e-3:
        raise InputError(f"its raster of {raster * 1e6:g} µs cannot be right")
    gradient = np.repeat(gradient, oversampling, axis=0) if len(gradient) else np.zeros((count, 3))
    ours = dict(re.findall(rf"^{MARK} (\w+) (.*\S)", text, re.MULTILINE))
    if "axes" in ours:
        warn(f"this .ini was written {OUTDATED}")
    frame = ours.get("frame", SCANNER_FRAME)
    if geometry is not None and frame != "image":
        frame = geometry.frame if geometry.on_scanner else "image"
    of_maps = None if geometry is None else geometry.orientation
    orientation = orientation or ours.get("orientation") or of_maps or siemens.DEFAULT_ORIENTATION
    to_ini = siemens.to_ini_axes(checked_frame(frame), orientation)
    flip = _number(header, "NominalFlipAngle", 0)
    samples = Samples(
        siemens.ini_drive(rf, scanner),
        gradient @ to_ini,
        raster / oversampling,
        scanner.hz_per_unit or scanner.gamma_bar,
        flip=flip if flip > 0 else None,  # writers put -1 or 0 for "not given"
        slab=_slab(ours["slice"], to_ini) if "slice" in ours else None,
        on_scanner=frame != "image",
        scanner=replace(scanner, siemens=True),
        frame=SCANNER_FRAME if frame == "image" else frame,
        orientation=orientation,
    )
    return samples, header.get("pulsename")


def _slab(comment: str, to_ini: Array) -> Slab:
    *along, offset, thickness = _numbers(comment, 5, "the comment on its slice")
    normal = np.array(along) @ to_ini
    sign = np.sign(normal[np.abs(normal).argmax()])
    return Slab(sign * normal + 0.0, float(sign * offset), thickness)


def _gradient(section: Section) -> Array:
    """(T, 3) in mT/m. Some writers normalise G to 1, and give its scale, for each axis or for all, beside it."""
    samples = _table(section, "G", 3, "[Gradient]")
    text = section.get("maxabsgradient[0]", section.get("maxabsgradient"))
    if text is None or not samples.any():
        return samples
    count = 1 if len(text.partition(";")[0].split()) == 1 else 3
    stated = np.abs(_numbers(text, count, "MaxAbsGradient"))
    largest = np.abs(samples).max(axis=0)
    if not math.isclose(largest.max(), 1, rel_tol=0.01):
        if stated.max() > 1 and not math.isclose(largest.max(), stated.max(), rel_tol=0.01):
            warn(
                f"the .ini's G reaches {largest.max():.4g}, and is taken as mT/m, though its MaxAbsGradient is "
                f"{stated.max():.4g}",
                AssumptionWarning,
            )
        return samples
    if np.ptp(stated) == 0:
        return samples * (stated[0] / largest.max() or 1.0)
    return samples * np.divide(stated, largest, out=np.zeros(3), where=largest > 0)


def _sections(text: str) -> dict[str, Section]:
    """Names and keys in lower case, without spaces."""
    sections: dict[str, Section] = defaultdict(dict)
    title = ""
    for line in re.split(r"[\r\n]+", text):
        line = line.partition("#")[0].strip()
        if line.startswith("["):
            title = line.strip("[] ").lower()
        elif "=" in line and not line.startswith(";"):
            key, _, value = line.partition("=")
            sections[title]["".join(key.lower().split())] = value.strip()
        elif line.lower().startswith(("rf[", "g[")):
            raise InputError(f"it is truncated or damaged: {line[:20]} has no value")
    return sections


def _drive(sections: dict[str, Section], header: Section) -> Array:
    """(P, T) in volts, as the file counts phase."""
    present = sum(title.startswith(f"{_HEADER}_ch") for title in sections)
    if not present or _number(header, "NUsedChannels", present) != present:
        raise InputError(
            f"it is truncated or damaged: it has {present} channels, of {header.get('nusedchannels', 'some')}"
        )
    tables = [_table(sections.get(f"{_HEADER}_ch{p}", {}), "RF", 2, f"channel {p}") for p in range(present)]
    if len({len(table) for table in tables}) > 1 or not len(tables[0]):
        raise InputError(f"it is truncated or damaged: its channels have {[len(table) for table in tables]} samples")
    amplitudes, phases = np.moveaxis(np.array(tables), -1, 0)
    largest = np.abs(amplitudes).max()
    stated = _number(header, "MaxAbsRF", largest)
    if largest > 0 and stated > 0 and abs(stated - largest) > 0.01 * largest:
        warn(f"the .ini's RF reaches {largest:.4g}, and is scaled to its MaxAbsRF of {stated:.4g} V", AssumptionWarning)
        amplitudes = amplitudes * (stated / largest)
    return np.asarray(amplitudes * np.exp(1j * phases))


def _table(section: Section, name: str, width: int, where: str) -> Array:
    """The rows `name[0]`, `name[1]` and so on."""
    prefix = f"{name.lower()}["
    count = sum(key.startswith(prefix) for key in section)
    rows = [_numbers(section.get(f"{prefix}{i}]", ""), width, f"{name}[{i}] of {where}") for i in range(count)]
    return np.reshape(rows, (count, width))


def _number(section: Section, key: str, default: float) -> float:
    return _numbers(section[key.lower()], 1, key)[0] if key.lower() in section else default


def _numbers(text: str, count: int, what: str) -> list[float]:
    try:
        values = [float(word) for word in text.partition(";")[0].split()]
    except ValueError:
        values = []
    if len(values) != count or not all(abs(value) < np.inf for value in values):
        raise InputError(f"it is truncated or damaged: {what} must be {count} finite number(s), not {text[:40]!r}")
    return values
