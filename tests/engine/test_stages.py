"""The stages reuse their solves: for another seed, and for predictions."""

import pytest

import emuinfer
from emuinfer import Study
from tests.support import decay_problem, trained


def test_only_under_a_cap_does_the_design_follow_the_seed():
    def first_run(**settings):
        return tuple(trained(decay_problem(), **settings).search.design.thetas[0])

    assert first_run(seed=1) == first_run(seed=2)
    assert first_run(seed=1, max_solves=40) != first_run(seed=2, max_solves=40)


@pytest.mark.slow
def test_predictions_reuse_the_chains_solves_and_are_exact(sample_study):
    study = Study.load(sample_study)
    result = emuinfer.infer(study, "4d", min_ess=200)
    assert result.solves["prediction"] < 40
    theta = {name: result.draws[name][0, 0] for name in result.prior}
    beat = study.simulate(theta, points=128, model="4d")
    assert result.predictions.derived["systolic_pressure"][0] == pytest.approx(beat.pressure.max())
