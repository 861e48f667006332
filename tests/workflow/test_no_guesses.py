"""Observations and outputs, as Python users really give them."""

import logging
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from emuinfer.machinery.files import write_arrays
from tests.support import TIMES, assert_same_draws, decay, decay_problem

PARAMETERS = list(decay_problem().space)
OBSERVED = decay_problem().observations
QUICK = {"min_ess": 100, "runs_dir": None}


def test_masked_values_and_nan_are_left_out():
    gone = np.isin(np.arange(40), [5, 6])
    removed = Problem(lambda x: decay(x)[~gone], PARAMETERS, OBSERVED[~gone], times=TIMES[~gone])
    expected = emuinfer.infer(removed, **QUICK)
    for values in (np.ma.array(OBSERVED + 50 * gone, mask=gone), np.where(gone, np.nan, OBSERVED)):
        problem = Problem(
            lambda x: np.where(gone, np.nan, decay(x)), PARAMETERS, values, times=TIMES
        )
        assert_same_draws(emuinfer.infer(problem, **QUICK).draws, expected.draws)
    signal = Signal("y", [1, None, 3], [0, np.nan, 2], sd=[0.1, np.nan, 0.3])
    assert (signal.values.tolist(), signal.sd.tolist()) == ([1, 3], [0.1, 0.3])
    with pytest.raises(InputError, match="NaN for any that are missing"):
        Signal("y", [np.nan, np.nan])


def test_another_mask_does_not_meet_the_stored_runs():
    def runs(missing):
        values = np.where(np.arange(40) == missing, np.nan, OBSERVED)
        return emuinfer.design(Problem(decay, PARAMETERS, values, version="1"), size=4).runs

    assert len(runs(0).outputs[0]) == 39
    np.testing.assert_array_equal((last := runs(39)).outputs[0], decay(last.thetas[0])[:39])


@pytest.mark.parametrize("noise", ["iid", "correlated"])
def test_repeated_times_are_replicates_in_any_order(noise):
    times = np.tile(np.linspace(0, 1, 10), 3)
    values = 2 * times + np.random.default_rng(0).normal(0, 0.1, 30)
    signal = Signal("y", values, times, sd=0.1)
    result = emuinfer.infer(
        Problem(lambda x: x * times, [Parameter("a", 0, 5)], signal), noise=noise
    )
    sd = 0.1 / np.linalg.norm(times)
    assert result.posterior["a"].mean == pytest.approx(values @ times / (times @ times), abs=sd)
    assert result.posterior["a"].sd == pytest.approx(sd, rel=0.1 if noise == "iid" else 0.8)
    assert np.all(np.diff(result.bands["time"]) >= 0)


def table(theta):
    return np.column_stack([decay(theta), 2 * decay(theta)[::-1]])


def two_signals(simulator=table, size=40):
    return Problem(simulator, PARAMETERS, [Signal(n, OBSERVED[:size]) for n in "ab"], version="1")


def test_an_array_of_time_and_signal_is_read_as_that(caplog):
    theta = np.array([3.0, 0.9, 0.5])
    for form in (table, lambda x: table(x).T, lambda x: table(x).tolist()):
        np.testing.assert_array_equal(two_signals(form).simulator(theta)[0], table(theta).T.ravel())
    plain = Problem(table, PARAMETERS, table(theta), times=TIMES)
    assert [signal.name for signal in plain.signals] == ["output_1", "output_2"]
    assert plain.rss(plain.simulator(theta)) == 0
    with pytest.raises(InputError, match="which way they lie"):
        Problem(table, PARAMETERS, table(theta).T)
    square = [Signal(name, [1, 2], sd=1) for name in "ab"]
    with caplog.at_level(logging.WARNING):
        Problem(lambda x: table(x)[:2], PARAMETERS, square).simulator(theta)
    assert "square array" in caplog.text


@pytest.mark.parametrize("by_time", [True, False])
def test_runs_that_were_stored_interleaved_are_put_in_order(by_time):
    problem = two_signals(table if by_time else lambda x: table(x).T)
    right, simulator = emuinfer.design(problem, size=8, runs_dir=None).runs, problem.simulator
    stored = (
        np.array([table(theta).ravel() for theta in right.thetas]) if by_time else right.outputs
    )
    path = Path("store", simulator.fingerprint, f"runs-{'0' * 20}{simulator.layout}.npz")
    write_arrays(path, "simulator runs", vars(right) | {"outputs": stored}, layout=simulator.layout)
    again = emuinfer.design(problem, size=8, runs_dir="store")
    assert again.solves == 0
    np.testing.assert_array_equal(again.runs.outputs, right.outputs)


def test_a_guessed_period_is_told_and_never_loses_the_signal():
    times = np.linspace(0, 10, 400)
    errors = np.convolve(np.random.default_rng(0).normal(0, 0.03, 404), np.ones(5), "valid")

    def run(shape, as_signal):
        values = Signal("y", shape + errors, times) if as_signal else shape + errors
        given = {} if as_signal else {"times": times}
        problem = Problem(lambda x: x * shape, [Parameter("a", 0, 3)], values, **given)
        return emuinfer.infer(problem, noise="auto", **QUICK)

    ringing = np.exp(-0.3 * times) * np.sin(40 * times)
    assert_same_draws(run(ringing, False).draws, run(ringing, True).draws)
    hump = np.exp(-((times - 5) ** 2))
    assert "taken to be periodic" in " ".join(run(hump, False).warnings)
    assert "memory" in run(hump, True).posterior


def test_an_output_that_stops_short_fails_that_run_unless_all_do():
    def stopping(theta):
        return decay(theta)[: 40 if theta[1] < 3 else 17]

    result = emuinfer.infer(decay_problem(stopping), **QUICK)
    assert result.converged
    assert result.emulation["global"]["failed"]["too short"] > 20
    for job in (emuinfer.infer, emuinfer.design):
        with pytest.raises(InputError, match="returned 39 values for 40 observations"):
            job(decay_problem(lambda theta: decay(theta)[1:]))
    assert not list(Path("training_runs").rglob("*.npz"))


@pytest.mark.parametrize("options", [{}, {"max_solves": 100}, {"method": "exact"}], ids=str)
def test_a_random_simulator_is_named_and_its_runs_are_not_kept(options):
    rng, calls = np.random.default_rng(0), []

    def random(theta):
        calls.append(theta)
        return decay(theta) + rng.normal(0, 0.05, 40)

    with pytest.raises(InputError, match="not deterministic"):
        emuinfer.infer(decay_problem(random), **options)
    assert len(calls) <= 128 + 6  # the design, and the first step of a climb with two repeats
    assert not list(Path("training_runs").rglob("runs-*"))


def test_jitter_far_below_the_noise_is_harmless():
    rng = np.random.default_rng(0)
    problem = decay_problem(lambda theta: decay(theta) + rng.normal(0, 1e-8, 40))
    assert emuinfer.infer(problem, **QUICK).converged


def test_a_bound_is_told_whatever_the_priors_other_end():
    prior = stats.gamma(2, loc=0.1, scale=2)
    parameters = [Parameter("height", 0, 2.2, prior=prior), *PARAMETERS[1:]]
    warnings = emuinfer.infer(Problem(decay, parameters, OBSERVED), **QUICK).warnings
    assert any("height presses on its upper bound, 2.2" in text for text in warnings)
