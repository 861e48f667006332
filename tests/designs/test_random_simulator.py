"""A simulator whose runs do not repeat is refused, unless they differ far less than the noise."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from tests.support import decay, decay_problem

QUICK = {"min_ess": 100, "runs_dir": None}


@pytest.mark.parametrize("options", [{}, {"max_solves": 100}, {"method": "exact"}], ids=str)
def test_a_random_simulator_is_named_and_its_runs_are_not_kept(options):
    rng, calls = np.random.default_rng(0), []

    def random(theta):
        calls.append(theta)
        return decay(theta) + rng.normal(0, 0.05, 40)

    with pytest.raises(InputError, match="not deterministic"):
        emuinfer.infer(decay_problem(random), **options)
    assert (
        len(calls) <= 128 + 6
    )  # the design, and the first step of an optimisation with two repeats
    assert not list(Path("training_runs").rglob("runs-*"))


def test_jitter_far_below_the_noise_is_harmless():
    rng = np.random.default_rng(0)
    problem = decay_problem(lambda theta: decay(theta) + rng.normal(0, 1e-8, 40))
    assert emuinfer.infer(problem, **QUICK).converged
