"""A unit in a header is used or refused."""

import pytest

from emuinfer import InputError
from tests.readers.human import BEAT, TIMES, assert_beat, measured, write


@pytest.mark.parametrize(
    "header",
    [
        "time,pressure\ns,furlongs", "time,pressure\nticks,levels", "time,p_inH2O", "s,mV",
        "time,Pressure (MPA)", "time,pressure\n# unit: atm", "Unit=furlongs\ntime,pressure",
        "time,p (kPa)\ns,mmHg", "time,p (ml/s)", "Aortic pressure in cm H2O,mouse 3",
    ],
)  # fmt: skip
def test_a_unit_that_is_seen_is_never_replaced_by_the_default(header):
    write("p.csv", TIMES, BEAT, header=header)
    with pytest.raises(InputError, match=r"unit|ml/s"):
        measured("p.csv", "column = 2")


@pytest.mark.parametrize("header", ["Time,Pa,Pd", "time,pressure_MPA,x", "time,P PA,x"])
def test_a_site_is_not_a_pascal(header):
    write("p.csv", TIMES, BEAT, BEAT - 9, header=header)
    assert_beat(measured("p.csv", "column = 2"))
