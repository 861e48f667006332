"""Observations as Python users give them: with gaps, with repeats, and with no stated period."""

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem, Signal
from tests.support import TIMES, assert_same_draws, decay, decay_problem

PARAMETERS = list(decay_problem().space)
OBSERVED = decay_problem().observations
QUICK = {"min_ess": 100, "runs_dir": None}


def test_masked_values_and_nan_are_left_out():
    missing = np.isin(np.arange(40), [5, 6])
    removed = Problem(
        lambda x: decay(x)[~missing], PARAMETERS, OBSERVED[~missing], times=TIMES[~missing]
    )
    expected = emuinfer.infer(removed, **QUICK)
    for values in (
        np.ma.array(OBSERVED + 50 * missing, mask=missing),
        np.where(missing, np.nan, OBSERVED),
    ):
        problem = Problem(
            lambda x: np.where(missing, np.nan, decay(x)), PARAMETERS, values, times=TIMES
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


def test_a_guessed_period_is_reported_and_never_loses_the_signal():
    times = np.linspace(0, 10, 400)
    errors = np.convolve(np.random.default_rng(0).normal(0, 0.03, 404), np.ones(5), "valid")

    def run(shape, as_signal):
        values = Signal("y", shape + errors, times) if as_signal else shape + errors
        options = {} if as_signal else {"times": times}
        problem = Problem(lambda x: x * shape, [Parameter("a", 0, 3)], values, **options)
        return emuinfer.infer(problem, noise="auto", **QUICK)

    ringing = np.exp(-0.3 * times) * np.sin(40 * times)
    assert_same_draws(run(ringing, False).draws, run(ringing, True).draws)
    hump = np.exp(-((times - 5) ** 2))
    assert "taken to be periodic" in " ".join(run(hump, False).warnings)
    assert "memory" in run(hump, True).posterior
