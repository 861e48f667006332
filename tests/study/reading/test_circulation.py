"""A study's [circulation]: its usual numbers, the textbook's directions, and bad input."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.designs.plans import plan
from emuinfer.study.examples.human import SAMPLES, write_sample
from emuinfer.study.interpretation.predictions import WholeNetwork, predict
from emuinfer.study.people.ranges import usual_ranges_of_loop
from tests.study.studies import (
    BODY,
    CUFF,
    LUNG,
    free_parameters,
    load_study,
    load_tube,
    record_beat,
)

LOOP = "[circulation]\nheart_rate = 65\n"
FAILING = {"left_ventricle_max_elastance": 0.7, "left_ventricle_min_elastance": 0.12}
EXERCISE = """
[states.exercise.times]
heart_rate = 2.0
volume = 1.4
left_ventricle.max_elastance = 1.8
right_ventricle.max_elastance = 1.8
systemic_arteries.resistance = 0.45
"""


def single(quantity, value, more=""):
    return f'[[measurement]]\nquantity = "{quantity}"\nvalue = {value}\nsd = 1\n{more}\n'


def output_and_wedge(study, parameters=None, state=None):
    beat = study.simulate(parameters, at=["aortic_valve", "left_atrium"], state=state)
    assert beat.reason == ""
    return beat.flow[0].mean(), beat.pressure[1].mean()


@pytest.mark.parametrize("network", ["[network]\n", BODY, LUNG])
@pytest.mark.parametrize("person", ["", 'age = 75\nsex = "F"\nheight = 158\nweight = 55\n'])
def test_the_typical_adult_lies_in_every_usual_range(network, person):
    study = load_study(f"circulation.heart_rate = 72\n{network}{person}{CUFF}")
    whole, space = WholeNetwork.of(study, "person"), study.problem().space
    thetas = space.from_prior(np.full((2, len(space)), 0.5))
    derived = predict(whole, thetas, whole(thetas), 2).derived
    ranges = usual_ranges_of_loop(study.inputs.subject)
    if person:  # these two ranges suit a body of average size, and hers is small
        del ranges["cardiac_output"], ranges["systemic_resistance"]
    shown = [
        name for name in ranges if name in derived and not name.startswith(("central", "mean"))
    ]
    assert len(shown) > 12
    outside = {
        name: derived[name][0]
        for name in shown
        if not ranges[name][0] < derived[name][0] < ranges[name][1]
    }
    assert not outside


def test_the_priors_solve_and_reach_from_health_to_failure_on_either_side():
    study = load_study(LOOP + CUFF)
    whole, space = WholeNetwork.of(study, "person"), study.problem().space
    thetas = space.from_prior(plan("sobol", 256, len(space)))
    predictions = predict(whole, thetas, whole(thetas), 0)
    derived = predictions.derived
    assert predictions.solved.mean() > 0.95
    assert derived["ejection_fraction"].min() < 0.25 < 0.75 < derived["ejection_fraction"].max()
    assert derived["right_ejection_fraction"].min() < 0.25
    assert derived["wedge_pressure"].max() > 25
    assert derived["pulmonary_mean_pressure"].max() > 45


@pytest.mark.parametrize("network", ["", BODY, LUNG])
def test_the_textbooks_directions_hold(network):
    study = load_study(f"{LOOP}{network}[states.fluid]\nset.added_volume = 250\n{EXERCISE}")
    (healthy, wedge), (weak, raised_wedge) = (
        output_and_wedge(study),
        output_and_wedge(study, FAILING),
    )
    assert raised_wedge > wedge + 3
    gain_of_weak = output_and_wedge(study, FAILING, "fluid")[0] - weak
    assert 0 < gain_of_weak < 0.8 * (output_and_wedge(study, state="fluid")[0] - healthy)
    assert output_and_wedge(study, state="exercise")[0] > 2 * healthy


def test_a_state_reaches_a_number_by_any_of_its_names():
    study = load_study(
        f"{LOOP}[states]\n"
        "a.set.left_ventricle.max_elastance = 1.1\n"
        "b.set.circulation.left_ventricle.max_elastance = 1.1\n"
        "c.set.left_ventricle_max_elastance = 1.1\n"
        "d.circulation.left_ventricle.max_elastance = 1.1\n"
    )
    expected = output_and_wedge(study, {"left_ventricle_max_elastance": 1.1})
    assert expected != output_and_wedge(study)
    assert [output_and_wedge(study, state=state) for state in "abcd"] == [expected] * 4


def test_person_infers_the_main_numbers_that_are_not_given_and_any_that_name_themselves():
    given = "volume = 1300\nleft_ventricle.max_elastance = 2\n"
    asked = 'aortic_valve.valve_area = "aortic_valve_valve_area"\n'
    usual, chosen = (
        set(free_parameters(load_study(LOOP + keys + CUFF))) for keys in ("", given + asked)
    )
    assert usual - chosen == {"volume", "left_ventricle_max_elastance"}
    assert chosen - usual == {"aortic_valve_valve_area"}


def test_a_parameter_that_the_study_names_and_bounds_has_no_prior_of_a_person():
    table = "[parameters.volume]\nbounds = [900, 2000]\n"
    named, unnamed = (
        free_parameters(load_study(LOOP + keys + CUFF + table))["volume"]
        for keys in ('volume = "volume"\n', "")
    )
    assert (named.prior_name, unnamed.prior_name) == ("flat", "log-normal")


def test_a_users_network_takes_its_place_and_what_it_does_not_list_is_inferred():
    place = 'network = { file = "tube.csv", replaces = "systemic_arteries" }\n'
    listed = load_tube(LOOP + CUFF, head=place)
    beat = listed.simulate(at=["a", "systemic_arteries"])
    np.testing.assert_allclose(*beat.pressure, atol=0.05)
    assert not {"f", "peripheral_resistance"} & free_parameters(listed).keys()
    Path("tube.csv").write_text("name,parent,length,radius\na,,40,1.2")
    assert {"f", "peripheral_resistance"} < free_parameters(load_study(place + LOOP + CUFF)).keys()


def test_what_is_measured_of_a_heart_is_of_the_left_ventricle_unless_it_names_the_right():
    right = 'vessel = "right_ventricle"'
    study = load_study(
        LOOP
        + single("ejection_fraction", 0.5)
        + single("ejection_fraction", 0.5, right)
        + single("volume", 100, f'{right}\nstatistic = "min"')
        + single("cardiac_output", 5)
    )
    problem = study.problem()
    theta = problem.space.from_prior(np.full((1, len(problem.space)), 0.3))
    values = dict(zip(problem.space.names, theta[0], strict=True))
    beat = study.simulate(values, at=["left_ventricle", "right_ventricle"])
    fractions = np.ptp(beat.volume, axis=1) / beat.volume.max(axis=1)
    expected = [*fractions, beat.volume[1].min(), 0.06 * beat.flow[0].mean()]
    np.testing.assert_allclose(problem.simulator(theta)[0], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("volume = 5", "cannot fill the loop"),
        ("volume = 5000", "whole blood volume"),
        ("[states.a]\nset.volume = 5200", "In state 'a'.*whole blood volume"),
        ("[states.a]\nset.added_volume = -2000", "In state 'a'.*cannot fill"),
        ("[inflow]\nstroke_volume = 70", r"both \[circulation\] and \[inflow\]"),
        ("[heart]", r"both \[circulation\] and \[heart\]"),
        ('[network]\npreset = "mouse-control"', "has no place"),
        ('[network]\npreset = "mouse-control"\nreplaces = "pulmonary_arteries"', "human adult"),
        (f'replaces = "pulmonary_arteries"\n{BODY}', "two places"),
        ('replaces = "systemic_arteries"', "no network"),
        (f"systemic_arteries.resistance = 1\n{BODY}", "takes the place"),
        (f"{LUNG}[outlets]\npressure = 9", "drain to the veins"),
        ("aortic_valve = { resistance = 0.01, valve_area = 3 }", "two kinds of valve"),
        ("left_ventricle.min_elastance = 1.9\nleft_ventricle.max_elastance = 1", "must be below"),
        ("systemic_arteries.resistance = 1200", "dyn s/cm⁵, write 0.9"),
        ("[states.a]\ntimes.max_elastance = 2", "may be right_atrium.max_elastance or"),
        (single("ejection_fraction", 55), "per cent"),
        (single("area", 5, 'vessel = "left_atrium"\nstatistic = "max"'), "has no area"),
        (single("pressure", 5, 'vessel = "wedge"\nstatistic = "max"'), "Unknown vessel"),
        (single("volume", 100, 'statistic = "max"'), "A volume is of a part"),
        ("aortic_valve.resistance = 0.01\n" + single("valve_peak_velocity", 1), "has no area"),
        ('[parameters.tone]\nscales = "resistance"', "the study has none"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        load_study(LOOP + keys)


def test_the_whole_blood_volume_is_refused_as_a_parameters_value_too():
    with pytest.raises(InputError, match="whole blood volume"):
        load_study(LOOP).simulate({"volume": 5000})


@pytest.mark.slow
def test_a_failing_heart_is_found_from_its_record_and_stored_whole():
    path = write_sample("circulation", Path("record"))
    path.write_text(path.read_text() + "[states.fluid]\nset.added_volume = 250\n")
    result = emuinfer.infer(emuinfer.Study.load(path), min_ess=300, out="out", runs_dir=None)
    assert result.verdict == "good"
    for name, truth in SAMPLES["circulation"].truth.items():
        assert result.posterior[name].lower < truth < result.posterior[name].upper
    assert result.posterior["left_ventricle_max_elastance"].upper < 2  # the prior's median is 2.5
    assert result.states["fluid"].change["wedge_pressure"].median > 1
    stored = emuinfer.load("out")
    assert stored.study.circulation == result.study.circulation
    for column, values in result.predictions.circulation.items():
        np.testing.assert_allclose(
            stored.predictions.circulation[column], values, rtol=1e-4, atol=1e-6
        )
    assert len(stored.plot("circulation").axes) == 5


@pytest.mark.slow
def test_waves_from_another_clock_give_the_right_ventricles_timing():
    truth = {"right_ventricle_max_elastance": 0.9, "pulmonary_arteries_resistance": 0.3}
    known = LOOP + (  # what waves on the right side cannot tell
        "left_ventricle.max_elastance = 2.6\nleft_ventricle.min_elastance = 0.085\n"
        "left_ventricle.unstressed_volume = 10\nright_ventricle.unstressed_volume = 20\n"
        "systemic_arteries.resistance = 1.0\nsystemic_arteries.compliance = 1.4\n"
        "systemic_veins.compliance = 80\n"
    )
    timing = "right_ventricle.relaxation_time = 0.5\nleft_ventricle.relaxation_time = 0.5\n"
    parts = ["right_ventricle", "pulmonary_arteries"]
    beat = load_study(known + timing).simulate(truth, at=parts, points=100)
    noisy = np.roll(beat.pressure, 30, axis=1) + np.random.default_rng(0).normal(0, 0.5, (2, 100))
    record_beat("time,ventricle,artery", beat.times, *noisy)
    keys = "".join(
        f'[[measurement]]\nquantity = "pressure"\nvessel = "{part}"\n'
        f'file = "beat.csv"\ncolumn = "{column}"\n'
        for part, column in zip(parts, ("ventricle", "artery"), strict=True)
    )
    result = emuinfer.infer(load_study(known + keys), min_ess=100, runs_dir=None)
    relaxation = result.posterior["relaxation_time"]
    assert result.verdict == "good"
    assert 0.45 < relaxation.lower < 0.5 < relaxation.upper < 0.55  # the prior's median is 0.42
