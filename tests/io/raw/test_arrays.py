import re
import shutil
import subprocess

import finufft
import h5py
import nibabel
import numpy as np
import pytest
import scipy.io

import msso_fast as mf
from tests.io.writers import write_matlab_73
from tests.problems import relative_error, to_kspace
from tests.recon import cases
from tests.recon.cases import lines, rss

GRID, MASK = (56, 48), lines(48, 2, 16)
IMAGES = np.array([cases.simulated(GRID, 4, seed) for seed in range(3)])  # slice, coil, x, y
FULL = to_kspace(IMAGES, 2).astype(np.complex64) + cases.noise(IMAGES.shape, 0.002)
KSPACE = FULL * MASK
SPACE = "<matrixSize><x>{}</x><y>{}</y><z>1</z></matrixSize><fieldOfView_mm><x>{}</x><y>{}</y><z>5</z></fieldOfView_mm>"


def clean(kspace, **options):
    """Each slice by itself, from an array with its coils first."""
    axes = "coil,x,y" if kspace.ndim == 4 else "x,y"
    return np.stack([mf.reconstruct(own, axes=axes, **options).image for own in kspace], axis=-1)


def write_fastmri(path, kspace, recon=GRID, **more):
    encoded, wanted = (SPACE.format(*sizes, *np.multiply(sizes, 2)) for sizes in (kspace.shape[-2:], recon))
    with h5py.File(path, "w") as file:
        file.update({"kspace": kspace, **more})
        file["ismrmrd_header"] = (
            '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><subjectInformation><patientName>SECRET</patientName>'
            f"</subjectInformation><encoding><encodedSpace>{encoded}</encodedSpace><reconSpace>{wanted}</reconSpace>"
            "</encoding></ismrmrdHeader>"
        )


