"""Outlying runs show features that are narrower than the design."""

import numpy as np

from emuinfer.inference.search.narrow import outlying_runs


def test_a_smooth_function_has_no_outlying_runs():
    points = np.random.default_rng(0).random((256, 3))
    outputs = 100 * np.column_stack([np.sin(3 * points[:, 0]), points[:, 1] * points[:, 2] ** 2])
    assert outlying_runs(points, outputs).size == 0
    outputs[17] += 100
    assert outlying_runs(points, outputs)[0] == 17


def test_the_neighbours_of_a_narrow_feature_do_not_hide_it():
    points = np.random.default_rng(0).random((256, 2))
    spike = np.exp(-(((points[:, 0] - 0.8) / 0.008) ** 2))
    outputs = 100 * (np.sin(3 * points[:, :1]) + spike[:, None]) * np.exp(points[:, 1:])
    assert spike[outlying_runs(points, outputs)[:4]].min() > 0.3
