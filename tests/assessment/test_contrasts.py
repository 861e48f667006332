"""The difference between two groups of subjects."""

import numpy as np

from emuinfer.assessment.contrasts import contrast


def test_only_the_populations_interval_covers_their_difference():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        sides = [[rng.normal(level, 0.3, 50) for level in rng.normal(0, 1, 5)] for _ in range(2)]
        comparison = contrast(*sides, rng)
        of_subjects = comparison.difference.lower, comparison.difference.upper
        covered.append([lower < 0 < upper for lower, upper in (comparison.population, of_subjects)])
    population, subjects = np.mean(covered, axis=0)
    assert population > 0.91
    assert subjects < 0.7
