"""Several states of one subject, and predictions."""

import json
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal, Study
from tests.readers import human
from tests.support import lines_labelled

NETWORK = "name,parent,length,radius,stiffness,R1,R2,C\ntube,,30,1.2,4e5,100,1500,9e-4"
BASE = """
[network]
file = "net.csv"
[inflow]
file = "{}.csv"
[physics]
wall = "root"
[parameters.tone]
scales = "resistance"
bounds = [0.5, 2]
"""
MEASURED = '[[measurement]]\nname = "{0}"\nquantity = "pressure"\nfile = "{0}.csv"\nsd = 1.0\n'
PLAIN = '[models.m]\nparameters = ["f", "tone"]\n'
DRUG = """
[states.drug]
inflow = { file = "drug.csv" }
set = { tone = "drug_tone" }
[parameters.drug_tone]
bounds = [0.5, 2]
[models.m]
parameters = ["f", "tone", "drug_tone"]
"""
JOINT = MEASURED.format("rest") + MEASURED.format("drug") + 'state = "drug"\n' + DRUG
OPTIONS = {"min_ess": 400, "runs_dir": None}


def load(keys, inflow="rest"):
    Path("s.toml").write_text(BASE.format(inflow) + keys)
    return Study.load("s.toml")


@pytest.fixture(autouse=True)
def _recordings():
    Path("net.csv").write_text(NETWORK)
    rng = np.random.default_rng(0)
    for name, period, tone in (("rest", 0.8, 1.0), ("drug", 1.0, 1.4)):
        times = np.arange(50) * period / 50
        flow = 2 + human.flow(times / period + 0.05)
        human.write(f"{name}.csv", times, flow)
        pressure = load("", name).simulate({"tone": tone}, points=50).pressure[0]
        header = "time (s),flow (ml/s),pressure (mmHg)"
        human.write(f"{name}.csv", times, flow, pressure + rng.standard_normal(50), header=header)


@pytest.mark.slow
def test_predictions_join_the_posterior_at_the_draws_that_were_solved():
    keys = MEASURED.format("rest") + PLAIN + "[states.faster]\nperiod = 0.6\n"
    data = emuinfer.infer(load(keys), min_ess=100, runs_dir=None).to_arviz()
    speeds = data.predictions["pulse_wave_speed"]
    stiffness = data.posterior["f"].sel(chain=speeds.chain, draw=speeds.draw).to_numpy()
    speeds = speeds.to_numpy()
    known = np.isfinite(speeds)
    assert np.corrcoef(speeds[known], stiffness[known])[0, 1] > 0.99


@pytest.mark.slow
def test_a_joint_fit_is_the_posterior_built_by_hand():
    rest, drug = (
        load(MEASURED.format(name) + PLAIN, name).problem("m") for name in ("rest", "drug")
    )
    by_hand = Problem(
        lambda x: np.concatenate([rest.simulator(x[[0, 1]])[0], drug.simulator(x[[0, 2]])[0]]),
        [*rest.space, Parameter("drug_tone", 0.5, 2)],
        [rest.signals[0], drug.signals[0]],
        noise=rest.noise,
    )
    of_study, of_problem = (
        emuinfer.infer(subject, **OPTIONS) for subject in (load(JOINT), by_hand)
    )
    for name, marginal in of_problem.posterior.items():
        assert abs(of_study.posterior[name].mean - marginal.mean) < 0.25 * marginal.sd
    assert of_study.posterior["drug_tone"].mean - of_study.posterior["tone"].mean == pytest.approx(
        0.4, abs=0.01
    )
    assert of_study.states["drug"]["measured"]


@pytest.mark.slow
def test_a_prediction_is_a_loop_of_simulate_and_solves_only_itself():
    keys = MEASURED.format("rest") + PLAIN
    first = emuinfer.infer(load(keys), out="out", **OPTIONS)
    keys += "[states.faster]\nperiod = 0.6\nset = { f = 8e5, viscosity = 0.03 }\n"
    study = load(keys)
    result = emuinfer.infer(study, out="out", **OPTIONS)
    assert result.solves == {"training": 0, "optimization": 0, "sampling": 0, "prediction": 200}
    assert np.array_equal(result.draws["f"], first.draws["f"])

    def change(theta):
        parameters = {"f": theta[0], "tone": theta[1]}
        before, after = (study.simulate(parameters, state=state) for state in (None, "faster"))
        return after.pressure.max() - before.pressure.max()

    looped = result.predict(change).outputs
    predicted = result.states["faster"]["change"]["systolic_pressure"]
    assert predicted["mean"] == pytest.approx(looped.mean(), abs=0.25 * looped.std())
    assert predicted["sd"] == pytest.approx(looped.std(), rel=0.25)
    assert abs(predicted["mean"]) > 5 * predicted["sd"]

    keys += '[states.opened]\nset = { tone = "after" }\n[parameters.after]\nbounds = [0.6, 0.8]\n'
    result = emuinfer.infer(load(keys), out="out", **OPTIONS)
    assert sum(result.solves.values()) == 200
    mean = result.states["opened"]["derived"]["mean_pressure"]
    assert mean["upper"] / mean["lower"] == pytest.approx(0.795 / 0.605, rel=0.01)
    stored = emuinfer.load("out")
    assert stored.states == result.states
    written = json.loads(Path("out/summary.json").read_text())["models"]["m"]["states"]
    assert written == result.summary()["states"]
    assert stored.state_predictions["faster"].times[-1] < 0.6
    assert float(
        stored.to_arviz().predictions["faster.systolic_pressure.change"].mean()
    ) == pytest.approx(predicted["mean"])
    pressure_panel = stored.plot("state-opened").axes[0]
    for label, predictions in (
        ("as listed", result.predictions),
        ("opened", result.state_predictions["opened"]),
    ):
        (line,) = lines_labelled(pressure_panel, label)
        np.testing.assert_allclose(line[:, 1], predictions.pressure[1, 0])
    assert "a state that it never saw" in Path("out/report.html").read_text()


