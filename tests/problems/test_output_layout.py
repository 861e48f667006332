"""Outputs as users' simulators return them: in either layout, or too short."""

import logging
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Problem, Signal
from emuinfer.machinery.files import write_arrays
from tests.support import TIMES, decay, decay_problem

PARAMETERS = list(decay_problem().space)
OBSERVED = decay_problem().observations
QUICK = {"min_ess": 100, "runs_dir": None}


def two_columns(theta):
    return np.column_stack([decay(theta), 2 * decay(theta)[::-1]])


def two_signals(simulator=two_columns, size=40):
    return Problem(simulator, PARAMETERS, [Signal(n, OBSERVED[:size]) for n in "ab"], version="1")


def test_an_array_of_time_and_signal_is_read_as_that(caplog):
    theta = np.array([3.0, 0.9, 0.5])
    for form in (two_columns, lambda x: two_columns(x).T, lambda x: two_columns(x).tolist()):
        np.testing.assert_array_equal(
            two_signals(form).simulator(theta)[0], two_columns(theta).T.ravel()
        )
    plain = Problem(two_columns, PARAMETERS, two_columns(theta), times=TIMES)
    assert [signal.name for signal in plain.signals] == ["output_1", "output_2"]
    assert plain.rss(plain.simulator(theta)) == 0
    with pytest.raises(InputError, match="which way they lie"):
        Problem(two_columns, PARAMETERS, two_columns(theta).T)
    square = [Signal(name, [1, 2], sd=1) for name in "ab"]
    with caplog.at_level(logging.WARNING):
        Problem(lambda x: two_columns(x)[:2], PARAMETERS, square).simulator(theta)
    assert "square array" in caplog.text


@pytest.mark.parametrize("by_time", [True, False])
def test_runs_that_were_stored_interleaved_are_put_in_order(by_time):
    problem = two_signals(two_columns if by_time else lambda x: two_columns(x).T)
    expected, simulator = emuinfer.design(problem, size=8, runs_dir=None).runs, problem.simulator
    stored = (
        np.array([two_columns(theta).ravel() for theta in expected.thetas])
        if by_time
        else expected.outputs
    )
    path = Path("store", simulator.fingerprint, f"runs-{'0' * 20}{simulator.layout}.npz")
    write_arrays(
        path, "simulator runs", vars(expected) | {"outputs": stored}, layout=simulator.layout
    )
    again = emuinfer.design(problem, size=8, runs_dir="store")
    assert again.solves == 0
    np.testing.assert_array_equal(again.runs.outputs, expected.outputs)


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
