"""Choosing among models, and saying when the choice is not clear."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from emuinfer.assessment.criteria import LABELS, Criteria
from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding

NEGLIGIBLE_GAP = 2.0


@dataclass(frozen=True)
class Selection:
    """How models compare.

    `differences` are the criteria of the second of `pair` less those of the first. The pair is both
    models if there are two, and else the best by WAIC and its closest rival.
    """

    models: tuple[str, ...]
    differences: dict[str, float]
    preferred: dict[str, str]  # by criterion
    waic_difference_se: float
    choice: str | None  # None unless the evidence is clear
    verdict: str
    pair: tuple[str, str]
    waic_gaps: dict[str, float]  # of each model, above the best
    waic_gap_se: dict[str, float]
    probabilities: dict[str, float] | None = None  # by the evidence, from equal prior odds
    findings: list[Finding] = field(default_factory=list)  # of the models


def select(
    criteria: Mapping[str, Criteria], waic_terms: Mapping[str, Floats], trusted: bool = True
) -> Selection:
    """Compare models that were fitted to the same observations with the same noise.

    If that model of the noise is not `trusted`, or the data are too few for the criteria, they
    choose nothing. Without trust there are no probabilities either.
    """
    table = {key: {name: getattr(own, key) for name, own in criteria.items()} for key in LABELS}
    table = {key: row for key, row in table.items() if None not in row.values()}
    meaningful = [key for key in table if all(key in c.meaningful for c in criteria.values())]
    table = {key: table[key] for key in meaningful} or table
    preferred = {key: min(row, key=row.__getitem__) for key, row in table.items()}
    best = preferred["waic"]
    gaps = {name: waic - table["waic"][best] for name, waic in table["waic"].items()}
    errors = {name: _sum_error(terms - waic_terms[best]) for name, terms in waic_terms.items()}
    margins = {n: gaps[n] / max(2 * errors[n], NEGLIGIBLE_GAP) for n in criteria if n != best}
    rival = min(margins, key=margins.__getitem__)
    clear, agreed = margins[rival] > 1, len(set(preferred.values())) == 1

    size = f"The WAIC gap of {gaps[rival]:.1f}" + f" to {rival}" * (len(criteria) > 2)
    size += f" (standard error {errors[rival]:.1f}) is {'beyond' if clear else 'within'} noise."
    if not trusted:
        verdict = "No model is chosen, since the residuals reject the noise that all assume."
    elif not meaningful:
        verdict = "The data are too few for any criterion. --evidence can compare the models."
    elif not agreed:
        votes = {
            name: [LABELS[key] for key in table if preferred[key] == name] for name in criteria
        }
        camps = "; ".join(f"{', '.join(keys)} for {name}" for name, keys in votes.items() if keys)
        verdict = f"The criteria disagree: {camps}. {size}"
    elif clear:
        verdict = f"Every criterion prefers {best}. {size}"
    else:
        verdict = f"Every criterion leans to {best}, but not clearly. {size}"
    first, second = criteria if len(criteria) == 2 else (best, rival)
    return Selection(
        models=tuple(criteria),
        differences={key: row[second] - row[first] for key, row in table.items()},
        preferred=preferred,
        waic_difference_se=errors[rival],
        choice=best if trusted and meaningful and clear and agreed else None,
        verdict=verdict,
        pair=(first, second),
        waic_gaps=gaps,
        waic_gap_se=errors,
        probabilities=_probabilities(criteria) if trusted else None,
    )


def _probabilities(criteria: Mapping[str, Criteria]) -> dict[str, float] | None:
    logs = np.array([own.log_evidence for own in criteria.values()], dtype=float)
    if np.isnan(logs).any():
        return None
    return dict(zip(criteria, np.exp(logs - np.logaddexp.reduce(logs)).tolist(), strict=True))


def _sum_error(terms: Floats) -> float:
    return float(np.sqrt(terms.size * terms.var(ddof=1))) if terms.size > 1 else 0.0
