"""Figures of pulses and waveforms."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.types import Array, ArrayLike
from ..kernels import Run
from ..pulse import Assessment, Baselines, Pulse, SpinEcho, Tradeoff, WaveformFit, Waveforms, baselines, bloch
from ..pulse.maps.geometry import Fov
from ..pulse.maps.subject import Subject
from ..pulse.play.bloch import flip_angles as angles_of
from ..pulse.verifier.assessment import assessment as assessed
from ..pulse.verifier.verdict import BAND
from . import curves
from .figure import DPI, Target, blank, finish, panels
from .maps import Planes, top_of

_WIDTH = 14.0  # inches
_HEIGHT = 2.7  # of a row


def pulse(
    design: Pulse | Waveforms | SpinEcho,
    path: Target = None,
    *,
    b1: ArrayLike | None = None,
    b0: ArrayLike | None = None,
    dpi: float = DPI,
) -> Any:
    """The flip angle, its error, the waveforms and k-space; of a universal pulse, for its first subject.

    Args:
        design: A result of `design_spokes`, `design_universal` or `optimal_control`; or one of `design_spin_echo`,
            which shows both pulses and their echoes.
        path: Where to write the figure, if anywhere.
        b1: The maps of that subject. They add the CP mode, the best shim, the slice's profile, and the error and Mz
            against frequency.
        b0: Its off-resonance in Hz.
        dpi: Dots for each inch of the file.

    Returns:
        The Matplotlib figure. A volume shows three planes.
    """
    if isinstance(design, SpinEcho):
        return of_spin_echo(design, path, dpi)
    waves = design.waveforms() if isinstance(design, Pulse) and b1 is not None else design
    fit = design if isinstance(design, Pulse) else design.fit
    if fit is None:
        return waveforms(design if isinstance(design, Waveforms) else design.waveforms(), path, dpi=dpi)
    assessment = plain = angles = None
    if b1 is not None and isinstance(waves, Waveforms):
        first = _first_subject(fit)
        fov = fit.geometry or fit.fov
        where: tuple[Any, ...] = b1, fit.mask[first], fov, fit.target[first]
        with Run("assessment") as run:
            subject = Subject.checked(b1, fit.mask[first], fov, fit.target[first], b0)
            assessment = assessed(waves, [subject], run, fit.phase == "free", max(fit.b0_tolerance, BAND))
        plain = baselines(*where, cp_mode=waves.scanner.cp_mode, ridge=fit.ridge if isinstance(fit, Pulse) else None)
        if fit.flip_angles is None:
            angles = angles_of(*bloch(waves, b1, fov, b0)).reshape(fit.mask[first].shape)
    if isinstance(design, Pulse):
        return of_spokes(design, waves if isinstance(waves, Waveforms) else None, assessment, plain, path, dpi, angles)
    return of_samples(design, assessment, plain, path, dpi, angles)


def waveforms(
    waves: Waveforms, path: Target = None, *, b1: ArrayLike | None = None, b0: ArrayLike | None = None, dpi: float = DPI
) -> Any:
    """RF magnitudes and gradients. Of a design, all that `pulse` shows.

    Args:
        waves: Any waveforms.
        path: Where to write the figure, if anywhere.
        b1: The maps of the design, as in `pulse`.
        b0: Its off-resonance in Hz.
        dpi: Dots for each inch of the file.

    Returns:
        The Matplotlib figure.
    """
    if waves.fit is not None:
        return pulse(replace(waves, flip=waves.flip or waves.fit.flip), path, b1=b1, b0=b0, dpi=dpi)
    figure, axes = panels([["rf", "gradient"]])
    curves.show_waves(axes, waves)
    return finish(figure, path, dpi)


def of_spokes(
    design: Pulse,
    waves: Waveforms | None,
    assessment: Assessment | None,
    plain: Baselines | None,
    path: Target,
    dpi: float = DPI,
    angles: Array | None = None,
) -> Any:
    """`pulse`, from figures that are at hand."""
    figure = _overview(design, waves, assessment, plain, angles, lambda axes: curves.show_positions(axes, design))
    return finish(figure, path, dpi)


def of_samples(
    waves: Waveforms,
    assessment: Assessment | None,
    plain: Baselines | None,
    path: Target,
    dpi: float = DPI,
    angles: Array | None = None,
) -> Any:
    """The same for waveforms with a fit."""
    assert waves.fit is not None
    figure = _overview(waves.fit, waves, assessment, plain, angles, lambda axes: curves.show_trajectory(axes, waves))
    return finish(figure, path, dpi)


def of_spin_echo(pair: SpinEcho, path: Target, dpi: float = DPI) -> Any:
    """The flip angles and the waveforms of both pulses, and their train of echoes."""
    pulses = {"Excitation": pair.excitation, "Refocusing": pair.refocusing}
    fit = pair.excitation.fit
    first = _first_subject(fit)
    planes = Planes(fit.mask[first], fit.geometry or fit.fov)
    rows = planes.rows(list(pulses))
    heights = [_HEIGHT * len(rows) ** 0.8, _HEIGHT, _HEIGHT]
    figure = blank(0.8 * _WIDTH, sum(heights))
    top, *others = figure.subfigures(3, height_ratios=heights)
    axes = top.subplot_mosaic([[*row, "train"] for row in rows])
    curves.show_train(axes["train"], pair)
    for part, (title, waves) in zip(others, pulses.items()):
        largest = min(1.4 * waves.fit.flip, 180)
        planes.show(
            axes, {title: np.asarray(waves.fit.flip_angles)[first]}, "flip angle (degrees)", vmin=0, vmax=largest
        )
        part.suptitle(title)
        curves.show_waves(part.subplot_mosaic([["rf", "gradient"]]), waves)
    return finish(figure, path, dpi)


def _folded(turn: Array) -> Array:
    """The flip angle after a turn by that many degrees."""
    return np.abs((turn + 180) % 360 - 180)


def _first_subject(fit: Pulse | WaveformFit) -> tuple[int, ...]:
    """The index of its maps among those of a universal pulse."""
    is_universal = fit.mask.ndim > len(fit.fov) and fit.mask.shape[-1] > 1
    return (0,) if is_universal else ()


def _overview(
    fit: Pulse | WaveformFit,
    waves: Waveforms | None,
    assessment: Assessment | None,
    plain: Baselines | None,
    angles: Array | None,
    show_k: Callable[[Any], None],
) -> Any:
    first = _first_subject(fit)
    flip = fit.flip or 10.0
    mask = fit.mask[first]
    wanted = flip * np.abs(fit.target[first])
    if angles is None:
        angles = flip * np.abs(fit.excitation[first]) if fit.flip_angles is None else fit.flip_angles[first]
    maps = {"Target": wanted} if np.ptp(wanted[mask]) else {}
    errors = {}
    if plain is not None:
        errors = {"CP mode": plain.cp_nrmse, "best shim": plain.shim_nrmse}
        if not maps:  # beside a pattern, they would show nothing
            maps = {"CP mode": _folded(flip * plain.cp), "Best shim": _folded(flip * plain.shim)}
    maps["This pulse"] = angles

    planes = Planes(mask, fit.geometry or fit.fov)
    rows = [["k", "angles"] if waves is None else ["rf", "gradient", "k", "angles"]]
    if assessment is not None:
        rows.append(["error against frequency", "mz against frequency", "errors"])
        if assessment.z is not None:
            rows[-1].append("slice")
        if assessment.spared_flip is not None:
            rows[-1].append("spared")
    heights = [_HEIGHT * len(planes.rows([""])) ** 0.8, _HEIGHT * len(rows)]
    figure = blank(_WIDTH * (1 if waves else 0.6), sum(heights))
    top, bottom = figure.subfigures(2, height_ratios=heights)
    axes = top.subplot_mosaic(planes.rows([*maps, "error"]))
    largest = min(1.4 * top_of(wanted[wanted != 0]), max(180.0, wanted.max()))
    planes.show(axes, maps, "flip angle (degrees)", vmin=0, vmax=largest)
    worst = top_of((angles - wanted)[mask])
    planes.show(axes, {"error": angles - wanted}, "degrees", cmap="RdBu_r", vmin=-worst, vmax=worst)
    axes["This pulse 0"].set_title(f"This pulse: NRMSE {fit.nrmse:.3f}")
    axes["error 0"].set_title("Its flip angle less the target")

    axes = {}
    for part, row in zip(np.atleast_1d(bottom.subfigures(len(rows))), rows):
        axes |= part.subplot_mosaic([row])
    show_k(axes["k"])
    curves.show_histogram(axes["angles"], angles[mask & (wanted >= wanted.max() / 2)])
    if waves is not None:
        curves.show_waves(axes, waves)
    if assessment is not None and waves is not None:
        curves.show_frequencies(axes, waves, assessment)
        errors |= {"this pulse": fit.nrmse, "B1+ −10%": assessment.weak_nrmse, "B1+ +10%": assessment.strong_nrmse}
        curves.show_errors(axes["errors"], errors)
        if assessment.z is not None:
            curves.show_profile(axes["slice"], waves, assessment)
        if assessment.spared_flip is not None:
            curves.show_suppression(axes["spared"], waves, assessment)
    return figure


def flip_angles(
    angles: ArrayLike,
    mask: ArrayLike,
    fov: Fov,
    path: Target = None,
    *,
    waves: Waveforms | None = None,
    measured: ArrayLike | None = None,
    dpi: float = DPI,
) -> Any:
    """Simulated flip angles in degrees and their histogram, beside any measured ones and the waveforms.

    Args:
        angles: Degrees, on the grid.
        mask: The pixels that are shown.
        fov: Metres, as a number or one for each axis; or a `Geometry`.
        path: Where to write the figure, if anywhere.
        waves: What was played.
        measured: Degrees, on the same grid.
        dpi: Dots for each inch of the file.

    Returns:
        The Matplotlib figure.
    """
    values = checks.real("angles", checks.numeric("angles", angles))
    inside = checks.mask("mask", mask, "angles", values.shape)
    shown = {"Simulated": values}
    if measured is not None:
        shown["Measured"] = checks.same_shape("measured", checks.numeric("measured", measured), "angles", values.shape)
    planes = Planes(inside, fov)
    rows = planes.rows(list(shown))
    sides = ["histogram"] if waves is None else ["histogram", "rf", "gradient"]
    stacked = [[*row, side] for row, side in zip(rows, [*sides, ".", "."])]
    figure, axes = panels([rows[0] + sides] if len(rows) == 1 else stacked)
    known = {title: part[inside & np.isfinite(part)] for title, part in shown.items()}
    top = top_of(*known.values())
    planes.show(axes, shown, "flip angle (degrees)", vmin=0, vmax=top)
    for title in shown:
        axes["histogram"].hist(known[title], bins=50, range=(0, 1.2 * top), histtype="step", label=title)
    axes["histogram"].set(title="Inside the mask", xlabel="flip angle (degrees)", ylabel="voxels")
    axes["histogram"].legend(loc="upper left")
    if waves is not None:
        curves.show_waves(axes, waves)
    return finish(figure, path, dpi)


def tradeoff(designs: Sequence[Waveforms] | Tradeoff, path: Target = None, *, dpi: float = DPI) -> Any:
    """Error against SAR or power for `spokes_tradeoff`, or against roughness for `waveform_tradeoff`.

    Args:
        designs: The result of either.
        path: Where to write the figure, if anywhere.
        dpi: Dots for each inch of the file.

    Returns:
        The Matplotlib figure.
    """
    figure, named = panels([["curve"]], 4.5)
    if isinstance(designs, Tradeoff):
        curves.show_error_against_load(named["curve"], designs)
    else:
        fits = [waves.fit for waves in designs if getattr(waves, "fit", None)]
        if not fits or len(fits) < len(designs):
            raise InputError("designs must be results of spokes_tradeoff, design_waveform or waveform_tradeoff")
        curves.show_error_against_roughness(named["curve"], fits)
    return finish(figure, path, dpi)
