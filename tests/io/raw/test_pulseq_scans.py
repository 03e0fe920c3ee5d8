"""Scans made with Pulseq. The simulated ones follow PyPulseq's own trajectory, by the direct Fourier sum."""

import re
from pathlib import Path

import numpy as np
import pypulseq as pp
import pytest
import twixtools
from scipy.ndimage import gaussian_filter

import msso_fast as mf
from tests.io.raw.test_scanners import line, scratch, write  # noqa: F401
from tests.problems import relative_error, shared_file
from tests.recon import cases
from tests.recon.cases import rss, to_image

pytestmark = pytest.mark.filterwarnings("ignore:::pypulseq")
SIZE, FOV = 32, 0.16
IMAGES = cases.simulated((SIZE, SIZE), 4)


def measured(name):
    path = shared_file(f"kspace/pulseq/{name}.dat")
    blocks = twixtools.read_twix(str(path), verbose=False, parse_geometry=False, parse_pmu=False)[-1]["mdb"]
    return path, np.stack([block.data for block in blocks if block.is_image_scan()], axis=-1)


@pytest.mark.parametrize("name", ["gre", "gre_spoiled", "gre_3echoes"])
def test_a_measured_scan_matches_a_direct_sort_and_inverse_fft(name):
    path, samples = measured(name)
    sequence = pp.Sequence()
    sequence.read(str(path.with_suffix(".seq")))
    k = sequence.calculate_kspace()[0][:2].reshape(2, 256, -1, 256) * 0.256
    echoes, kspace = k.shape[2], np.zeros((k.shape[2], 256, 256), complex)
    x, y = np.floor(k + 128.25).astype(int)
    kspace[np.arange(echoes)[:, None], x, y] = samples[0].T.reshape(256, echoes, 256)
    result = mf.reconstruct(path, "zero-filled", seq=path.with_suffix(".seq"))
    assert relative_error(abs(result.image), np.moveaxis(abs(to_image(kspace, 2)), 0, -1).squeeze()) < 1e-5
    np.testing.assert_allclose(result.voxel[:2], 1e-3, rtol=1e-4)


@pytest.mark.parametrize("name", ["gre", "gre_spoiled", "phantom_16ch"])
def test_without_its_sequence_a_plain_scan_is_read_with_a_warning(name):
    path, samples = measured(name)
    with pytest.warns(mf.AssumptionWarning, match="seq="):
        assert relative_error(abs(mf.reconstruct(path, "zero-filled").image), rss(to_image(samples, 2))) < 1e-5


def test_several_echoes_need_their_sequence_and_another_sequence_is_refused(msso):
    path = shared_file("kspace/pulseq/gre_3echoes.dat")
    with pytest.raises(mf.InputError, match="768 readouts.*seq="):
        mf.reconstruct(path)
    with pytest.raises(mf.InputError, match="256 readouts.*768"):
        mf.reconstruct(path, seq=path.with_name("gre.seq"))
    assert "3 frames" in msso("recon", path, "--seq", path.with_suffix(".seq"), "--method", "zero-filled")


