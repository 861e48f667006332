"""A state as a list of overrides."""

import numpy as np
import pytest

from emuinfer.study.keys.bindings import Binding, ParameterValue, Setting
from tests.study.studies import BODY, HEART, load_study, load_tube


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
