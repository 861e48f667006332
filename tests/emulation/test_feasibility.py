"""The classifier of where a simulator fails."""

import numpy as np
import pytest
from sklearn.svm import SVC

from emuinfer.emulation.feasibility import fit_feasibility

POINTS, HELD_OUT = np.random.default_rng(0).random((2, 300, 3))


def is_solvable(points):
    return np.linalg.norm(points - 0.2, axis=1) < 0.8


def test_the_border_of_failure_is_learnt_as_well_as_by_scikit_learn():
    border = fit_feasibility(POINTS, is_solvable(POINTS))
    reference = SVC(C=1000, gamma=border.gamma).fit(POINTS @ border.metric.T, is_solvable(POINTS))
    truth = is_solvable(HELD_OUT)
    required_accuracy = reference.score(HELD_OUT @ border.metric.T, truth) - 0.02
    assert required_accuracy > truth.mean() + 0.1  # which a constant guess could not reach
    assert np.mean((border.margin(HELD_OUT) > 0) == truth) > required_accuracy
    assert len(border.vectors) < 0.25 * len(POINTS)


def test_the_gradient_of_the_margin_matches_central_differences():
    border, point = fit_feasibility(POINTS, is_solvable(POINTS)), HELD_OUT[0]
    ahead, behind = (border.margin(point + step * np.eye(3)) for step in (1e-5, -1e-5))
    assert border.gradient(point) == pytest.approx((ahead - behind) / 2e-5, rel=1e-4)
