"""Figures of pulses and waveforms."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.types import Array, ArrayLike
from ..pulse import Pulse, Waveforms, bloch
from .figure import Target, finish, panels, show_map


def pulse(design: Pulse, path: Target = None, *, b1: ArrayLike | None = None, b0: ArrayLike | None = None) -> Any:
    """Target, result, error and spoke positions; of a universal pulse, for its first subject.

    With the maps, also the waveforms, the simulated flip angle and the slice profile.
    """
    first = (0,) * (design.mask.ndim > design.k.shape[1] and design.mask.shape[-1] > 1)
    mask, target, x = design.mask[first], design.target[first], design.excitation[first]
    figure, axes = panels(
        [["target", "result", "error", "k"]] + [["rf", "gradient", "flip", "slice"]] * (b1 is not None)
    )
    _show_fit(axes, target, x, mask, design.fov, design.nrmse, design.phase == "free")
    axes["k"].plot(*design.k.T[:2], "o-")
    for number, position in enumerate(design.k, start=1):
        axes["k"].annotate(str(number), position[:2], xytext=(5, 5), textcoords="offset points")
    axes["k"].set(title="Spoke positions", xlabel="kx (cycles/m)", ylabel="ky (cycles/m)")
    axes["k"].margins(0.15)
    axes["k"].set_aspect("equal", "datalim")
    if b1 is not None:
        waves = design.waveforms()
        _show_waves(axes, waves)
        _show_flip(axes["flip"], waves, b1, b0, mask, design.fov)
        if design.slice_thickness is None:
            axes["slice"].remove()
        else:
            z = np.linspace(-1.5, 1.5, 61) * design.slice_thickness
            flips = _degrees(bloch(waves, b1, design.fov, b0, z)[1])
            axes["slice"].plot(1e3 * z, flips.reshape(*mask.shape, -1)[target != 0].mean(axis=0))
            axes["slice"].set(title="Slice profile", xlabel="z (mm)", ylabel="mean flip angle (degrees)")
    return finish(figure, path)


def waveforms(
    waves: Waveforms, path: Target = None, *, b1: ArrayLike | None = None, b0: ArrayLike | None = None
) -> Any:
    """RF magnitudes and gradients. Of a `design_waveform` result also the fit, and with the maps the flip angle."""
    fit = waves.fit
    figure, axes = panels(
        [["target", "result", "error"], ["rf", "gradient", "." if b1 is None else "flip"]]
        if fit
        else [["rf", "gradient"]]
    )
    _show_waves(axes, waves)
    if fit:
        _show_fit(axes, fit.target, fit.excitation, fit.mask, fit.fov, fit.nrmse, False)
    if fit and b1 is not None:
        _show_flip(axes["flip"], waves, b1, b0, fit.mask, fit.fov)
    return finish(figure, path)


def tradeoff(designs: Sequence[Waveforms], path: Target = None) -> Any:
    """Error against roughness for the designs of `waveform_tradeoff`, each marked with its smoothness."""
    fits = [waves.fit for waves in designs if waves.fit]
    if len(fits) < max(len(designs), 1):
        raise InputError("designs must be results of design_waveform or waveform_tradeoff")
    figure, axes = panels([["curve"]], 4.5)
    axes["curve"].semilogx([fit.roughness for fit in fits], [fit.nrmse for fit in fits], "o-")
    for fit in fits:
        axes["curve"].annotate(
            f"{fit.smoothness:.2g}", (fit.roughness, fit.nrmse), xytext=(5, 5), textcoords="offset points"
        )
    axes["curve"].set(title="Error against roughness, by smoothness", xlabel="roughness of |RF|", ylabel="NRMSE")
    return finish(figure, path)


def _show_fit(axes: dict[str, Any], target: Array, x: Array, mask: Array, fov: Array, nrmse: float, free: bool) -> None:
    top = max(np.abs(target).max(), np.abs(x[mask]).max())
    error = np.abs(x) - np.abs(target) if free else np.abs(x - target)
    worst = np.abs(error[mask]).max() or 1.0
    show_map(axes["target"], np.abs(target), mask, fov, "Target", vmin=0, vmax=top)
    show_map(axes["result"], np.abs(x), mask, fov, "Result", vmin=0, vmax=top)
    colours = "RdBu_r" if free else "Reds"
    show_map(
        axes["error"], error, mask, fov, f"Error (NRMSE {nrmse:.3f})", cmap=colours, vmin=-worst * free, vmax=worst
    )


def _show_waves(axes: dict[str, Any], waves: Waveforms) -> None:
    times = 1e3 * waves.dt * (np.arange(len(waves.gradient)) + 0.5)
    axes["rf"].plot(times, np.abs(waves.rf).T, linewidth=0.9)
    axes["rf"].set(title="|RF| of each channel", xlabel="time (ms)")
    axes["gradient"].plot(times, 1e3 * waves.gradient, label=["x", "y", "z"])
    axes["gradient"].set(title="Gradients (mT/m)", xlabel="time (ms)")
    axes["gradient"].legend(loc="lower left")


def _show_flip(axes: Any, waves: Waveforms, b1: ArrayLike, b0: ArrayLike | None, mask: Array, fov: Array) -> None:
    show_map(axes, _degrees(bloch(waves, b1, fov, b0)[1]), mask, fov, "Simulated flip angle (degrees)", vmin=0)


def _degrees(mz: Array) -> Array:
    return np.degrees(np.arccos(np.clip(mz, -1, 1)))
