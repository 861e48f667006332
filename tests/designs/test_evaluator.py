"""Failures that are not the parameters' fault stop a job, with a message that says why."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Parameter, Problem
from emuinfer.core.limits import MAX_OUTPUTS
from tests.designs.support import QUICK, scalar_problem
from tests.support import assert_same_draws, decay, decay_problem


def test_a_simulator_that_never_works_or_has_the_wrong_size():
    with pytest.raises(InputError, match=r"first round failed alike.*KeyError"):
        emuinfer.infer(decay_problem(lambda theta: {}["height"]))
    with pytest.raises(InputError, match="3 values for 40 observations"):
        emuinfer.infer(decay_problem(lambda theta: theta))


@pytest.mark.parametrize("job", [emuinfer.design, emuinfer.infer])
def test_a_simulator_with_too_few_outputs_is_told_what_to_return(job):
    with pytest.raises(InputError, match=r"^The simulator returned 1 values.*one value for each"):
        job(decay_problem(lambda theta: 1.0))


def test_too_many_outputs_are_refused_at_once():
    with pytest.raises(InputError, match="the limit is 131,072"):
        Problem(decay, [Parameter("a", 0, 1)], np.arange(MAX_OUTPUTS + 1.0))


def test_a_start_lets_a_design_fail_everywhere():
    problem = scalar_problem(lambda theta: theta if abs(theta[0] - 0.5) < 2e-3 else 1 / 0)
    with pytest.raises(InputError, match="give a start"):
        emuinfer.infer(problem, max_solves=40, **QUICK)
    assert emuinfer.optimize(problem, start={"a": 0.501})["a"] == pytest.approx(0.5, abs=1e-3)


def test_an_outage_in_unknown_words_stops_the_job_and_is_not_stored():
    calls = []

    def function(theta):
        calls.append(theta)
        if len(calls) > 170 and not Path("mended").exists():
            raise RuntimeError("Fehler 17")
        return decay(theta)

    with pytest.raises(InputError, match=r"even one that has succeeded before.*Fehler 17"):
        emuinfer.infer(decay_problem(function), **QUICK)
    Path("mended").touch()
    expected = emuinfer.infer(decay_problem(), runs_dir=None, **QUICK)
    assert_same_draws(emuinfer.infer(decay_problem(function), **QUICK).draws, expected.draws)
