"""Every table of units and constants, beside a source that is not ours."""

import math

import numpy as np
import pytest
from scipy import constants

import msso_fast as mf
from msso_fast.io import units
from msso_fast.io.transmit.file import B0_UNITS, B1_UNITS
from msso_fast.pulse.hardware.scanner import NUCLEI

PROTON = constants.value("proton gyromag. ratio") / (2 * math.pi)  # CODATA
GAUSS = 1e-4
OHMS = 50


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (units.LENGTH, {"m": 1, "cm": constants.centi, "mm": constants.milli, "um": constants.micron}),
        (units.TIME, {"s": 1, "ms": constants.milli, "us": constants.micro}),
        (units.GRADIENT, {"T/m": 1, "mT/m": constants.milli, "G/cm": GAUSS / constants.centi}),
        (units.SLEW, {"T/m/s": 1, "mT/m/ms": 1, "G/cm/ms": GAUSS / constants.centi / constants.milli}),
        (units.ANGLE, {"deg": 1, "°": 1, "degrees": 1, "rad": 1 / constants.degree}),
        (units.FREQUENCY, {"Hz": 1, "kHz": constants.kilo}),
        (units.VOLTAGE, {"V": 1, "kV": constants.kilo}),
        (units.POWER, {"V^2": 1, "V2": 1, "V²": 1, "W": OHMS, "kW": constants.kilo * OHMS}),
        (B1_UNITS, {"T/V": 1, "mT/V": 1e-3, "uT/V": constants.micro, "nT/V": constants.nano, "Hz/V": 1 / PROTON}),
        (B0_UNITS, {"Hz": 1, "T": PROTON, "tesla": PROTON, "uT": constants.micro * PROTON, "rad/s": 1 / math.tau}),
    ],
)
def test_units_are_those_of_the_si(table, expected):
    assert table == pytest.approx(expected, rel=1e-7, abs=0)


def test_gyromagnetic_ratios_are_those_of_the_tables():
    """In 1e7 rad/s/T, from Harris and others, "NMR nomenclature: nuclear spin properties and conventions for chemical
    shifts". Xenon gas is shielded by 0.7%; its value is from Bernstein, King and Zhou's handbook."""
    iupac = {"1H": 26.7522128, "2H": 4.10662791, "3He": 20.3801587, "7Li": 10.3977013, "13C": 6.728284}
    iupac |= {"17O": 3.62808, "19F": 25.18148, "23Na": 7.0808493, "31P": 10.8394}
    expected = {name: 1e7 * gamma / math.tau for name, gamma in iupac.items()} | {"129Xe": 11.777e6}
    assert pytest.approx(expected, rel=1e-4) == NUCLEI


def test_fat_lies_440_hz_below_water_at_3_tesla():
    """Bernstein, King and Zhou give 3.3 to 3.5 ppm."""
    assert mf.Scanner(field_strength=3).fat == pytest.approx(-435, abs=13)


def test_the_nerve_model_is_that_of_iec_60601_2_33():
    scanner = mf.Scanner()
    assert (scanner.rheobase, scanner.chronaxie, scanner.stimulation_radius) == (20, 0.36e-3, 0.2)


@pytest.mark.parametrize(("nucleus", "megahertz"), [("1H", 42.577), ("31P", 17.251), ("23Na", 11.270)])
def test_maps_in_hertz_and_b0_in_tesla_are_those_of_their_nucleus(tmp_path, nucleus, megahertz):
    head = mf.simulate.head((12, 14), 2)
    np.savez(tmp_path / "m.npz", b1=head.b1 * megahertz * 1e6, mask=head.mask, b0=np.ones((12, 14)), fov=0.24)
    maps = mf.read_maps(tmp_path / "m.npz", b1_unit="Hz/V", b0_unit="uT", nucleus=nucleus)
    np.testing.assert_allclose(maps.b1, head.b1, rtol=1e-4)
    np.testing.assert_allclose(maps.b0, megahertz, rtol=1e-4)
