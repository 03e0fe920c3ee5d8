import copy
import os
import re
import shutil
import subprocess
import sys

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest
import twixtools
from ismrmrd import xsd
from scipy.spatial.transform import Rotation

import msso_fast as mf
from tests.marks import posix_only
from tests.problems import relative_error, shared_file, to_kspace
from tests.recon import cases
from tests.recon.cases import rss, to_image
from tests.recon.scan.test_operators import direct_dft

NX, NY = 32, 40
IMAGES = cases.simulated((NX, NY), 4)
WIDE = to_kspace(np.pad(IMAGES, [(0, 0), (NX // 2, NX // 2), (0, 0)]), 2).astype(np.complex64)
GENERATE = "ismrmrd_generate_cartesian_shepp_logan"
needs_tools = pytest.mark.skipif(not shutil.which(GENERATE), reason="the Debian package ismrmrd-tools is not installed")


@pytest.fixture(autouse=True)
def scratch(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def line(y, *flags, samples=None, trajectory=None, **fields):
    data = np.ascontiguousarray(WIDE[:, :, y] if samples is None else samples, np.complex64)
    own = ismrmrd.Acquisition.from_array(data, trajectory, center_sample=NX, sample_time_us=2.0)
    own.idx.kspace_encode_step_1 = y
    for name, value in fields.items():
        setattr(own.idx if hasattr(own.idx, name) else own, name, value)
    for flag in flags:
        own.set_flag(flag)
    return own


def write(
    acquisitions,
    encoded=(2 * NX, NY, 2 * NX, NY),
    recon=(NX, NY, NX, NY),
    centre=NY // 2,
    mode=None,
    trajectory="cartesian",
    vendor=None,
):
    """A space is its matrix, and its field of view in units of 5 mm."""

    def space(nx, ny, x, y):
        sizes = xsd.matrixSizeType(x=nx, y=ny, z=1)
        return xsd.encodingSpaceType(matrixSize=sizes, fieldOfView_mm=xsd.fieldOfViewMm(x=5 * x, y=5 * y, z=3))

    factors = xsd.accelerationFactorType(kspace_encoding_step_1=2, kspace_encoding_step_2=1)
    encoding = xsd.encodingType(
        encodedSpace=space(*encoded),
        reconSpace=space(*recon),
        encodingLimits=xsd.encodingLimitsType(
            kspace_encoding_step_1=xsd.limitType(minimum=0, maximum=encoded[1] - 1, center=centre)
        ),
        trajectory=xsd.trajectoryType(trajectory),
        parallelImaging=mode
        and xsd.parallelImagingType(accelerationFactor=factors, calibrationMode=xsd.calibrationModeType(mode)),
    )
    header = xsd.ismrmrdHeader(
        subjectInformation=xsd.subjectInformationType(patientName="SECRET", patientID="SECRET"),
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=297_000_000),
        acquisitionSystemInformation=vendor and xsd.acquisitionSystemInformationType(systemVendor=vendor),
        encoding=[encoding],
    )
    with ismrmrd.File("raw.h5", "w") as file:
        file["dataset"].acquisitions = acquisitions
        file["dataset"].header = header
    return "raw.h5"


def plain(path):
    return np.abs(mf.reconstruct(path, "zero-filled").image)


@pytest.mark.parametrize("flag", [23, 24, 26, 27, 28, 29, 30, 31])
def test_lines_that_are_not_of_the_image_stay_out_of_it(flag):
    path = write([*map(line, range(NY)), line(NY // 2, flag, samples=np.ones((4, 2 * NX)))])
    np.testing.assert_allclose(plain(path), rss(IMAGES), atol=1e-5)


@pytest.mark.parametrize("mode", ["separate", "external", None])
def test_a_calibration_scan_of_another_contrast_gives_the_maps_and_nothing_else(mode):
    other = to_kspace(np.pad(IMAGES * np.linspace(3, 5, NY), [(0, 0), (NX // 2, NX // 2), (0, 0)]), 2)
    path = write(
        [*(line(y, 20, samples=other[:, :, y]) for y in range(10, 30)), *map(line, range(0, NY, 2))], mode=mode
    )
    np.testing.assert_allclose(
        mf.load(path, "kspace")[..., 0, 0], to_kspace(IMAGES, 2) * (np.arange(NY) % 2 == 0), atol=1e-5
    )
    assert relative_error(np.abs(mf.reconstruct(path).image), rss(IMAGES)) < 0.003


def test_lines_for_both_calibration_and_imaging_are_kept():
    path = write([line(y, *[20, 21] * (15 < y < 25)) for y in range(NY)], mode="separate")
    np.testing.assert_allclose(plain(path), rss(IMAGES), atol=1e-5)


def test_discards_and_the_centre_count_in_the_order_of_acquisition():
    def padded(y):
        samples = np.pad(WIDE[:, :: -1 if y % 2 else 1, y], [(0, 0), (5, 2)], constant_values=9)
        return line(y, *[22] * (y % 2), samples=samples, discard_pre=5, discard_post=2, center_sample=5 + NX - y % 2)

    np.testing.assert_allclose(plain(write([*map(padded, range(NY))])), rss(IMAGES), atol=1e-5)


def test_noise_scans_lose_their_discards_and_each_series_has_its_own_averages():
    scan = np.pad(np.full((4, 8), 0.3), [(0, 0), (3, 1)], constant_values=99)
    series = [line(y, repetition=i > 0, average=i) for i in range(5) for y in range(NY)]
    content = mf.load(write([line(0, 19, samples=scan, discard_pre=3, discard_post=1), *series]))
    assert (content["noise_repetition0"], content["noise_repetition1"]) == pytest.approx((0.3, 0.15))
    assert mf.reconstruct("raw.h5:kspace_repetition1", "tv").noise == pytest.approx(0.15)
    assert plain("raw.h5").shape == (NX, NY, 2)


def test_oversampling_goes_by_fields_of_view_and_the_image_gets_its_own_matrix():
    narrow = to_kspace(IMAGES, 2)
    acquisitions = [line(y, samples=narrow[:, :, y], center_sample=NX // 2) for y in range(NY)]
    fine = rss(to_image(np.pad(narrow, [(0, 0), (16, 16), (20, 20)]), 2))
    np.testing.assert_allclose(
        plain(write(acquisitions, (NX, NY, NX, NY), (64, 60, NX, 30))), fine[:, 10:70], atol=1e-5
    )
    coarse = rss(to_image(narrow[:, 8:24], 2))
    np.testing.assert_allclose(plain(write(acquisitions, (NX, NY, NX, NY), (16, NY, NX, NY))), coarse, atol=1e-5)


@pytest.mark.parametrize("encoded", [NY, NY - 10])
def test_partial_fourier_keeps_the_centre_in_the_middle(encoded):
    acquisitions = [line(y - 10, samples=WIDE[:, :, y]) for y in range(10, NY)]
    path = write(acquisitions, (2 * NX, encoded, 2 * NX, NY), centre=NY // 2 - 10)
    np.testing.assert_allclose(plain(path), rss(to_image(to_kspace(IMAGES, 2) * (np.arange(NY) >= 10), 2)), atol=1e-5)


def test_a_radial_trajectory_with_its_weights():
    images = cases.simulated((NX, NX), 4)
    coords = mf.simulate.radial_coords((NX, NX), 48)
    samples = (direct_dft((NX, NX), coords.reshape(-1, 2)) @ images.reshape(4, -1).T).T.reshape(4, 48, -1)
    stored = np.pad(coords / NX, [(0, 0), (0, 0), (0, 1)], constant_values=7).astype(np.float32)
    spokes = [
        line(i, samples=samples[:, i] + cases.noise((4, 2 * NX), 0.003, i), trajectory=stored[i]) for i in range(48)
    ]
    path = write(spokes, (2 * NX, 48, 2 * NX, NX), (NX, NX, NX, NX), trajectory="radial")
    assert cases.magnitude_error(mf.reconstruct(path).image, rss(images)) < 0.08


def test_interleaved_oblique_slices_lie_where_their_acquisitions_say(msso):
    read, phase, normal = Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix().T
    centres = [np.array([10.0, -20, 30]) + 6 * depth * normal for depth in (0, 2, 1)]
    pose = {"read_dir": tuple(read), "phase_dir": tuple(phase), "slice_dir": tuple(normal)}
    write(
        [
            line(y, samples=WIDE[:, :, y] * (i + 1), slice=i, position=tuple(centres[i]), **pose)
            for i in range(3)
            for y in range(NY)
        ]
    )
    said = msso("recon", "raw.h5", "--method", "zero-filled", "--magnitude", "-o", "image.nii") + msso("info", "raw.h5")
    image = nibabel.load("image.nii")
    for layer, number in enumerate((0, 2, 1)):
        np.testing.assert_allclose(image.dataobj[..., layer], (number + 1) * rss(IMAGES), atol=1e-4)
        where = (image.affine @ [NX // 2 + 1, NY // 2 - 2, layer, 1])[:3] * [-1, -1, 1]
        np.testing.assert_allclose(where, centres[number] + 5 * read - 10 * phase, atol=1e-3)
    msso("recon", "raw.h5", "--slice", 1, "-o", "image.npz")
    assert "SECRET" not in said + str(dict(np.load("image.npz")))


def test_what_needs_other_steps_is_refused_by_name():
    for options, flags, message in (
        ({"trajectory": "epi"}, (), "EPI"),
        ({"trajectory": "spiral"}, (), "spiral"),
        ({}, (53,), "compressed"),
    ):
        with pytest.raises(mf.InputError, match=message):
            mf.reconstruct(write([line(y, *flags) for y in range(NY)], **options))


@needs_tools
@pytest.mark.parametrize("options", ["", "-C -k"])
def test_a_file_of_ismrmrd_tools_matches_their_own_reconstruction(options):
    subprocess.run(f"{GENERATE} -m 64 -c 4 {options} -o raw.h5", shell=True, check=True, capture_output=True)
    ours = plain("raw.h5")
    subprocess.run(f"{GENERATE} -m 64 -c 4 -n 0 -o clean.h5", shell=True, check=True, capture_output=True)
    subprocess.run("ismrmrd_recon_cartesian_2d clean.h5", shell=True, check=True, capture_output=True)
    with h5py.File("clean.h5") as file:
        theirs = file["dataset/cpp/data"][0, 0, 0].T / np.sqrt(128 * 64)  # their transform is not unitary
    assert relative_error(plain("clean.h5"), theirs) < 1e-5
    assert cases.magnitude_error(mf.reconstruct("raw.h5").image, theirs) < cases.magnitude_error(ours, theirs)


@needs_tools
def test_interleaved_repetitions_of_ismrmrd_tools_unfold():
    for name, options in (("raw", "-a 2 -r 2 -n 0.01 -C"), ("clean", "-n 0")):
        subprocess.run(f"{GENERATE} -m 64 -c 8 {options} -o {name}.h5", shell=True, check=True, capture_output=True)
    result = mf.reconstruct("raw.h5")
    assert result.image.shape == (64, 64, 4) and cases.magnitude_error(result.image[..., 1], plain("clean.h5")) < 0.05


@needs_tools
def test_threads_that_read_one_ismrmrd_file_do_not_crash():
    """HDF5 used freed memory there. glibc overwrites that when it is asked to."""
    subprocess.run(f"{GENERATE} -m 16 -c 2 -o raw.h5", shell=True, check=True, capture_output=True)
    script = (
        "import sys, msso_fast as mf; from concurrent.futures import ThreadPoolExecutor; sys.setswitchinterval(1e-5)\n"
        "list(ThreadPoolExecutor(4).map(mf.load, ['raw.h5'] * 200))"
    )
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"MALLOC_PERTURB_": "165"})


def test_a_siemens_slice_is_its_inverse_fft_and_lies_where_its_header_says(msso):
    path = shared_file("kspace/gre_2ch.dat")
    scan = twixtools.read_twix(str(path), verbose=False)[-1]
    blocks = sorted((block for block in scan["mdb"] if block.is_image_scan()), key=lambda block: block.cLin)
    expected = rss(to_image(np.stack([block.data for block in blocks], axis=-1), 2))[80:240]
    said = msso("recon", path, "--method", "zero-filled", "--magnitude", "-o", "image.nii.gz") + msso("info", path)
    image, slab = nibabel.load("image.nii.gz"), scan["hdr"]["MeasYaps"]["sSliceArray"]["asSlice"][0]
    assert relative_error(image.get_fdata()[..., 0], expected) < 1e-5
    centre, normal = (
        np.array([slab[name].get(f"d{axis}", 0) for axis in ("Sag", "Cor", "Tra")]) * [-1, -1, 1]
        for name in ("sPosition", "sNormal")
    )
    np.testing.assert_allclose((image.affine @ [80, 80, 0, 1])[:3], centre, atol=1e-3)
    np.testing.assert_allclose(image.affine[:3, 2], 4 * normal, atol=1e-4)
    np.testing.assert_allclose(np.multiply(image.header.get_zooms(), image.shape), [200, 200, 4], rtol=1e-5)
    bright = expected > 0.4 * expected.max()  # where the reference is not mostly noise
    assert relative_error(np.abs(mf.reconstruct(path).image)[bright], expected[bright]) < 0.05
    for name in ("PatientName", "PatientID", "PatientBirthDay"):
        assert len(value := str(scan["hdr"]["Config"].get(name, ""))) < 4 or value not in said


def test_siemens_epi_is_refused_by_name():
    content = shared_file("kspace/gre_2ch.dat").read_bytes()
    start = content.index(b"sFastImaging.lEPIFactor")
    old = content[start : content.index(b"\n", start)]
    with open("epi.dat", "wb") as file:
        file.write(content.replace(old, old[:-1] + b"9"))
    with pytest.raises(mf.InputError, match="EPI"):
        mf.reconstruct("epi.dat")


@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.8, 0.99])
@pytest.mark.parametrize("kind", ["twix", "ismrmrd"])
def test_a_truncated_file_is_refused(kind, share):
    path = (
        shutil.copyfile(shared_file("kspace/gre_2ch.dat"), "raw.dat")
        if kind == "twix"
        else write([*map(line, range(NY))])
    )
    os.truncate(path, int(share * os.path.getsize(path)))
    with pytest.raises(mf.InputError, match="truncated"):
        mf.reconstruct(path)


@posix_only
@pytest.mark.parametrize(
    "claim", [{"encoded": (60000, 60000, 64, 40)}, {"recon": (60000, 60000, 32, 40)}, {"recon": (32, 40, 1e-3, 1e-3)}]
)
def test_a_header_that_claims_too_much_is_refused_under_a_memory_cap(claim):
    path = write([*map(line, range(NY))], **claim)
    command = f"ulimit -v 3000000; '{sys.executable}' -m msso_fast recon {path} --threads 1"
    done = subprocess.run(
        command, shell=True, capture_output=True, text=True, timeout=30, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    )
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "out of memory" not in done.stderr


def test_siemens_noise_and_reference_scans_stay_out_of_the_image():
    path = shared_file("kspace/gre_2ch.dat")
    scans = twixtools.read_twix(str(path), verbose=False, keep_syncdata_and_acqend=True)
    lines = [block for block in scans[-1]["mdb"] if block.is_image_scan()]

    def copy_of(block, flag, samples):
        own = block.convert_to_local()
        own.mdh, own.data = copy.copy(block.mdh), samples.astype(np.complex64)
        own.add_flag(flag)
        return own

    added = [copy_of(lines[0], "NOISEADJSCAN", cases.noise((2, 320), 3e-6, seed)) for seed in range(20)]
    added += [copy_of(block, "PATREFSCAN", 5 * block.data) for block in lines[68:92]]
    added += [copy_of(lines[80], "PHASESTABSCAN", np.ones((2, 320)))]
    scans[-1]["mdb"][:0] = added
    twixtools.write_twix(scans, "raw.dat")
    with open("raw.dat", "r+b") as file:
        mode = re.search(rb"sPat.ucRefScanMode\s*=\s*(0x)?", content := file.read())
        file.seek(0)
        file.write(content.replace(mode[0] + b"1", mode[0] + b"4"))  # a scan of its own
    np.testing.assert_allclose(plain("raw.dat"), plain(path), rtol=1e-5)
    assert mf.reconstruct("raw.dat").noise == pytest.approx(
        3e-6 * np.sqrt(24 / 11.6 / 0.793), rel=0.03
    )  # by dwell times


@pytest.mark.parametrize("flag", ["RAWDATACORRECTION", "noname60"])
def test_readouts_of_another_gain_get_the_factors_of_the_header(flag):
    path = shared_file("kspace/gre_2ch.dat")
    scans = twixtools.read_twix(str(path), verbose=False, keep_syncdata_and_acqend=True)
    factors = np.array([[2.010299 - 0.193098j], [2.003815 + 0.141164j]], np.complex64)  # as its header lists them
    for index in range(70, 90):
        own = scans[-1]["mdb"][index].convert_to_local()
        own.data = own.data / factors
        own.add_flag(flag)
        scans[-1]["mdb"][index] = own
    twixtools.write_twix(scans, "raw.dat")
    assert relative_error(plain("raw.dat"), plain(path)) < 1e-5


def test_one_slice_is_no_volume_whatever_the_header_says_of_z():
    with h5py.File(write([line(y) for y in range(NY)]), "r+") as file:
        file["dataset/xml"][0] = file["dataset/xml"][0].replace(b"<z>1</z>", b"<z>2</z>")
    assert relative_error(plain("raw.h5"), rss(IMAGES)) < 1e-5
