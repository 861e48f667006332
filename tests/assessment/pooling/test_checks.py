"""The findings that qualify a population."""

import numpy as np
import pytest
from scipy import stats

from emuinfer import Parameter
from emuinfer.assessment.pooling.population import pool
from scripts.studies.pooling import confounded
from tests.assessment.pooling.helpers import pool_one, warning_text


def test_one_of_a_confounded_pair_is_wrong_and_says_so():
    subjects, _, exact = confounded(2, 100, seed=0)
    alone = pool(subjects, ["x0"], {}, {}, 0)
    assert abs(alone.population["x0"].mean.mean - exact[0, 0]) > 1.5 * exact[1, 0]
    (finding,) = (finding for finding in alone.findings if finding.code == "confounded")
    assert (finding.level, finding.about) == ("warning", "x0")
    assert "x1" in finding.text


@pytest.mark.slow
def test_few_subjects_and_few_draws_are_reported():
    rng, parameter = np.random.default_rng(3), Parameter("x", -50, 50)
    draws = [*rng.normal(0, 0.05, (3, 500)), rng.normal(0, 10, 200)]
    assert "too few for a flat prior" in warning_text(pool_one(parameter, draws)[1])
    (note,) = pool_one(parameter, draws, sd=stats.halfnorm(0, 0.2))[1].findings
    assert (note.code, note.level) == ("pooling-approximate", "note")
    assert "Few draws of 3 " in note.text
    draws[-1] = rng.normal(8, 1.5, 200)
    assert "puts 3 beyond" in warning_text(pool_one(parameter, draws, sd=stats.halfnorm(0, 0.2))[1])


@pytest.mark.parametrize("prior", [{}, {"prior_mean": 0.0, "prior_sd": 1.0}])
def test_subjects_who_know_nothing_do_not_add_up_to_knowledge(prior):
    rng, parameter = np.random.default_rng(4), Parameter("x", -6, 6, **prior)
    draws = parameter.quantiles(rng.random((20, 300)))
    assert "do not know x" in warning_text(pool_one(parameter, draws)[1])
