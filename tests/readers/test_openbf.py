"""Each of openBF's keys is honoured, refused or noted."""

from pathlib import Path

import numpy as np
import pytest

from emuinfer import InputError, Study
from tests.readers import human

LOAD = "R1: 1e7, R2: 1e8, Cc: 1e-8"


def load(outlet=LOAD, inlet="", top="project_name: tube", study=""):
    times = np.linspace(0, 0.8, 41)
    human.write("tube_inlet.dat", times, 1e-6 * human.flow(times / 0.8), separator=" ")
    Path("tube.yaml").write_text(
        f"{top}\nblood: {{rho: 1060, mu: 4e-3}}\nnetwork:\n"
        f"- &tube {{label: a, sn: 1, tn: 2, L: 0.1, E: 5e5, R0: 0.012, {inlet}}}\n"
        f"- {{label: b, sn: 2, tn: 3, L: 0.1, E: 5e5, R0: 0.012, {outlet}}}\n"
    )
    Path("study.toml").write_text(f'[network]\nfile = "tube.yaml"\n{study}')
    return Study.load("study.toml")


def test_the_inlet_file_is_found_and_is_in_cubic_metres():
    inflow = load().inputs.model.inflow
    human.assert_beat(inflow, human.flow)


def test_the_outlets_drain_to_pout():
    plain, raised = (load(LOAD + extra) for extra in ("", ", Pout: 1333.22"))
    for study, floor in ((plain, 0), (raised, 10)):
        beat = study.simulate(at=[("b", 1.0)])
        drop = 1100 * study.describe()["inflow"]["mean"] / 1333.22
        assert beat.pressure.mean() == pytest.approx(floor + drop, abs=0.02)


@pytest.mark.parametrize(("top", "order"), [("project_name: tube", 2), ("project name: tube", 9)])
def test_each_version_has_its_own_profile(top, order):
    assert load(top=top).inputs.model.physics.profile_order == order


def test_impedance_matching_keeps_the_total():
    model = load(f"{LOAD}, h0: 1.2e-3, inlet_impedance_matching: true").inputs.model
    speed = np.sqrt(2 * 5e5 * 1.2e-3 / (3 * 1060 * 0.012))  # Moens and Korteweg, in SI
    (outlet,) = model.windkessels
    assert outlet.proximal_resistance == pytest.approx(1e-5 * 1060 * speed / (np.pi * 0.012**2))
    assert outlet.resistance == pytest.approx(1100)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inlet": "inlet: P"}, "inlet: P"),
        ({"inlet": "phi: 1000"}, "visco-elastic"),
        ({"inlet": "visco-elastic: true"}, "visco-elastic"),
        ({"inlet": "Pext: 1e4"}, "Pext is 10000 for 'a' and 0 for 'b'.*set reference_pressure"),
        ({"inlet": "gamma_profile: 9"}, "set profile_order"),
        ({"inlet": "E: 6e5"}, "gives 'E' twice"),
        ({"outlet": f"{LOAD}, outlet: reflection, Rt: 0.5"}, "reflection coefficient"),
        ({"outlet": "Rt: 0"}, "reflection coefficient"),
        ({"outlet": f"{LOAD}, outlet: wk2"}, "wk2 and also R2"),
        ({"outlet": f"{LOAD}, outlet: tree"}, "outlet: tree"),
        ({"outlet": "R2: 1e8, Cc: 1e-8"}, "needs a number for R1"),
    ],
)
def test_physics_that_is_not_modelled_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load(**keys)


def test_the_study_settles_what_the_vessels_differ_in():
    study = load(inlet="gamma_profile: 9", study="[physics]\nprofile_order = 5")
    assert study.catalogue["5d"].flow.physics.profile_order == 5


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({"inlet": "ho: 1e-3"}, "'ho' is unknown to openBF, and is not used. Did you mean 'h0'?"),
        ({"inlet": "H0: 1e-3"}, "Did you mean 'h0'?"),
        ({"top": "project_name: tube\ngravity: 9.8"}, "'gravity' is unknown"),
        ({"outlet": "R1: 1e8, Cc: 1e-8"}, "two-element Windkessel"),
    ],
)
def test_what_is_passed_over_or_chosen_is_noted(keys, note):
    assert any(note in text for text in load(**keys).inputs.notes)
    assert not any(note in text for text in load().inputs.notes)


def test_adan56_as_published(shared):
    study = Study.load(shared / "data/adan56/study.toml")
    beat = study.simulate()
    assert beat.flow.mean() == pytest.approx(112.9, rel=0.01)
    assert (beat.pressure.min(), beat.pressure.max()) == pytest.approx((84, 118), abs=5)
