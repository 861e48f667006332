"""Clinical numbers that no living adult has."""

import pytest

from emuinfer import InputError
from tests.study.studies import BODY, CUFF, LUNG, load_study


def single(quantity, value, more=""):
    return f'[[measurement]]\nquantity = "{quantity}"\nvalue = {value}\nsd = 1\n{more}\n'


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("weight = 82000", "in g, write 82"),
        ("weight = 380", "in pounds, write 172"),
        ("height = 69", "in inches, write 175"),
        ('sex = "yes"', "'female' or 'male'"),
        ("[inflow]\nperiod = 850", "in ms, write 0.85"),
        ("[inflow]\nheart_rate = 1.2", "in Hz, write 72"),
        ("[inflow]\nstroke_volume = 0.07", "in litres, write 70"),
        ("[heart]\nvalve_area = 350", "in mm², write 3.5"),
        ("[heart]\n[states.tavi]\nset = { valve_area = 180 }", r"\[states.tavi\].*write 1.8"),
        ("[outlets]\npressure = 44000", "in dyn/cm², write 33"),
        ("[cuff]\nsystolic = 143\ndiastolic = 7.4", "diastolic is 7.4.*decimal point"),
        ("[cuff]\nsystolic = 19.1\ndiastolic = 9.9", 'unit = "kPa"'),
        ("[cuff]\nSystolic = 143\nDiastolic = 74", "Did you mean 'systolic'"),
        (f"{CUFF}mean = 140", "not between"),
        (f'{CUFF}unit = "cm"', "no unit of pressure"),
        (f"{CUFF}heart_rate = 70\n[inflow]\nheart_rate = 60", "Keep one"),
        (single("cardiac_output", 85), "in ml/s, write 5.1"),
        (single("carotid_femoral_speed", 820), "in cm/s, write 8.2"),
        (single("ejection_time", 290), "in ms, write 0.29"),
        (single("pressure", 16, 'statistic = "max"'), "in kPa, write 120"),
        ("[heart]\n" + single("valve_peak_velocity", 410), "in cm/s, write 4.1"),
    ],
)
def test_a_slip_is_refused_with_its_likely_unit(keys, words):
    with pytest.raises(InputError, match=words):
        load_study(BODY + keys)


def test_shock_sport_and_a_lung_are_within_the_limits():
    shock = "[cuff]\nsystolic = 49\ndiastolic = 24\nheart_rate = 165\n"
    assert load_study(BODY + shock + single("stroke_volume", 14)).inputs.model.period < 0.4
    athlete = "weight = 165\n[inflow]\nheart_rate = 32\nstroke_volume = 190"
    assert load_study(BODY + athlete).inputs.model.period > 1.8
    assert load_study(LUNG + single("pressure", 6, 'statistic = "min"')).inputs.measurements


def test_a_cuff_may_be_in_kilopascals_and_give_a_mean_and_a_rate():
    cuff = '[cuff]\nsystolic = 16\ndiastolic = 10\nmean = 12\nunit = "kPa"\nheart_rate = 50'
    described = load_study(BODY + cuff).describe()
    values = [measured["value"] for measured in described["measurements"].values()]
    assert values == pytest.approx([120, 75, 90], abs=0.02)
    assert described["measurements"]["cuff_mean"]["sd"] == 6
    assert described["period"] == pytest.approx(1.2)