def test_draws_that_fail_are_counted_and_told():
    keys = '[states.odd]\nset = { r1 = "after" }\n[parameters.after]\nbounds = [1, 3]\n'
    keys += MEASURED.format("rest") + PLAIN.replace('"tone"', '"tone", "after"')
    result = emuinfer.infer(load(keys), out="out", **OPTIONS)
    assert "after" not in result.posterior
    assert result.states["odd"]["failures"] == {"negative Windkessel": 100}
    assert any("100 of 200 draws" in text for text in result.warnings)
    assert (
        np.isnan(emuinfer.load("out").state_predictions["odd"].derived["mean_pressure"]).sum()
        == 100
    )


def test_a_state_keeps_the_listed_loads_and_stiffness():
    Path("net.csv").write_text("name,parent,length,radius\ntube,,30,1.2")
    keys = MEASURED.format("rest") + "[states.more]\ninflow = { scale = 1.5 }\n[states.same]\n"
    study = load(keys)
    listed, more, same = (
        study.simulate({"f": 4e5}, state=state) for state in (None, "more", "same")
    )
    np.testing.assert_allclose(same.pressure, listed.pressure)
    assert more.pressure.mean() == pytest.approx(1.5 * listed.pressure.mean(), rel=2e-3)
    strain = np.sqrt(more.area / (np.pi * 1.44)) - 1
    np.testing.assert_allclose(more.pressure, 4 / 3 * 4e5 * strain / 1333.22, rtol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('state = "drug"', 'state = "drag"', "unknown state 'drag'.*Did you mean 'drug'"),
        ('tone = "drug_tone"', 'tone = "tone"', "'tone' to itself"),
        ('tone = "drug_tone"', 'tune = "drug_tone"', "sets 'tune'.*Did you mean 'tone'"),
        ('tone = "drug_tone"', 'tone = "other"', "'other', which is not a single parameter"),
        ('tone = "drug_tone"', 'tone = "drug_tone", r2 = 3', "In state 'drug', r2 is 3"),
        ('tone = "drug_tone"', 'tone = "drug_tone", density = -1', "density may be -1"),
        ('inflow = { file = "drug.csv" }', "", "In state 'drug': The periods disagree"),
        ('inflow = { file = "drug.csv" }', "period = 0.6", "In state 'drug': The periods disagree"),
        ('file = "drug.csv" }', 'fil = "drug.csv" }', "Did you mean 'file'"),
    ],
)
def test_bad_states_are_refused_on_loading(old, new, message):
    with pytest.raises(InputError, match=message):
        load(JOINT.replace(old, new))


def test_a_function_is_given_at_the_draws_with_its_failures(caplog):
    x = np.linspace(0, 1, 20)
    signal = Signal("y", 1 + 2 * x, x, sd=0.1)
    problem = Problem(
        lambda t: t[0] + t[1] * x, [Parameter("a", -5, 5), Parameter("b", -5, 5)], signal
    )
    result = emuinfer.infer(problem, workers=2, **OPTIONS)
    runs = result.predict(lambda t: [t[0] + 3 * t[1], 1 / int(t[1] > 2)], 100)
    assert 20 < runs.solved.sum() == (runs.thetas[:, 1] > 2).sum() < 80
    np.testing.assert_allclose(runs.successes().outputs[:, 0], runs.successes().thetas @ [1, 3])
    assert "of 100 draws (ZeroDivisionError)" in caplog.text


@pytest.mark.slow
def test_validation_and_sensitivity_see_every_state():
    study = load(JOINT)
    assert emuinfer.validate(study, min_ess=200, runs_dir=None).passed
    sensitivity = emuinfer.sensitivity(study, samples=256, training_runs=128, runs_dir=None)
    assert sensitivity.quantities == ("rest", "drug")
    np.testing.assert_allclose(np.diag(sensitivity.indices.total[[2, 1], :2]), 0, atol=0.01)
