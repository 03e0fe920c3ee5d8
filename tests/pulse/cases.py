"""Pulse problems that tests and benchmarks share."""

import nibabel
import numpy as np
import pypulseq
import scipy.io
from scipy.spatial.transform import Rotation

import msso_fast as mf
from tests.problems import measured_maps, shared_file
from tests.pulse import physics


def simulated_head(shape, channels=8):
    """As arguments of a design."""
    head = mf.simulate.head(shape, channels)
    return {"b1": head.b1, "mask": head.mask, "fov": head.fov, "b0": head.b0}


def random_affine(seed, shape, fov=0.24):
    """Turned, mirrored half of the time, and with its centre up to 150 mm from the isocentre."""
    rng = np.random.default_rng(seed)
    sizes = [*(fov / np.array(shape)), 0.007][:3]
    affine, direction = np.eye(4), rng.standard_normal(3)
    affine[:3, :3] = Rotation.random(random_state=seed).as_matrix() * sizes * [(-1) ** seed, 1, 1]
    centre = rng.uniform(0.08, 0.15) * direction / np.linalg.norm(direction)
    affine[:3, 3] = centre - affine[:3, : len(shape)] @ (np.array(shape) // 2)
    return affine


def read_back(path, scanner=None):
    scanner = scanner or mf.Scanner()
    dead = {"rf_dead_time": scanner.rf_dead_time, "rf_ringdown_time": scanner.rf_ringdown}
    limits = {"max_grad": scanner.max_gradient * mf.GAMMA_BAR, "max_slew": scanner.max_slew * mf.GAMMA_BAR}
    rasters = dict.fromkeys(["grad_raster_time", "block_duration_raster"], scanner.gradient_dt)
    sequence = pypulseq.Sequence(pypulseq.Opts(**dead, **rasters, **limits, rf_raster_time=scanner.rf_dt))
    sequence.read(str(path))
    return sequence


def spine():
    """(b1 in T/V, the mask where there is data, the affine in metres along L, A, I), read without the library."""
    image = nibabel.load(shared_file("b1/spine_8ch/TB1map.nii.gz"))
    b1 = np.moveaxis(np.asarray(image.dataobj), -1, 0).astype(complex) * 1e-9
    mask = np.asarray(nibabel.load(shared_file("b1/spine_8ch/mask.nii.gz")).dataobj) > 0
    return b1, mask & b1.any(axis=0), np.diag([-1e-3, 1e-3, -1e-3, 1]) @ image.affine


def large_tip_case(name):
    """Arguments of design_spokes."""
    if name == "spine_8ch":
        b1, mask, affine = spine()
        return {"b1": b1, "mask": mask, "fov": abs(affine.diagonal()[:3]) * mask.shape, "spokes": 7}
    if name == "head":
        head = mf.simulate.head((24, 24, 20))
        return {"b1": head.b1, "mask": head.mask, "fov": head.fov, "b0": head.b0, "spokes": 7}
    b1, mask, fov, b0 = measured_maps(name)
    b1 = b1 * 120e-9 / np.sqrt((abs(b1[:, mask]) ** 2).sum(axis=0).mean())
    return {"b1": b1, "mask": mask, "fov": fov, "b0": b0, "spokes": 3}


def heart_case():
    """Arguments of design_spokes at 45 degrees without a peak limit, and the virtual observation points."""
    file = scipy.io.loadmat(shared_file("b1/heart_8ch/b1_data.mat"))
    maps = {"b1": np.moveaxis(file["tx"], -1, 0) / 60 * 1e-7, "mask": file["M"] > 0, "fov": 0.4}
    settings = {"flip": 45, "subpulse": mf.SubPulse(1e-3), "scanner": mf.Scanner(max_rf=np.inf)}
    return maps | settings, scipy.io.loadmat(shared_file("b1/heart_8ch/VOPs.mat"))["VOP"]


def random_vops(rng, count, channels):
    """Of low rank, and each with a negative eigenvalue, as compression leaves them."""
    roots = rng.standard_normal((count, channels, 2)) + 1j * rng.standard_normal((count, channels, 2))
    return roots @ roots.conj().transpose(0, 2, 1) - 0.05 * np.eye(channels)


def siemens_head():
    """(maps as stored in T/V, mask, b0, the affine in metres along L, A, I), read without the library."""
    adjustments = scipy.io.loadmat(shared_file("b1/head_8ch/AdjDataUser.mat"), simplify_cells=True)["Adj"]
    b1 = np.moveaxis(adjustments["S"].reshape(53, 53, 8, 8, order="F"), 2, 0) * 1e-6
    m, n, s = (1e-3 * adjustments[f"values_{axis}"] for axis in "mns")
    affine = np.array(
        [[0, n[0] - n[1], 0, -n[0]], [m[0] - m[1], 0, 0, -m[0]], [0, 0, s[0] - s[1], -s[0]], [0, 0, 0, 1]]
    )
    return b1, adjustments["W"] > 0, adjustments["B0"], affine


def siemens_brain():
    """(maps as stored in T/V, mask, the affine in metres along L, A, I), read without the library."""
    image = nibabel.load(shared_file("b1/brain_8ch/tfl_rfmap.nii.gz"))
    stored = np.asarray(image.dataobj).astype(float)
    b1 = np.empty((8, 96, 96, 32), complex)
    for number in range(256):
        (volume, layer), (slice_, channel) = divmod(number, 32), divmod(number, 8)
        tesla = stored[:, :, layer, volume] / 900 * np.pi / (physics.GAMMA * 1e-3)
        phase = (stored[:, :, layer, volume + 8] - 2048) * np.pi / 1800
        b1[channel, ..., slice_] = tesla / (300 * 10**-0.095) * np.exp(1j * phase)
    mask = np.asarray(nibabel.load(shared_file("b1/brain_8ch/mask.nii.gz")).dataobj) > 0
    return b1, mask, np.diag([-1e-3, 1e-3, -1e-3, 1]) @ image.get_qform()


def living_head(name, index=None):
    """The maps as design_spokes takes them, centred; of head_8ch also one slice."""
    if name == "brain_8ch":
        b1, mask, _ = siemens_brain()
        return {"b1": b1, "mask": mask, "fov": np.array([0.256, 0.256, 0.16])}
    b1, mask, b0, _ = siemens_head()
    if index is None:
        return {"b1": b1, "mask": mask, "fov": np.array([0.21, 0.21, 0.08]), "b0": b0}
    return {"b1": b1[..., index], "mask": mask[..., index], "fov": 0.21, "b0": b0[..., index]}


def phase_only_cost(maps):
    """The squared NRMSE of a shim of these phases at its best scale, and its slope."""

    def cost(phases):
        drive = np.exp(1j * phases)
        field = drive @ maps
        mean, square = abs(field).mean(), np.mean(abs(field) ** 2)
        slope = (2 * mean / square) * (mean / square - 1 / abs(field)) * field / len(field)
        return 1 - mean**2 / square, ((maps.conj() @ slope) * drive.conj()).imag

    return cost
