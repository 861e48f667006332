"""The choice among models."""

from dataclasses import replace

import numpy as np
import pytest

from emuinfer.assessment.criteria import Criteria
from emuinfer.assessment.selection import select


@pytest.mark.parametrize(
    ("gap", "bic_gap", "scatter", "choice", "words"),
    [
        (-40, -35, 0.5, "5d", "Every criterion prefers 5d.*beyond noise"),
        (-8, -3, 0.5, None, "not clearly.*within noise"),
        (-4, 1, 0.01, None, "disagree: BIC for 4d"),
    ],
)
def test_the_verdict_says_when_the_choice_is_unclear(gap, bic_gap, scatter, choice, words):
    base = Criteria(0, 0, 0, 0, 0, 4, 4, 4, 100)
    other = replace(base, aic=gap, aicc=gap, bic=bic_gap, dic=gap, waic=gap)
    terms = gap / 100 + scatter * (-1.0) ** np.arange(100)
    selection = select({"4d": base, "5d": other}, {"4d": np.zeros(100), "5d": terms})
    assert selection.waic_difference_se == pytest.approx(10 * scatter, rel=0.01)
    assert selection.choice == choice
    assert all(part in selection.text for part in words.split(".*"))
