"""The panels of a pulse's figure that are not maps."""

from typing import Any

import numpy as np

from ..core.types import Array
from ..pulse import Assessment, Pulse, SpinEcho, Tradeoff, WaveformFit, Waveforms
from ..pulse.maps.geometry import plane_axes
from ..pulse.play.waveforms import JUDGED_BY_MZ, default_use
from ..pulse.problem.problem import SPARED_BAND


def show_waves(axes: dict[str, Any], waves: Waveforms) -> None:
    times = 1e3 * waves.dt * (np.arange(len(waves.gradient)) + 0.5)
    axes["rf"].plot(times, np.abs(waves.rf).T, linewidth=0.9)
    axes["rf"].set(title="|RF| of each channel", xlabel="time (ms)", ylabel="V, for maps in T/V")
    if waves.centre is not None:
        axes["rf"].axvline(1e3 * waves.centre, color="0.3", linestyle=":")
        axes["rf"].set_title(f"|RF|; centre at {1e3 * waves.centre:.2f} ms")
    axes["gradient"].plot(times, 1e3 * waves.gradient, label=["x", "y", "z"], linewidth=1.1)
    axes["gradient"].set(title="Gradients", xlabel="time (ms)", ylabel="mT/m")
    _legend(axes["gradient"])


def show_positions(axes: Any, design: Pulse) -> None:
    """Spokes in their plane. kT-points have three axes, so each is drawn against their order."""
    k = design.k[design.silent :]
    if design.slice_thickness is None:
        numbers = np.arange(1, len(k) + 1)
        axes.plot(numbers, k, "o-", label=["kx", "ky", "kz"])
        axes.set(title="kT-points", xlabel="point", ylabel="cycles/m", xticks=numbers[:: 1 + len(k) // 10])
        _legend(axes)
        return
    basis = plane_axes(design.slab.normal)[:2] if design.slab and k.shape[1] == 3 else np.eye(2)
    k = k @ basis.T
    axes.plot(*k.T, "o-")
    for number, position in enumerate(k, start=1):
        axes.annotate(str(number), position, xytext=(5, 5), textcoords="offset points")
    across, up = (f"k{'xyz'[np.abs(axis).argmax()]} (cycles/m)" for axis in basis)
    axes.set(title="Spoke positions", xlabel=across, ylabel=up)
    axes.margins(0.15)
    axes.set_aspect("equal", "datalim")


def show_trajectory(axes: Any, waves: Waveforms) -> None:
    k = -waves.scanner.gamma_bar * waves.dt * np.cumsum(waves.gradient[::-1], axis=0)[::-1]
    k = k if waves.slab is None else k @ plane_axes(waves.slab.normal)[:2].T
    axes.plot(1e3 * waves.dt * np.arange(len(k)), k, label=["kx", "ky", "kz"][: k.shape[1]], linewidth=1.1)
    axes.set(title="k-space" if waves.slab is None else "k-space, in the slice", xlabel="time (ms)", ylabel="cycles/m")
    _legend(axes)


def show_frequencies(axes: dict[str, Any], waves: Waveforms, assessment: Assessment) -> None:
    """The error and Mz, with the band that was judged and with fat."""
    band = f"±{assessment.band:g} Hz"
    curves = (
        (
            axes["error against frequency"],
            assessment.offset_nrmse,
            "NRMSE",
            f"Error: {assessment.band_nrmse:.3f} in {band}",
        ),
        (
            axes["mz against frequency"],
            assessment.offset_mz,
            "mean Mz",
            f"Mz: at most {assessment.band_mz:.3f} in {band}",
        ),
    )
    for panel, values, label, title in curves:
        panel.axvspan(waves.frequency - assessment.band, waves.frequency + assessment.band, color="0.9")
        panel.plot(waves.frequency + assessment.offsets, values)
        panel.set(title=title, xlabel="off-resonance (Hz)", ylabel=label)
        if assessment.fat is not None:
            panel.axvline(assessment.fat, color="C1", linestyle=":")
            panel.annotate("fat", (assessment.fat, 0.5), (4, 0), ("data", "axes fraction"), "offset points", color="C1")
    axes["error against frequency"].set_ylim(bottom=0)


def show_suppression(axes: Any, waves: Waveforms, assessment: Assessment) -> None:
    assert waves.suppress is not None
    angles = np.degrees(np.arccos(np.clip(assessment.offset_mz, -1, 1)))
    axes.axvspan(waves.suppress - SPARED_BAND, waves.suppress + SPARED_BAND, color="C1", alpha=0.3)
    axes.semilogy(waves.frequency + assessment.offsets, angles)
    title = f"Spared: {assessment.spared_flip:.2g}° RMS"
    axes.set(title=title, xlabel="off-resonance (Hz)", ylabel="RMS flip angle (degrees)")


def show_train(axes: Any, pair: SpinEcho) -> None:
    axes.plot(np.arange(1, len(pair.train) + 1), pair.train, "o-", label="mean")
    axes.plot(10, pair.low_echo, "v", label="fifth percentile")
    axes.plot(10, pair.off_resonant_echo, "x", label="at 30 Hz")
    title = f"Echo 10: {pair.echo:.3f}; CPMG error {pair.cpmg_error:.1f}°"
    axes.set(title=title, xlabel="echo", ylabel="share of M0, without relaxation", ylim=(0, 1.05))
    axes.legend(loc="lower left", frameon=False)


def show_errors(axes: Any, errors: dict[str, float]) -> None:
    bars = axes.barh(
        list(errors), list(errors.values()), color=["C0" if name == "this pulse" else "0.7" for name in errors]
    )
    axes.bar_label(bars, fmt="%.3f", padding=2)
    axes.margins(x=0.25)
    axes.invert_yaxis()
    axes.set(title="Error of the flip angle", xlabel="NRMSE")


def show_histogram(axes: Any, angles: Array) -> None:
    lowest = np.percentile(angles, 1)
    axes.hist(angles, bins=50, log=True)
    axes.axvline(lowest, color="C1", linestyle=":")
    axes.set(title=f"First percentile: {lowest:.3g}°", xlabel="flip angle (degrees)", ylabel="voxels")


def show_profile(axes: Any, waves: Waveforms, assessment: Assessment) -> None:
    assert waves.slab is not None and assessment.z is not None and assessment.width is not None
    use = waves.use or default_use(waves.flip)
    centre = 1e3 * waves.slab.offset
    half = 500 * waves.slab.thickness
    axes.axvspan(centre - half, centre + half, color="0.9")
    axes.plot(centre + 1e3 * assessment.z, assessment.response)
    title = f"Slice, {1e3 * assessment.width:.2f} mm wide"
    title += f"\nstray {assessment.stray:.3f}"
    if use == "refocusing":
        title += f", echo {assessment.echo:.2f}"
    response = "(1 − Mz) / 2" if use in JUDGED_BY_MZ else "|Mxy|"
    axes.set(title=title, xlabel="along its normal (mm)", ylabel=f"mean {response}")


def show_error_against_load(axes: Any, designs: Tradeoff) -> None:
    for count in np.unique(designs.spokes):
        chosen = np.flatnonzero(designs.spokes == count)
        length = 1e3 * designs.pulses[chosen[0]].waveforms().duration
        axes.plot(designs.load[chosen], designs.nrmse[chosen], "o-", label=f"{count}, in {length:.2g} ms")
    axes.set_xscale("log" if designs.load.max() > 20 * designs.load.min() else "linear")
    if designs.against == "sar" and designs.load.max() > 0.3:
        axes.axvline(1, color="grey", linestyle=":")
    quantity = "SAR as a share of its limit" if designs.against == "sar" else "mean power (V² for maps in T/V)"
    axes.set(xlabel=f"{quantity}, over {1e3 * designs.repetition_time:g} ms", ylabel="NRMSE", ylim=(0, None))
    axes.set_title(f"Error at {designs.pulses[0].flip:g} degrees")
    axes.legend(title="spokes")


def show_error_against_roughness(axes: Any, fits: list[WaveformFit]) -> None:
    axes.semilogx([fit.roughness for fit in fits], [fit.nrmse for fit in fits], "o-")
    for fit in fits:
        axes.annotate(f"{fit.smoothness:.2g}", (fit.roughness, fit.nrmse), xytext=(5, 5), textcoords="offset points")
    axes.set(title="Error against roughness, by smoothness", xlabel="roughness of |RF|", ylabel="NRMSE")


def _legend(axes: Any) -> None:
    """In a strip of its own, so that it covers no curve."""
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.18 * (high - low), high)
    axes.legend(loc="lower center", ncols=3, frameon=False, handlelength=1, borderaxespad=0.1)