def acquired(shots, echoes=1, oversampling=1, spin_echo=False, averaged_after=0, delay=0.0, flip=0.3, use="excitation"):
    """Each shot is (line, angle, slice). Echoes are bipolar; echo e of slice s has the weight (1 + s) / 2^e."""
    sequence, weights = pp.Sequence(), []
    sequence.set_definition("FOV", [FOV, FOV, 0.005])
    read = pp.make_trapezoid("x", flat_area=SIZE / FOV, flat_time=3.2e-3)
    adc = pp.make_adc(oversampling * SIZE, duration=3.2e-3, delay=read.rise_time)
    for number, (step, angle, layer) in enumerate(shots):
        rf, select, rephase = pp.make_sinc_pulse(flip, duration=1e-3, slice_thickness=0.005, return_gz=True, use=use)
        rf.freq_offset = select.amplitude * 0.01 * layer
        sequence.add_block(rf, select)
        sign = -1 if spin_echo else 1
        blips = [
            pp.make_trapezoid(axis, area=sign * area, duration=2e-3)
            for axis, area in (("x", -read.area / 2), ("y", step / FOV))
        ]
        sequence.add_block(*pp.rotate(*blips, angle=angle, axis="z"), rephase)
        if spin_echo:
            sequence.add_block(pp.make_block_pulse(np.pi, duration=1e-3, use="refocusing"))
        for echo in range(echoes):
            marks = [pp.make_label("AVG", "SET", number // averaged_after)] if averaged_after else []
            sequence.add_block(*pp.rotate(pp.scale_grad(read, (-1) ** echo), angle=angle, axis="z"), adc, *marks)
            weights.append((1 + layer) / 2**echo)
    return scanned(sequence, weights, delay=delay)


def scanned(sequence, weights, images=IMAGES[..., None], delay=0.0):
    sequence.write("scan.seq")
    k = sequence.calculate_kspace(trajectory_delay=-delay)[0] * np.array(sequence.get_definition("FOV"))[:, None]
    x, y, z = (np.exp(-2j * np.pi * np.outer(axis, np.arange(n) - n // 2) / n) for axis, n in zip(k, images.shape[1:]))
    samples = np.einsum("sx,cxyz,sy,sz->cs", x, images, y, z, optimize=True) / np.sqrt(images[0].size)
    samples = samples.reshape(4, len(weights), -1)
    readouts = [
        line(i, samples=weight * samples[:, i], center_sample=samples.shape[2] // 2) for i, weight in enumerate(weights)
    ]
    return write(readouts, (8, 8, 32, 32), (8, 8, 32, 32), 0, vendor="SIEMENS")


@pytest.mark.parametrize("seed", range(4))
def test_lines_in_any_order_with_bipolar_echoes_slices_and_repetitions_give_the_phantom(seed):
    shots = [(step, 0, layer) for step in range(-SIZE // 2, SIZE // 2) for layer in range(2)]
    shots = [shots[i] for i in np.random.default_rng(seed).permutation(len(shots))] * (1 + seed // 3)
    path = acquired(shots, 2, 1 + seed % 2, spin_echo=seed == 2)
    image = abs(mf.reconstruct(path, "zero-filled", seq="scan.seq").image)
    weights = np.outer([1, 2], np.repeat([1, 0.5], 1 + seed // 3))
    assert relative_error(image, rss(IMAGES)[..., None, None] * weights * np.sqrt(1 + seed % 2)) < 2e-3
    with pytest.raises(mf.InputError, match="seq="):
        mf.reconstruct(path)


def test_every_second_line_stays_on_the_grid_of_the_field_of_view():
    path = acquired([(step, 0, 0) for step in range(-16, 16) if step % 2 == 0 or abs(step) < 7])
    assert cases.magnitude_error(mf.reconstruct(path, seq="scan.seq").image, rss(IMAGES)) < 0.005


def test_a_label_turns_repetitions_into_averages():
    path = acquired([(step, 0, 0) for step in range(-16, 16)] * 2, averaged_after=32)
    assert relative_error(abs(mf.reconstruct(path, "zero-filled", seq="scan.seq").image), rss(IMAGES)) < 2e-3


def test_radial_spokes_go_off_the_grid():
    path = acquired([(0, 1.94161 * spoke, 0) for spoke in range(55)], 2, 2)
    image = mf.reconstruct(path, seq="scan.seq").image
    assert image.shape == (SIZE, SIZE, 2) and cases.magnitude_error(image[..., 1], rss(IMAGES)) < 0.08
    with pytest.raises(mf.InputError, match="seq="):
        mf.reconstruct(path)


def test_a_spiral_goes_off_the_grid():
    system = pp.Opts(grad_raster_time=10e-6)  # importing pypulseqpp changes the default
    sequence, shots, times = pp.Sequence(system), 6, np.linspace(0, 1, 601)
    sequence.set_definition("FOV", [FOV, FOV, 0.005])
    radius = np.sin(np.pi * times / 2) ** 2
    for shot in range(shots):
        path = 0.49 * SIZE / FOV * radius * np.exp(2j * np.pi * (3.5 * radius + shot / shots))
        waves = np.diff(path) / 10e-6
        pairs = zip("xy", (waves.real, waves.imag))
        gradients = [pp.make_arbitrary_grad(*pair, first=0, last=0, system=system) for pair in pairs]
        sequence.add_block(pp.make_block_pulse(0.3, duration=1e-3, use="excitation"))
        sequence.add_block(*gradients, pp.make_adc(600, dwell=10e-6))
    smooth = gaussian_filter(IMAGES, (0, 1.2, 1.2))  # a spiral leaves out the corners of k-space
    image = mf.reconstruct(scanned(sequence, [1] * shots, smooth[..., None]), seq="scan.seq").image
    assert image.shape == (SIZE, SIZE) and cases.magnitude_error(image, rss(smooth)) < 0.02


def test_a_volume_in_any_order_gives_the_phantom():
    sequence, profile = pp.Sequence(), np.array([1, 3, 2, 5, 0.5, 4])
    sequence.set_definition("FOV", [FOV, FOV, 0.06])
    read = pp.make_trapezoid("x", flat_area=SIZE / FOV, flat_time=3.2e-3)
    steps = np.random.default_rng(0).permutation([(y, z) for y in range(-16, 16) for z in range(-3, 3)])
    for y, z in steps:
        areas = zip("xyz", (-read.area / 2, y / FOV, z / 0.06))
        sequence.add_block(pp.make_block_pulse(0.3, duration=1e-3, use="excitation"))
        sequence.add_block(*(pp.make_trapezoid(axis, area=area, duration=2e-3) for axis, area in areas))
        sequence.add_block(read, pp.make_adc(SIZE, duration=3.2e-3, delay=read.rise_time))
    volume = IMAGES[..., None] * profile
    image = mf.reconstruct(scanned(sequence, [1] * len(steps), volume), "zero-filled", seq="scan.seq").image
    assert relative_error(abs(image), rss(volume)) < 2e-3


@pytest.mark.parametrize("order", ["in order", "centric", "two echoes", "two slices"])
def test_without_the_sequence_only_lines_in_order_are_taken(order):
    steps = sorted(range(-16, 16), key=abs if order == "centric" else None)
    shots = [(step, 0, layer) for step in steps for layer in range(1 + (order == "two slices"))]
    path = acquired(shots, 1 + (order == "two echoes"), 1 + order.startswith("two"))
    if order != "in order":
        with pytest.raises(mf.InputError, match="seq="):
            mf.reconstruct(path)
        return
    with pytest.warns(mf.AssumptionWarning):
        assert relative_error(abs(mf.reconstruct(path, "zero-filled").image), rss(IMAGES)) < 2e-3


@pytest.mark.filterwarnings("error::UserWarning:msso_fast")
@pytest.mark.parametrize("name", ["epi_flat_top", "epi_ramp_sampled"])
@pytest.mark.parametrize("method", ["zero-filled", "l0"])
def test_measured_epi_has_faint_ghosts(name, method):
    path = shared_file(f"kspace/pulseq/{name}.dat")
    image = abs(mf.reconstruct(path, method, seq=path.with_suffix(".seq")).image)
    assert image[40:90, -10:].mean() <= 0.05 * image[image > 0.3 * image.max()].mean()


@pytest.mark.parametrize("shots", [1, 2, 4])
@pytest.mark.parametrize("ramps", [False, True])
def test_late_epi_gives_the_phantom(shots, ramps, msso):
    sequence = pp.Sequence()
    sequence.set_definition("FOV", [FOV, FOV, 0.005])
    size = {"area": SIZE / FOV, "duration": 6e-4} if ramps else {"flat_area": SIZE / FOV, "flat_time": 6.4e-4}
    read = pp.make_trapezoid("x", rise_time=1e-4, **size)
    adc = pp.make_adc(60, dwell=1e-5) if ramps else pp.make_adc(64, dwell=1e-5, delay=1e-4)
    for shot in range(shots):
        areas = ("x", -read.area / 2), ("y", (shot - SIZE // 2) / FOV)
        sequence.add_block(pp.make_block_pulse(0.3, duration=1e-3, use="excitation"))
        sequence.add_block(*(pp.make_trapezoid(axis, area=area, duration=1e-3) for axis, area in areas))
        for echo in range(SIZE // shots):
            sequence.add_block(pp.scale_grad(read, (-1) ** echo), adc)
            sequence.add_block(pp.make_trapezoid("y", area=shots / FOV, duration=2e-4))
    weights = np.exp(0.3j * (-1) ** np.arange(SIZE))
    images = np.pad(cases.simulated((SIZE - 4, SIZE - 8), 4), [(0, 0), (2, 2), (4, 4)])
    path = scanned(sequence, weights, images[..., None], delay=1.2e-5)
    said = msso("recon", path, "--seq", "scan.seq", "-o", "image.npy")
    assert float(re.search(r"readout delay: (\S+)", said)[1]) == pytest.approx(1.2, abs=0.06)
    assert cases.magnitude_error(np.load("image.npy"), rss(images)) < 0.04
    with pytest.warns(UserWarning, match="delay"):
        assert cases.magnitude_error(mf.reconstruct(path, seq="scan.seq", delay=0).image, rss(images)) > 0.1


@pytest.mark.parametrize("echoes", [2, 3])
def test_late_bipolar_echoes_line_up(echoes):
    path = acquired([(step, 0, 0) for step in range(-16, 16)], echoes, 2, delay=6e-5)
    maps = np.array(list(cases.receive_array((SIZE, SIZE), 4)))
    image = mf.reconstruct(path, "zero-filled", seq="scan.seq", maps=maps).image
    products = image[..., 1] * image[..., 0].conj()
    assert abs(products.sum()) > 0.999 * abs(products).sum()


def test_the_signature_tells_another_sequence_of_the_same_size(msso):
    path = shared_file("kspace/pulseq/gre.dat")
    command = "recon", path, "--seq", path.with_name("gre_spoiled.seq"), "--method", "zero-filled"
    assert "--trust-seq" in msso(*command, status=2)
    assert "256 x 256" in msso(*command, "--trust-seq")


def test_lines_from_the_top_down_and_a_strong_pulse_of_no_stated_use():
    path = acquired([(step, 0, 0) for step in range(16, -16, -1)], flip=np.radians(100), use="undefined")
    assert relative_error(abs(mf.reconstruct(path, "zero-filled", seq="scan.seq").image), rss(IMAGES)) < 2e-3


def test_repetitions_that_the_scanner_adds():
    shots = [(step, 0, 0) for step in range(-16, 16)]
    Path(acquired(shots * 2)).rename("twice.h5")
    acquired(shots)
    image = abs(mf.reconstruct("twice.h5", "zero-filled", seq="scan.seq", trust_seq=True).image)
    assert relative_error(image, rss(IMAGES)[..., None] * [1, 1]) < 2e-3


@pytest.mark.parametrize("minor", [2, 3])
def test_files_of_versions_1_2_and_1_3(minor):
    """By their specification: a block names a delay in the place of its duration, and lasts as its longest event."""
    steps, extension = range(-16, 16), " 0" * (minor == 3)
    blocks = [row for step in steps for row in ("0 1 0 0 0 0", f"0 0 1 {step + 19} 0 0", "0 0 2 0 0 1", "1 0 0 0 0 0")]
    traps = [
        (-103.125 / 1.9e-3, 100, 1800, 100),
        (62500, 100, 3200, 100),
        *((n / FOV / 1.9e-3, 100, 1800, 100) for n in steps),
    ]
    sections = [
        f"[VERSION]\nmajor 1\nminor {minor}\nrevision 1",
        "[DEFINITIONS]\nFOV 160 160 5",
        "[BLOCKS]\n" + "\n".join(f"{number} {row}{extension}" for number, row in enumerate(blocks, 1)),
        "[RF]\n1 50 1 2 0 0 0",
        "[TRAP]\n" + "\n".join(f"{number} {' '.join(map(str, row))} 0" for number, row in enumerate(traps, 1)),
        "[ADC]\n1 32 100000 100 0 0",
        "[DELAYS]\n1 5000",
        "[SHAPES]\n\nshape_id 1\nnum_samples 1000\n1\n0\n0\n997\n\nshape_id 2\nnum_samples 1000\n0\n0\n998",
    ]
    Path("old.seq").write_text("\n\n".join(sections) + "\n\n")
    path = acquired([(step, 0, 0) for step in steps])
    assert relative_error(abs(mf.reconstruct(path, "zero-filled", seq="old.seq").image), rss(IMAGES)) < 2e-3
