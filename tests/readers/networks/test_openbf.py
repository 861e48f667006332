"""Each of openBF's keys is honoured, refused or noted."""

from pathlib import Path

import numpy as np
import pytest

from emuinfer import InputError, Study
from emuinfer.haemodynamics.network import Windkessel
from emuinfer.readers.networks.formats import read_network
from tests.readers import human

LOAD = "R1: 1e7, R2: 1e8, Cc: 1e-8"


def read_text(content, name="net.csv", **keys):
    Path(name).write_text(content, encoding="utf-8")
    return read_network(Path(name), [], **keys)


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


def test_openbf_is_converted_from_si():
    network_file = read_text(
        "blood: {rho: 1060, mu: 4e-3}\nnetwork:\n"
        "- {label: a, sn: 1, tn: 2, L: 0.1, E: 5e5, h0: 1e-3, R0: 0.01, gamma_profile: 9}\n"
        "- {label: b, sn: 2, tn: 3, L: 0.2, E: 5e5, Rp: 0.01, Rd: 0.008,"
        " R1: 1e8, Cc: 1e-10, gamma profile: 9}",
        "net.yaml",
    )
    first, second = network_file.network.vessels
    assert (first.length, first.radius, first.stiffness) == pytest.approx((10, 1, 5e5))
    assert (second.parent, second.radius_out) == ("a", 0.8)
    assert vars(second.windkessel) == pytest.approx(vars(Windkessel(0, 1000, 1e-5)))
    physics = network_file.physics
    assert (physics.wall, physics.viscosity, physics.profile_order) == ("root", 0.04, 9)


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
def test_the_version_sets_the_default_profile(top, order):
    assert load(top=top).inputs.model.physics.profile_order == order


def test_a_stray_key_of_the_other_version_changes_nothing():
    assert load(inlet="inlet number: 1").inputs.model.physics.profile_order == 2


def test_a_pressure_inlet_is_in_pascals():
    times = np.linspace(0, 0.8, 201)
    human.write("p.dat", times, 133.322 * human.pressure(times / 0.8), separator=" ")
    beat = load(inlet="inlet: P, inlet file: p.dat", top="project name: tube").simulate()
    np.testing.assert_allclose(beat.pressure[0], human.pressure(beat.times / 0.8), atol=0.1)


def test_every_inlet_of_the_file_drives_it():
    load()
    inlet = "L: 0.1, E: 5e5, R0: 0.012, inlet: Q, inlet file: tube_inlet.dat"
    with Path("tube.yaml").open("a") as file:
        file.write(f"- {{label: c, sn: 4, tn: 2, {inlet}}}\n")
    Path("tube.yaml").write_text(Path("tube.yaml").read_text().replace("012, }", "012, inlet: Q}"))
    flows = Study.load("study.toml").simulate(at=[("a", 0), ("c", 0), ("b", 1)]).flow.mean(axis=1)
    np.testing.assert_allclose(flows / flows[0], [1, 1, 2], rtol=1e-3)


@pytest.mark.parametrize(
    ("keys", "diffusivity"),
    [  # in SI, as each version has it
        ("phi: 900", 0.5 * np.pi**0.5 * 900 * 1.2e-3 / (1060 * 0.75) / (np.pi**0.5 * 0.012)),
        ("visco-elastic: true", (0.6 + 0.0015 / 0.024) / (1060 * np.pi**0.5 * 0.012)),
    ],
)
def test_a_viscous_wall_diffuses_the_flow_as_in_openbf(keys, diffusivity):
    study = load(inlet=f"h0: 1.2e-3, {keys}")
    viscous, elastic = study.inputs.model.network.vessels
    squared_speed = 2 * 5e5 * 1.2e-3 / (3 * 1060 * 0.012)
    assert viscous.retardation_time * squared_speed == pytest.approx(diffusivity)
    assert elastic.retardation_time == 0
    without = load(inlet=f"h0: 1.2e-3, {keys}", study="[physics]\nretardation_time = 0")
    assert np.abs(study.simulate().pressure - without.simulate().pressure).max() > 0.1


def test_total_pressure_is_kept_where_one_vessel_joins_one(shared):
    study = Study.load(shared / "cases/files/junction_total_pressure/study.toml")
    beat = study.simulate(at=[("a", 1), ("b", 0)])
    drop, kinetic = -np.diff(beat.pressure, axis=0), 0.53 * (beat.flow / beat.area) ** 2 / 1333.22
    np.testing.assert_allclose(drop, np.diff(kinetic, axis=0), atol=0.01 * drop.max())
    assert drop.max() > 10


def test_slips_in_a_traced_inlet_file_are_sorted():
    load()
    rows = np.loadtxt("tube_inlet.dat")
    rows[[5, 9], 0] -= 0.032
    np.savetxt("tube_inlet.dat", rows)
    assert "sorted by time" in " ".join(Study.load("study.toml").inputs.notes)


def test_impedance_matching_of_r1_alone_gives_what_openbf_gives():
    study = load("R1: 1e8, Cc: 1e-8, inlet_impedance_matching: true")
    (outlet,) = study.inputs.model.windkessels
    assert outlet.resistance == pytest.approx(2000 - outlet.proximal_resistance)
    assert "twice R1" in " ".join(study.inputs.notes)


def test_impedance_matching_keeps_the_total():
    model = load(f"{LOAD}, h0: 1.2e-3, inlet_impedance_matching: true").inputs.model
    speed = np.sqrt(2 * 5e5 * 1.2e-3 / (3 * 1060 * 0.012))  # Moens and Korteweg, in SI
    (outlet,) = model.windkessels
    assert outlet.proximal_resistance == pytest.approx(1e-5 * 1060 * speed / (np.pi * 0.012**2))
    assert outlet.resistance == pytest.approx(1100)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inlet": "inlet: V"}, "inlet: V"),
        ({"inlet": "phi: -1"}, "phi that is not negative"),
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
    assert study.catalogue.nominal.flow_model.physics.profile_order == 5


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
