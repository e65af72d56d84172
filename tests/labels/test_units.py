"""Units are judged by what they mean, not by how they are spelt."""

import itertools

import cf_units
import numpy as np
import pint
import pytest
import xarray as xr

from xr_changepoint.labels import read_field
from xr_changepoint.labels.units import difference_attrs, same_units

# Each row is one unit, and no two rows are.
UNITS = [
    ["hPa", "mbar", "millibars", "mb", "hectopascal", "100 Pa", "HPA", "MBAR", "Millibar"],
    ["Pa", "pascals", "N m-2", "N/m^2"],
    ["K", "kelvin", "Kelvin", "degK", "deg K", "degrees_K"],
    ["degC", "°C", "deg C", "degrees_Celsius", "Celsius", "C", "degree_C"],
    ["degF", "degrees Fahrenheit"],
    ["mK"],
    ["K day-1", "degC/day", "K per day"],
    ["W m-2", "W/m2", "W m**-2", "W.m-2", "watts/meter^2", "W/M2", "J m-2 s-1"],
    ["mW m-2"],
    ["MW m-2"],
    ["kg m-2 s-1", "kg/m2/s", "kg/(m2 s)", "kg s-1 m-2"],
    ["mm/day", "mm d-1", "MM/DAY"],
    ["m s-1", "m/s", "M/S"],
    ["mol mol-1", "mole/mole", "m3 m-3"],
    ["kg kg-1", "g/g", "kg kg**-1"],
    ["mol mol-1 s-1"],
    ["kg kg-1 s-1"],
    ["ppmv", "umol mol-1", "1e-6 mol/mol"],
    ["mg/kg", "ppmm"],
    ["%", "percent", "0.01"],
    ["Dobson units", "dobson  units"],
    ["PSU", "psu"],
    ["(see text"],
]


def test_units_are_the_same_only_within_a_row():
    spelt = [(row, text) for row, texts in enumerate(UNITS) for text in texts]
    wrong = [
        (a, b)
        for (i, a), (j, b) in itertools.combinations(spelt, 2)
        if same_units(a, b) != (i == j)
    ]
    assert not wrong


@pytest.mark.parametrize(
    "pair", [("1", "kg kg-1"), ("1", "mol/mol"), ("ppm", "ppmv"), ("1e-9", "ppb"), ("1", "none")]
)
def test_a_bare_number_may_be_any_fraction(pair):
    assert same_units(*pair)


def test_the_users_registry_is_left_alone():
    before = pint.get_application_registry().get()
    assert same_units("hPa", "mbar")
    assert pint.get_application_registry().get() is before


@pytest.mark.parametrize(("units", "kelvin"), [("degC", -9), ("K", -9), ("degrees F", -5)])
def test_a_difference_of_temperatures_converts_without_an_offset(units, kelvin):
    stored = difference_attrs(units)["units"]
    assert cf_units.Unit(stored).convert(-9.0, "K") == pytest.approx(kelvin)
    assert pint.Quantity(-9.0, stored).m_as("K") == pytest.approx(kelvin)


@pytest.mark.parametrize(
    ("units", "factor"),
    [("Pa", 100), ("bar", 1e-3), ("mb", 1), ("atm", 1 / 1013.25), ("Torr", 0.75), ("N m-2", 100)],
)
def test_levels_weigh_the_same_in_any_unit_of_pressure(units, factor):
    levels = ("z", factor * np.array([1000.0, 100, 10, 0.1]), {"units": units})
    data = xr.DataArray(np.zeros((3, 4)), {"year": [1990, 1991, 1992], "z": levels})
    space = read_field(data, vertical="z").space
    assert space.source.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(space.area, np.array([1, 1, 1.5, 2]) / 5.5)
