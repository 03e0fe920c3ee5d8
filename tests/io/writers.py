"""Files as other programs write them, made with each format's own library or from its specification."""

import h5py
import ismrmrd
import numpy as np


def write_matlab_73(path, variables):
    """Axes reversed, complex numbers as a compound type, logicals as bytes and structs as groups."""

    def put(group, content):
        for name, value in content.items():
            if isinstance(value, dict):
                put(group.create_group(name), value)
                group[name].attrs["MATLAB_class"] = np.bytes_("struct")
                continue
            kind = "char" if isinstance(value, str) else "logical" if np.asarray(value).dtype == bool else "double"
            array = np.atleast_2d(np.frombuffer(value.encode("utf-16-le"), "<u2") if kind == "char" else value).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            group[name] = array.astype(np.uint8) if kind == "logical" else array
            group[name].attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        put(file, variables)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")


def write_ismrmrd(path, kspace, lines, noise):
    """`kspace` is (slices, coils, 2 nx, ny): its readout is oversampled twice. The noise scan has twice the dwell."""
    xsd, (_, coils, readout, ny) = ismrmrd.xsd, kspace.shape

    def space(nx):
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=nx, y=ny, z=1), fieldOfView_mm=xsd.fieldOfViewMm(x=5 * nx, y=5 * ny, z=3)
        )

    limits = xsd.encodingLimitsType(kspace_encoding_step_1=xsd.limitType(minimum=0, maximum=ny - 1, center=ny // 2))
    encoding = xsd.encodingType(
        encodedSpace=space(readout),
        reconSpace=space(readout // 2),
        encodingLimits=limits,
        trajectory=xsd.trajectoryType.CARTESIAN,
    )
    conditions = xsd.experimentalConditionsType(H1resonanceFrequency_Hz=297_000_000)
    dataset = ismrmrd.Dataset(str(path))
    dataset.write_xml_header(xsd.ToXML(xsd.ismrmrdHeader(experimentalConditions=conditions, encoding=[encoding])))
    scan = ismrmrd.Acquisition.from_array(np.full((coils, 16), noise / np.sqrt(2), np.complex64), sample_time_us=4.0)
    scan.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    dataset.append_acquisition(scan)
    navigator = ismrmrd.Acquisition.from_array(np.full((coils, readout), 1e3, np.complex64))
    navigator.set_flag(ismrmrd.ACQ_IS_NAVIGATION_DATA)
    dataset.append_acquisition(navigator)
    for layer, planes in enumerate(kspace):
        for line in lines:
            samples = planes[:, :, line].astype(np.complex64)
            acquisition = ismrmrd.Acquisition.from_array(samples, center_sample=readout // 2, sample_time_us=2.0)
            acquisition.idx.slice, acquisition.idx.kspace_encode_step_1 = layer, line
            dataset.append_acquisition(acquisition)
    dataset.close()
