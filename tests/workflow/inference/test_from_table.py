"""Inference from a table of runs, with no simulator."""

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from tests.support import finding_codes
from tests.workflow.decay import curve, exact_moments, latin_hypercube, problem_of, write_runs


def infer_from(thetas, simulator=curve, **options):
    emuinfer.import_runs(problem_of(None), write_runs("runs.csv", thetas, simulator))
    return emuinfer.infer(problem_of(None), **options)


def shifts_and_ratios(result):
    """Return how far each mean is from the exact one in sds, and the ratio of the sds."""
    means, sds = exact_moments()
    thetas = result.thetas()
    return np.abs(thetas.mean(axis=0) - means) / sds, thetas.std(axis=0) / sds


def test_a_dense_table_gives_the_posterior_with_a_small_bound():
    result = infer_from(latin_hypercube(120))
    shifts, ratios = shifts_and_ratios(result)
    assert shifts.max() < result.approximation.mean_shift < 0.2
    assert ratios == pytest.approx([1, 1], abs=0.1)
    assert result.approximate and result.verdict == "good" and not result.next_runs
    assert sum(result.solves.values()) == 0
    assert "approximate" in repr(result).splitlines()[0]

    trained = emuinfer.train(problem_of(None))
    assert trained.accuracy.runs == 120 and trained.log_likelihood_error < 0.1
    assert trained.emulator.predict([3, 1])[0] == pytest.approx(curve([3, 1]), abs=1e-3)


def table_with_a_hole():
    thetas = latin_hypercube(40)
    return thetas[np.hypot((thetas[:, 0] - 3) / 4, (thetas[:, 1] - 0.93) / 1.7) > 0.4]


def bumpy_curve(theta):
    """Return the same curve near the posterior, and one that is harder to follow elsewhere."""
    return curve(theta) * (1 + 0.2 * max(abs(theta[1] - 0.93) - 0.25, 0) * np.sin(9 * theta[0]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("thetas", "simulator"),
    [
        (latin_hypercube(12), curve),
        (latin_hypercube(30, (1, 1.6), (2, 2)), curve),
        (table_with_a_hole(), bumpy_curve),
    ],
    ids=["few", "elsewhere", "hole"],
)
def test_a_thin_table_is_not_good_and_the_runs_that_it_names_mend_it(thetas, simulator):
    result = infer_from(thetas, simulator, out="thin")
    assert result.verdict != "good" and "table-too-thin" in finding_codes(result)
    if result.approximation:
        assert shifts_and_ratios(result)[0].max() < result.approximation.mean_shift
    else:
        assert not result.converged
    assert emuinfer.load("thin").next_runs == result.next_runs
    proposed = np.loadtxt("thin/model/next_runs.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(proposed.T, list(result.next_runs.values()), rtol=1e-6)

    for _ in range(4):
        result = infer_from(np.transpose(list(result.next_runs.values())), simulator)
        if not result.next_runs:
            break
    assert result.verdict == "good"
    assert shifts_and_ratios(result)[0].max() < 0.2
    with pytest.raises(InputError, match="force"):  # it is another result now
        emuinfer.infer(problem_of(None), out="thin")


def test_no_runs_or_too_few_are_refused():
    with pytest.raises(InputError, match="import_runs first"):
        emuinfer.infer(problem_of(None))
    with pytest.raises(InputError, match="6 successful runs are too few"):
        infer_from(latin_hypercube(6))


def test_a_table_that_contradicts_an_earlier_one_is_refused():
    thetas = latin_hypercube(20)
    emuinfer.import_runs(problem_of(None), write_runs("first.csv", thetas[:12]))
    emuinfer.import_runs(problem_of(None), write_runs("longer.csv", thetas[:15]))
    with pytest.raises(InputError, match="a different answer"):
        emuinfer.import_runs(problem_of(None), write_runs("other.csv", thetas[10:], bumpy_curve))


@pytest.mark.slow
def test_a_batch_can_be_repeated_until_its_table_changes():
    def errors():
        subjects = {"first": problem_of(None)}
        return emuinfer.infer_many(subjects, out="results", min_ess=50, workers=1).errors

    thetas = latin_hypercube(70)
    emuinfer.import_runs(problem_of(None), write_runs("runs.csv", thetas[:60]))
    assert not errors() and not errors()
    emuinfer.import_runs(problem_of(None), write_runs("runs.csv", thetas))
    assert "another run" in errors()["first"]