@pytest.fixture(autouse=True)
def scratch(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def test_fastmri_is_cropped_to_its_headers_matrix_and_keeps_its_subject_to_itself(msso):
    write_fastmri("k.h5", to_kspace(np.pad(IMAGES, [(0, 0), (0, 0), (28, 28), (3, 3)]), 2))
    said = msso("recon", "k.h5", "--method", "zero-filled", "--magnitude", "-o", "image.nii") + msso("info", "k.h5")
    image = nibabel.load("image.nii")
    np.testing.assert_allclose(image.get_fdata(), np.moveaxis(np.linalg.norm(IMAGES, axis=1), 0, -1), atol=1e-5)
    assert image.header.get_zooms() == (2, 2, 5) and "SECRET" not in said


@pytest.mark.parametrize("axis", [5, 10, 13])
def test_barts_further_axes_are_images_of_their_own_and_stay_in_their_places(axis):
    mf.save("k.cfl", KSPACE.transpose(2, 3, 1, 0).reshape(1, *GRID, 4, *[1] * (axis - 4), 3))
    mf.save("image.cfl", result := mf.reconstruct("k"))
    assert relative_error(result.image, clean(KSPACE)) < 1e-4
    assert mf.load("image.cfl").shape == (1, *GRID, *[1] * (axis - 3), 3)


@pytest.mark.skipif(not shutil.which("bart"), reason="BART is not installed; it is the Debian package bart")
def test_bart_itself_agrees_on_slices_frames_and_averages():
    six = np.stack([FULL, 2 * FULL[::-1]])  # frame, slice, coil, x, y
    mf.save("k.cfl", six.transpose(3, 4, 2, 0, 1).reshape(*GRID, 1, 4, *[1] * 6, 2, 1, 1, 3))
    for command in ("fft -i -u 3 k coils", "rss 8 coils theirs", "repmat 14 2 k twice"):
        subprocess.run(["bart", *command.split()], check=True)
    mf.save("ours.cfl", result := mf.reconstruct("twice", "zero-filled"))
    assert result.image.shape == (*GRID, 3, 2) and result.axes == "x,y,slice,frame"
    subprocess.run("bart cabs ours sizes && bart nrmse -t 1e-5 theirs sizes", shell=True, check=True)


def test_real_and_imaginary_parts_on_an_axis_or_in_two_variables():
    one = FULL[0, 0]
    np.save("last.npy", np.stack([one.real, one.imag], axis=-1))
    np.save("coils.npy", np.stack([KSPACE[0].real, KSPACE[0].imag]))
    scipy.io.savemat("two.mat", {"kspace_real": one.real, "kspace_imag": one.imag})
    for name, expected in (("last.npy", FULL[:1, 0]), ("two.mat", FULL[:1, 0]), ("coils.npy", KSPACE[:1])):
        assert relative_error(mf.reconstruct(name).image, clean(expected)[..., 0]) < 1e-4


@pytest.mark.parametrize(
    "mask", [MASK, MASK[None], MASK[:, None], np.tile(MASK, (56, 1))], ids=lambda own: str(own.shape)
)
def test_a_mask_of_lines(mask):
    scipy.io.savemat("k.mat", {"kspace": np.moveaxis(FULL[0], 0, -1), "mask": mask})
    assert relative_error(mf.reconstruct("k.mat").image, clean(KSPACE[:1])[..., 0]) < 1e-4


def test_a_mask_of_lines_on_a_square_grid_goes_by_the_data_or_is_refused():
    square = FULL[0, :, 4:-4]
    expected = mf.reconstruct(square * MASK, "zero-filled").image
    np.testing.assert_array_equal(mf.reconstruct(square * MASK, "zero-filled", mask=MASK).image, expected)
    np.testing.assert_array_equal(mf.reconstruct(square, "zero-filled", mask=MASK[None]).image, expected)
    with pytest.raises(mf.InputError, match="fits several axes"):
        mf.reconstruct(square, mask=MASK)


@pytest.mark.parametrize(("form", "unit"), [("pairs", 1), ("complex", 1), ("first", 2 * np.pi), ("pairs", 56)])
def test_coordinates_in_any_unit(msso, form, unit):
    k = np.outer(np.exp(0.618034j * np.pi * np.arange(40)), np.arange(-56, 56) / 112)
    square = np.pad(IMAGES[0], ((0, 0), (0, 0), (4, 4))).astype(complex)
    samples = finufft.nufft2d2(2 * np.pi * k.real.ravel(), 2 * np.pi * k.imag.ravel(), square, isign=-1) / 56
    samples, pairs = samples.reshape(4, *k.shape) + cases.noise((4, *k.shape), 0.004), np.stack([k.real, k.imag], -1)
    np.savez(
        "k.npz", kspace=samples, coords=unit * {"pairs": pairs, "complex": k, "first": np.moveaxis(pairs, -1, 0)}[form]
    )
    said = msso("recon", "k.npz", "--shape", "56x56", "-o", "image.npy")
    assert {1: "-0.5 to 0.5", 56: "grid units"}.get(unit, "radians") in said
    assert relative_error(np.load("image.npy"), mf.reconstruct(samples, coords=56 * pairs, shape=(56, 56)).image) < 1e-4
    assert cases.magnitude_error(np.load("image.npy"), rss(square)) < 0.06
    if unit == 1:
        assert "--shape" in msso("recon", "k.npz", status=2)


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat", ".h5", ".nii", "73.mat"])
@pytest.mark.parametrize("seed", range(5))
def test_any_order_of_axes_is_read_rightly_or_refused_with_the_flag_that_works(suffix, seed):
    rng = np.random.default_rng(seed)
    source, names = [(KSPACE, "slice coil x y"), (KSPACE[0], "coil x y"), (KSPACE[:, 0], "slice x y")][seed % 3]
    expected = mf.reconstruct(source, "zero-filled", axes=names).image
    order = rng.permutation(source.ndim)
    stored, names = source.transpose(order), [names.split()[axis] for axis in order]
    if suffix == "73.mat":
        write_matlab_73(f"k{suffix}", {"kspace": stored})
    else:
        mf.save(f"k{suffix}", stored)
    turned = names.index("y") < names.index("x")  # nothing in the data tells x from y
    try:
        image = mf.reconstruct(f"k{suffix}", "zero-filled").image
    except mf.InputError as error:
        right = ",".join({"x": "y", "y": "x"}.get(name, name) if turned else name for name in names)
        assert right in re.findall(r'axes="(\S+)"', str(error))
        image = mf.reconstruct(f"k{suffix}", "zero-filled", axes=right).image
    assert relative_error(image.swapaxes(0, 1) if turned else image, expected) < 1e-4


def test_slices_beside_frames_are_not_guessed():
    with pytest.raises(mf.InputError, match='axes="slice,frame,coil,x,y" or axes="frame,slice,coil,x,y"'):
        mf.reconstruct(np.stack([KSPACE, KSPACE[::-1], np.roll(KSPACE, 1, 0)]))


def test_frames_without_a_centre_of_their_own_get_maps_from_their_mean():
    frames = np.array([FULL[0] * (1 + 0.1 * i) * (np.arange(48) % 2 == i % 2) for i in range(4)])
    result = mf.reconstruct(frames)
    assert result.axes == "x,y,frame" and cases.magnitude_error(result.image[..., 3], rss(IMAGES[0])) < 0.05


def test_given_maps_and_an_empty_slice():
    maps = np.array(list(cases.receive_array(GRID, 4)))
    kspace = KSPACE * np.array([1, 0, 1], np.float32)[:, None, None, None]
    for given in (maps, np.moveaxis(maps, 0, -1)):
        image = mf.reconstruct(kspace, maps=given, axes="slice,coil,x,y").image
        assert not image[..., 1].any() and relative_error(image[..., 2], cases.tissue(GRID, 2)) < 0.03


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axes": "coil,x,y"}, "3 names"),
        ({"axes": "slice,coil,x,x"}, "x twice"),
        ({"axes": "slice,coil,x,why"}, "'why'"),
        ({"axes": "part,coil,x,y"}, "length 3"),
        ({"mask": np.ones((48, 56))}, "transposed"),
        ({"maps": np.ones((5, 56, 48)), "axes": "slice,coil,x,y"}, "same coils"),
        ({"slice": 3}, "from 0 to 2"),
        ({"lam": 0.1}, "does not take lam="),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(mf.InputError, match=message):
        mf.reconstruct(KSPACE, **options)


def test_uncentred_coils_are_found_and_need_their_flag():
    kspace = np.fft.fft2(IMAGES[0], norm="ortho")
    np.testing.assert_allclose(
        abs(mf.reconstruct(kspace, "zero-filled", centre="corner").image), rss(IMAGES[0]), atol=1e-5
    )
    with pytest.raises(mf.InputError, match='centre="corner"'):
        mf.reconstruct(kspace)


def test_two_complex_variables():
    with h5py.File("two.h5", "w") as file:
        file["kspace"], file["reference"] = FULL[0], IMAGES[0, 0]
    assert relative_error(abs(mf.reconstruct("two.h5", "zero-filled").image), cases.rss(IMAGES[0])) < 0.02


@pytest.mark.parametrize(("name", "vendor"), [("rawdata.job0", "bruker"), ("scan.data", "philips"), ("P01024.7", "ge")])
def test_another_vendors_file_gets_the_name_of_its_converter(msso, name, vendor):
    with open(name, "wb") as file:
        file.write(bytes(100))
    assert f"{vendor}_to_ismrmrd" in msso("recon", name, status=2)
