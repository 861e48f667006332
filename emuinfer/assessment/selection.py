"""Choosing between models, and saying when the choice is not clear."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from emuinfer.assessment.criteria import LABELS, Criteria
from emuinfer.core.arrays import Floats

NEGLIGIBLE_GAP = 2.0


@dataclass(frozen=True)
class Selection:
    """How two models compare. Differences are the second's criterion less the first's."""

    models: tuple[str, str]
    differences: dict[str, float]
    preferred: dict[str, str]  # by criterion
    waic_difference_se: float
    choice: str | None  # None unless the evidence is clear
    verdict: str


def select(criteria: Mapping[str, Criteria], waic_terms: Mapping[str, Floats]) -> Selection:
    """Compare two models that were fitted to the same observations with the same noise."""
    first, second = criteria
    pairs = {name: [getattr(model, name) for model in criteria.values()] for name in LABELS}
    differences = {name: b - a for name, (a, b) in pairs.items() if None not in (a, b)}
    preferred = {name: second if gap < 0 else first for name, gap in differences.items()}
    pointwise = waic_terms[second] - waic_terms[first]
    error = float(np.sqrt(pointwise.size * pointwise.var(ddof=1)))
    gap = abs(differences["waic"])
    clear = gap > max(2 * error, NEGLIGIBLE_GAP)
    size = f"The WAIC gap of {gap:.1f} (standard error {error:.1f})"
    size += " is beyond noise." if clear else " is within noise."
    winners = set(preferred.values())
    if len(winners) > 1:
        votes = {
            model: [LABELS[n] for n in preferred if preferred[n] == model] for model in criteria
        }
        camps = "; ".join(f"{', '.join(names)} for {model}" for model, names in votes.items())
        verdict = f"The criteria disagree: {camps}. {size}"
    elif clear:
        verdict = f"Every criterion prefers {preferred['waic']}. {size}"
    else:
        verdict = f"Every criterion leans to {preferred['waic']}, but not clearly. {size}"
    choice = preferred["waic"] if clear and len(winners) == 1 else None
    return Selection((first, second), differences, preferred, error, choice, verdict)
