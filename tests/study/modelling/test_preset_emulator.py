"""The presets' neural networks agree with the solver, and cover only what they were made for."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer.study.examples.human import write_sample
from emuinfer.study.interpretation.emulated import emulated_quantities
from emuinfer.study.interpretation.predictions import WholeNetwork, predict
from emuinfer.study.people.norms import BODY_LANDMARKS
from emuinfer.study.people.waves import PresetNetwork
from tests.study.studies import BODY, CUFF, LUNG, WRIST, load_study, record_wrist

SPEED = '[[measurement]]\nquantity = "carotid_femoral_speed"\nvalue = 8\nsd = 0.5\n'


def typical_draws(problem, count=12):
    """Return draws of the middle of the priors that the solver accepts."""
    uniform = np.random.default_rng(0).uniform(0.15, 0.85, (count, len(problem.space)))
    runs = problem.simulator.run(problem.space.from_prior(uniform), workers=1).successes()
    assert len(runs) > count / 2
    return runs


def wave_at(vessel, rate, keys=""):
    times = np.arange(100) * 0.6 / rate
    np.savetxt(
        "p.csv", np.c_[times, 60 + 30 * np.exp(-(((times - 0.2) / 0.08) ** 2))], delimiter=","
    )
    return f'[pressure]\nfile = "p.csv"\nvessel = "{vessel}"\n{keys}'


def relative_errors(problem):
    runs = typical_draws(problem)
    errors = problem.coarse.outputs_at(runs.thetas) - runs.outputs
    return np.sqrt(np.square(errors).mean(axis=1)) / runs.outputs.std(axis=1)


@pytest.mark.parametrize(
    ("vessel", "age", "height", "rate"),
    list(
        zip(
            BODY_LANDMARKS, range(20, 100, 12), range(196, 140, -8), range(50, 140, 13), strict=True
        )
    ),
)
def test_each_landmark_of_the_body_is_within_two_per_cent(vessel, age, height, rate):
    study = load_study(f"{BODY}age = {age}\nheight = {height}\n{wave_at(vessel, rate)}")
    assert np.median(relative_errors(study.problem())) < 0.02


def test_the_lung_is_within_two_per_cent():
    problem = load_study(f"{LUNG}age = 60\n{wave_at('main_pulmonary', 80)}").problem()
    assert np.median(relative_errors(problem)) < 0.02


@pytest.mark.parametrize(
    "keys", ["calibrated = false", "offset = 7", "response = { frequency = 8, damping = 0.3 }"]
)
def test_it_has_the_sensors_faults(keys):
    problem = load_study(f"{BODY}{CUFF}{wave_at('radial', 70, keys)}").problem()
    assert np.median(relative_errors(problem)) < 0.02


def test_it_follows_a_measured_state():
    state = "[states.fast]\ninflow.heart_rate = 110\ntimes = { stroke_volume = 0.7 }\n"
    value = '[[measurement]]\nquantity = "cardiac_output"\nvalue = 6\nsd = 1\nstate = "fast"\n'
    problem = load_study(f"{BODY}{CUFF}{SPEED}{state}{value}").problem()
    runs = typical_draws(problem)
    np.testing.assert_allclose(problem.coarse.outputs_at(runs.thetas), runs.outputs, rtol=0.03)


def test_its_derived_quantities_are_the_solvers():
    record_wrist()
    study = load_study(f"{BODY}age = 50\nheight = 170\nweight = 70\n{WRIST}")
    problem, whole = study.problem(), WholeNetwork.of(study, "person")
    thetas = typical_draws(problem, 30).thetas
    solved = predict(whole, thetas, whole(thetas, 1), 0).derived
    emulated = emulated_quantities(study.inputs, whole.model, problem.coarse, thetas)
    assert emulated.keys() == solved.keys()
    for name, values in solved.items():
        assert np.median(np.abs(emulated[name] - values)) < 0.1 * values.std(), name


@pytest.mark.parametrize(
    "keys",
    [
        "[physics]\nviscosity = 0.04\n",
        "[heart]\nheart_rate = 70\n",
        "[inflow]\nreverse_volume = 0\n",
        '[[stenosis]]\nvessel = "left_brachial"\nlength = 1\nseverity = 0.5\n',
        '[parameters.arm]\nscales = "stiffness"\nvessels = ["left_brachial"]\nbounds = [0.5, 2]\n',
        '[parameters.leg]\nscales = "C"\nsubtree = "left_femoral"\nfixed = 2\n',
        '[[measurement]]\nquantity = "flow"\nvessel = "carotid"\nstatistic = "mean"\n'
        "value = 6\nsd = 1",
        '[[measurement]]\nquantity = "pressure"\nvessel = "left_ulnar_2"\nstatistic = "max"\n'
        "value = 130\nsd = 5",
    ],
)
def test_what_it_was_not_made_for_is_not_covered(keys):
    assert load_study(f"{BODY}{CUFF}").problem().coarse
    assert load_study(f"{BODY}{CUFF}{keys}").problem().coarse is None


@pytest.mark.slow
def test_a_person_takes_few_solves_and_has_the_posterior_of_the_other_road():
    record_wrist()
    problem = load_study(f"{BODY}age = 50\n{WRIST}").problem()
    fast = emuinfer.infer(problem, min_ess=400)
    slow = emuinfer.infer(problem.without_coarse_model(), min_ess=400)
    assert fast.converged and sum(fast.solves.values()) < sum(slow.solves.values()) / 2
    for name in problem.space.names:
        assert (
            abs(fast.posterior[name].median - slow.posterior[name].median)
            < 0.3 * slow.posterior[name].sd
        )
        assert fast.posterior[name].sd == pytest.approx(slow.posterior[name].sd, rel=0.25)


@pytest.mark.slow
def test_a_network_that_is_wrong_is_found_out(monkeypatch):
    keys = f"{BODY}age = 50\n[inflow]\nheart_rate = 70\n{CUFF}sd = 3\n"
    weights = PresetNetwork.of("human-systemic").weights
    monkeypatch.setitem(weights, "centre", weights["centre"] + np.float32(0.25))
    result = emuinfer.infer(load_study(keys), min_ess=200, method="emulator", out="out")
    assert result.derived["brachial_systolic_pressure"].median == pytest.approx(132, abs=1.5)
    assert result.derived["brachial_diastolic_pressure"].median == pytest.approx(84, abs=1.5)
    assert Path("out/person/emulator.npz").exists()


@pytest.mark.slow
def test_a_rate_beyond_its_training_is_left_to_the_fresh_solves_to_judge():
    study = load_study(f"{BODY}age = 68\n{CUFF}heart_rate = 31\n")
    result = emuinfer.infer(study, method="emulator", min_ess=200, runs_dir=None)
    assert result.solves["training"] < 100
    assert result.approximation.checks > 20


@pytest.fixture(scope="module")
def lung(tmp_path_factory):
    """Return the sample of a lung, which the preset's emulator covers, and its posterior."""
    study = emuinfer.Study.load(write_sample("lung", tmp_path_factory.mktemp("lung"), False))
    assert study.problem().coarse.is_vetted
    return study, emuinfer.infer(study, min_ess=400, runs_dir=None).thetas()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"max_solves": 150}, {"max_solves": 1500}, {"sampler": "hmc"}])
def test_it_serves_under_the_options_that_need_an_emulator(lung, options):
    study, usual = lung
    result = emuinfer.infer(study, min_ess=200, **options)
    assert result.converged and sum(result.solves.values()) <= options.get("max_solves", np.inf)
    assert (
        np.abs((result.thetas().mean(axis=0) - usual.mean(axis=0)) / usual.std(axis=0)).max() < 0.35
    )


@pytest.mark.slow
def test_designs_and_trained_emulators_hold_only_the_solvers_own_runs(lung):
    study, usual = lung
    simulator = study.simulator("person")
    runs = emuinfer.design(study, kind="adaptive", size=64).runs.successes()
    np.testing.assert_array_equal(runs.outputs, simulator(runs.thetas))

    (point,) = emuinfer.doe(
        study, designs=["adaptive"], sizes=[64], kernels=["rbf"], replicates=1
    ).curves
    assert point.runs <= 64 and point.runs <= point.solves

    trained, draws = emuinfer.train(study), usual[:: len(usual) // 30]
    errors = trained.emulator.predict(draws) - simulator(draws)
    assert np.median(np.sqrt(np.square(errors).mean(axis=1))) < 2 * trained.accuracy.median_error
