"""A state as a list of overrides."""

import numpy as np
import pytest

from emuinfer import InputError
from emuinfer.study.keys.bindings import Binding, ParameterValue, Setting
from tests.study.studies import BODY, HEART, LOADS, STIFFNESS, load_study, load_tube


@pytest.mark.parametrize(
    "state",
    [
        "set = { valve_area = 3.5, heart_rate = 100 }",
        "heart = { valve_area = 3.5, period = 0.6 }",
        'period = 0.6\nset = { valve_area = "new" }\n[parameters.new]\nfixed = 3.5',
    ],
)
def test_a_state_is_the_heart_that_it_describes(state):
    changed = load_tube(f"{HEART}valve_area = 0.8\n[states.mended]\n{state}").simulate(
        state="mended"
    )
    listed = load_tube("[heart]\nperiod = 0.6\nvalve_area = 3.5").simulate()
    np.testing.assert_allclose(changed.ventricle_pressure, listed.ventricle_pressure, atol=0.01)


def test_a_stenosis_and_a_state_work_on_the_body():
    stenosis = '[[stenosis]]\nvessel = "left_femoral"\nlength = 2\nseverity = "narrowing"\n'
    state = "[parameters.narrowing]\nfixed = 0.95\n[states.stent]\nset = { narrowing = 0 }\n"
    study = load_study(f"{BODY}age = 65\n{stenosis}{state}")
    before, after = (
        study.simulate(at=["ankle", "brachial"], state=name).pressure.max(axis=1)
        for name in (None, "stent")
    )
    assert before[0] / before[1] < 0.9 < after[0] / after[1]  # the ankle-brachial index


def test_a_state_resolves_into_overrides_with_their_units():
    keys = '[states.drug]\nset = { f = 6e5, viscosity = 0.03, valve_area = "wider" }\n'
    study = load_tube(f"{HEART}{keys}[parameters.wider]\nbounds = [2, 4]")
    assert study.catalogue.states.by_name["drug"].overrides == (
        Binding(ParameterValue("f"), 6e5, "dyn/cm²"),
        Binding(Setting("physics", "viscosity"), 0.03, "g/(cm s)"),
        Binding(Setting("heart", "valve_area"), "wider", "cm²"),
    )


STENOSIS = '[[stenosis]]\nvessel = "a"\nlength = 2\nseverity = {}\n'
SHAPE = "[inflow]\nperiod = 0.8\nstroke_volume = 70\n"
FACTOR = '[parameters.tone]\nscales = "resistance"\n'


@pytest.mark.parametrize(
    ("listed", "change", "same"),
    [
        (HEART, "times = { max_elastance = 1.5 }", f"{HEART}max_elastance = 4.2"),
        (HEART, "times = { heart_rate = 1.6 }", "[heart]\nperiod = 0.5"),
        (SHAPE, "set = { heart_rate = 60 }", SHAPE.replace("0.8", "1.0")),
        (SHAPE, "times = { stroke_volume = 1.2 }", SHAPE.replace("70", "84")),
        (SHAPE, "set = { sag = 1 }", f"{SHAPE}sag = 1"),
        (SHAPE, "set = { outlets.pressure = 9 }", f"{SHAPE}[outlets]\npressure = 9"),
        (SHAPE + STENOSIS.format(0.9), "times = { severity = 0.5 }", SHAPE + STENOSIS.format(0.45)),
        (SHAPE + FACTOR, "times = { tone = 0.7 }", f"{SHAPE}{FACTOR}fixed = 0.7"),
        (f"{SHAPE}{FACTOR}fixed = 1.4", "times = { tone = 0.5 }", f"{SHAPE}{FACTOR}fixed = 0.7"),
        (
            f"{SHAPE}{FACTOR}fixed = 1.4\n[parameters.dose]\nfixed = 0.5",
            'times = { tone = "dose" }',
            f"{SHAPE}{FACTOR}fixed = 0.7",
        ),
    ],
)
def test_a_state_multiplies_or_sets_any_number(listed, change, same):
    study = load_tube(f"{listed}\n[states.other]\n{change}")
    changed, expected = study.simulate(state="other"), load_tube(same).simulate()
    np.testing.assert_allclose(changed.pressure, expected.pressure, atol=0.05)
    assert np.abs(changed.pressure - study.simulate().pressure).max() > 0.5


def test_a_factor_multiplies_each_draws_own_value_and_reaches_a_listed_law():
    changes = "times = { stroke_volume = 1.5, viscosity = 2, k1 = 0.5 }"
    study = load_study(f"{BODY}[states.other]\n{changes}")
    changed = study.simulate({"stroke_volume": 40}, model="person", state="other")
    law = "stiffness = { k1 = 1.5e6, k2 = -13.5, k3 = 9.52e5 }"
    same = load_study(f"{BODY}[physics]\nviscosity = 0.05\n{law}").simulate({"stroke_volume": 60})
    np.testing.assert_allclose(changed.pressure, same.pressure, atol=0.05)


def test_derived_loads_do_not_follow_a_states_outlet_pressure(load_mouse):
    study = load_mouse(f"{LOADS}[states.congested]\nset = {{ outlets.pressure = 3 }}")
    before, after = (
        study.simulate(STIFFNESS, state=state).pressure.mean() for state in (None, "congested")
    )
    assert after - before == pytest.approx(3, abs=0.5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("times = { max_elastence = 2 }", "Did you mean 'max_elastance'"),
        ("times = { valve_area = -1 }", "greater than or equal to 0"),
        ("times = { valve_area = 0 }", "valve_area may be 0"),
        ("times = { valve_area = 2 }\nset = { valve_area = 3 }", "both sets and multiplies"),
        ("times = { heart_rate = 2 }\nperiod = 0.5", "changed twice"),
        ("times = { friction_radius = 2 }", "no single value"),
    ],
)
def test_a_bad_factor_names_its_cause(change, words):
    with pytest.raises(InputError, match=words):
        load_tube(f"{HEART}[states.other]\n{change}")
