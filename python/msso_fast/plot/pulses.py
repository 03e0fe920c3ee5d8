"""Figures of pulses and waveforms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import checks
from ..core.errors import InputError
from ..core.types import Array, ArrayLike
from ..pulse import Pulse, Tradeoff, Waveforms, baselines, bloch
from ..pulse.maps.geometry import Fov, plane_axes
from ..pulse.play import error
from .figure import Target, finish, panels
from .maps import Planes, top_of


def pulse(design: Pulse, path: Target = None, *, b1: ArrayLike | None = None, b0: ArrayLike | None = None) -> Any:
    """Target, flip angle, error, spokes, waveforms and slice profile; of a universal pulse, for its first subject.

    With the maps, also the circularly polarised mode and the best single shim. A volume shows three planes.
    """
    axes_of_space = 3 if design.slice_thickness is None else 2
    first = (0,) * (design.mask.ndim > axes_of_space and design.mask.shape[-1] > 1)
    mask, target, fov = design.mask[first], design.target[first], design.geometry or design.fov
    flip = design.flip or 10.0
    planes = Planes(mask, fov)
    names = ["target", *["cp", "shim"] * (b1 is not None), "result", "error"]
    last = ["k", *["rf", "gradient", "slice", "errors"] * (b1 is not None), ".", "."][: len(names)]
    figure, axes = panels([*planes.rows(names), last])
    waves = None if b1 is None else design.waveforms()
    if design.flip_angles is not None:
        angles = design.flip_angles[first]
    elif waves is not None and b1 is not None:
        angles = error.flip_angles(*bloch(waves, b1, fov, b0)).reshape(mask.shape)
    else:
        angles = flip * np.abs(design.excitation[first])
    miss = angles - flip * np.abs(target)
    scale = {"vmin": 0, "vmax": 1.4 * flip * top_of(target[target != 0])}
    planes.show(axes, "target", flip * np.abs(target), "Target", "degrees", **scale)
    planes.show(axes, "result", angles, f"This pulse (NRMSE {design.nrmse:.3f})", "degrees", **scale)
    _show_error(planes, axes, miss, mask, "Its flip angle less the target")
    _show_positions(axes["k"], design)
    if waves is not None and b1 is not None:
        plain = baselines(b1, mask, fov, target, ridge=design.ridge, cp_mode=design.scanner.cp_mode)
        planes.show(axes, "cp", flip * plain.cp, f"CP mode (NRMSE {plain.cp_nrmse:.3f})", "degrees", **scale)
        planes.show(axes, "shim", flip * plain.shim, f"Best shim (NRMSE {plain.shim_nrmse:.3f})", "degrees", **scale)
        bars = axes["errors"].bar(["CP mode", "shim", "this pulse"], [plain.cp_nrmse, plain.shim_nrmse, design.nrmse])
        axes["errors"].bar_label(bars, fmt="%.3f")
        axes["errors"].margins(y=0.12)
        axes["errors"].set(title="Error of the flip angle", ylabel="NRMSE")
        _show_waves(axes, waves)
        _show_profile(axes["slice"], design, angles[mask])
    return finish(figure, path)


def waveforms(
    waves: Waveforms, path: Target = None, *, b1: ArrayLike | None = None, b0: ArrayLike | None = None
) -> Any:
    """RF magnitudes and gradients. Of a `design_waveform` result also the fit, which the maps make a simulated one."""
    fit = waves.fit
    if fit is None:
        figure, axes = panels([["rf", "gradient"]])
    else:
        fov = fit.geometry or fit.fov
        planes = Planes(fit.mask, fov)
        figure, axes = panels([*planes.rows(["target", "result", "error"]), ["rf", "gradient", "."]])
        wanted = fit.flip * np.abs(fit.target)
        angles = fit.flip * np.abs(fit.excitation)
        if b1 is not None:
            angles = error.flip_angles(*bloch(waves, b1, fov, b0)).reshape(wanted.shape)
        scale = {"vmin": 0, "vmax": top_of(wanted[wanted > 0], angles[fit.mask])}
        planes.show(axes, "target", wanted, "Target", "degrees", **scale)
        planes.show(axes, "result", angles, f"Flip angle (NRMSE {fit.nrmse:.3f})", "degrees", **scale)
        _show_error(planes, axes, angles - wanted, fit.mask, "Less the target")
    _show_waves(axes, waves)
    return finish(figure, path)


def flip_angles(
    angles: ArrayLike,
    mask: ArrayLike,
    fov: Fov,
    path: Target = None,
    *,
    waves: Waveforms | None = None,
    measured: ArrayLike | None = None,
) -> Any:
    """Simulated flip angles in degrees and their histogram, beside any measured ones and the waveforms."""
    values = checks.real("angles", checks.numeric("angles", angles))
    inside = checks.mask("mask", mask, "angles", values.shape)
    shown = {"Simulated": values}
    if measured is not None:
        shown["Measured"] = checks.same_shape("measured", checks.numeric("measured", measured), "angles", values.shape)
    planes = Planes(inside, fov)
    rows = planes.rows(list(shown))
    sides = ["histogram", *["rf", "gradient"] * (waves is not None)]
    stacked = [[*row, side] for row, side in zip(rows, [*sides, ".", "."])]
    figure, axes = panels([rows[0] + sides] if len(rows) == 1 else stacked)
    known = {title: part[inside & np.isfinite(part)] for title, part in shown.items()}
    top = top_of(*known.values())
    for title, part in shown.items():
        planes.show(axes, title, part, f"{title} flip angle", "degrees", vmin=0, vmax=top)
        axes["histogram"].hist(known[title], bins=50, range=(0, 1.2 * top), histtype="step", label=title)
    axes["histogram"].set(title="Inside the mask", xlabel="flip angle (degrees)", ylabel="voxels")
    axes["histogram"].legend(loc="upper left")
    if waves is not None:
        _show_waves(axes, waves)
    return finish(figure, path)


def tradeoff(designs: Sequence[Waveforms] | Tradeoff, path: Target = None) -> Any:
    """Error against SAR or power for `spokes_tradeoff`, or against roughness for `waveform_tradeoff`."""
    figure, named = panels([["curve"]], 4.5)
    axes = named["curve"]
    if isinstance(designs, Tradeoff):
        for count in np.unique(designs.spokes):
            own = np.flatnonzero(designs.spokes == count)
            length = 1e3 * designs.pulses[own[0]].waveforms().duration
            axes.plot(designs.load[own], designs.nrmse[own], "o-", label=f"{count}, in {length:.2g} ms")
        axes.set_xscale("log" if designs.load.max() > 20 * designs.load.min() else "linear")
        if designs.against == "sar" and designs.load.max() > 0.3:
            axes.axvline(1, color="grey", linestyle=":")
        quantity = "SAR as a share of its limit" if designs.against == "sar" else "mean power (V² for maps in T/V)"
        axes.set(xlabel=f"{quantity}, over {1e3 * designs.repetition_time:g} ms", ylabel="NRMSE", ylim=(0, None))
        axes.set_title(f"Error at {designs.pulses[0].flip:g} degrees")
        axes.legend(title="spokes")
        return finish(figure, path)
    fits = [waves.fit for waves in designs if getattr(waves, "fit", None) and waves.fit]
    if len(fits) < max(len(designs), 1):
        raise InputError("designs must be results of spokes_tradeoff, design_waveform or waveform_tradeoff")
    axes.semilogx([fit.roughness for fit in fits], [fit.nrmse for fit in fits], "o-")
    for fit in fits:
        axes.annotate(f"{fit.smoothness:.2g}", (fit.roughness, fit.nrmse), xytext=(5, 5), textcoords="offset points")
    axes.set(title="Error against roughness, by smoothness", xlabel="roughness of |RF|", ylabel="NRMSE")
    return finish(figure, path)


def _show_error(planes: Planes, axes: dict[str, Any], miss: Array, mask: Array, title: str) -> None:
    worst = top_of(miss[mask])
    planes.show(axes, "error", miss, title, "degrees", cmap="RdBu_r", vmin=-worst, vmax=worst)


def _show_positions(axes: Any, design: Pulse) -> None:
    in_plane = design.geometry is not None and design.slab is not None
    basis = plane_axes(design.slab.normal)[:2] if in_plane and design.slab else np.eye(2, design.k.shape[1])
    k = design.k @ basis.T
    axes.plot(*k.T, "o-")
    for number, position in enumerate(k, start=1):
        axes.annotate(str(number), position, xytext=(5, 5), textcoords="offset points")
    across, up = (f"k{'xyz'[np.abs(axis).argmax()]} (cycles/m)" for axis in basis)
    axes.set(title="Spoke positions", xlabel=across, ylabel=up)
    axes.margins(0.15)
    axes.set_aspect("equal", "datalim")


def _show_profile(axes: Any, design: Pulse, angles: Array) -> None:
    if design.slab is None or design.probe is None:
        axes.hist(angles, bins=50)
        axes.set(title="Inside the mask", xlabel="flip angle (degrees)", ylabel="voxels")
        return
    profile = design.slice_profile()
    response = "(1 − Mz) / 2" if (design.flip or 0) >= error.INVERTS_FROM else "|Mxy|"
    axes.plot(1e3 * (design.slab.offset + profile.z), profile.response)
    axes.set(
        title=f"Slice, {1e3 * profile.width:.2f} mm wide", xlabel="along its normal (mm)", ylabel=f"mean {response}"
    )


def _show_waves(axes: dict[str, Any], waves: Waveforms) -> None:
    times = 1e3 * waves.dt * (np.arange(len(waves.gradient)) + 0.5)
    axes["rf"].plot(times, np.abs(waves.rf).T, linewidth=0.9)
    axes["rf"].set(title="|RF| of each channel", xlabel="time (ms)", ylabel="V, for maps in T/V")
    axes["gradient"].plot(times, 1e3 * waves.gradient, label=["x", "y", "z"])
    axes["gradient"].set(title="Gradients", xlabel="time (ms)", ylabel="mT/m")
    axes["gradient"].legend(loc="lower left")
