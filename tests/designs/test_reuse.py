"""The same seed gives the same draws, and no run is made twice."""

import pytest

import emuinfer
from emuinfer import Study
from tests.support import assert_same_draws, decay, decay_problem


@pytest.mark.slow
def test_draws_depend_on_the_seed_and_not_on_workers_or_the_store(sample_study):
    def infer(**options):
        return emuinfer.infer(Study.load(sample_study), "4d", min_ess=100, **options)

    first, again = infer(workers=1), infer(workers=3)
    assert_same_draws(first.draws, again.draws)
    assert_same_draws(first.draws, infer(workers=2, runs_dir=None).draws)
    assert first.solves["training"] > 0
    assert again.solves["training"] == 0
    assert first.draws["f"][0, 0] != infer(seed=1).draws["f"][0, 0]


def test_the_solves_that_exact_chains_make_on_their_workers_are_counted():
    calls = []
    counted = decay_problem(lambda theta: calls.append(1) or decay(theta))
    result = emuinfer.infer(counted, method="exact", min_ess=50, workers=1, runs_dir=None)
    assert result.solves["sampling"] > 500
    assert sum(result.solves.values()) == len(calls)


def test_another_seed_or_a_mild_prior_makes_no_training_runs():
    first_solves = emuinfer.infer(decay_problem(), min_ess=50).solves["training"]
    assert emuinfer.infer(decay_problem(), min_ess=50, seed=9).solves["training"] == 0
    mild_prior = emuinfer.infer(decay_problem(prior_mean=3, prior_sd=2), min_ess=50)
    assert mild_prior.solves["training"] == 0
    distant_prior = emuinfer.infer(decay_problem(prior_mean=4.5, prior_sd=0.05), min_ess=50)
    assert distant_prior.converged
    assert 0 < distant_prior.solves["training"] < first_solves


def test_the_stages_leave_nothing_for_infer_to_train():
    assert emuinfer.design(decay_problem()).solves == 128
    best_fit = emuinfer.optimize(decay_problem())
    assert emuinfer.train(decay_problem()).log_likelihood_error < 0.05
    result = emuinfer.infer(decay_problem(), min_ess=50)
    assert result.solves["training"] == 0
    assert result.mle == best_fit
