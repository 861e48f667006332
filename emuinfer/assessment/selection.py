"""The choice among models by their information criteria, and the words for an unclear choice.

A model is chosen only if every criterion prefers it, and its lead in WAIC over each rival is beyond
noise. WAIC is a sum over n observations, so the standard error of a difference in it is
√(n var(δ)), where δ are the differences of the two models' terms (Vehtari, Gelman and Gabry 2017).
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from emuinfer.assessment.criteria import LABELS, Criteria
from emuinfer.core.arrays import Floats
from emuinfer.core.findings import GOOD, Finding

# A gap in WAIC is clear if it exceeds both of these. By the usual rule of thumb a gap of 2, which
# is what one needless parameter costs, tells nothing, however precisely it is known.
NEGLIGIBLE_GAP = 2.0
_CLEAR_STANDARD_ERRORS = 2


@dataclass(frozen=True)
class Selection:
    """How some models compare.

    Attributes:
        models: Their names.
        differences: Each criterion of the second model of `pair`, less that of the first.
        preferred: The model that each criterion prefers.
        waic_difference_se: The standard error of the pair's difference in WAIC.
        choice: The model that is chosen. None unless the choice is clear.
        text: The conclusion, in words.
        pair: Both models if there are two, and otherwise the best by WAIC and its closest rival.
        waic_gaps: How far each model's WAIC lies above the best.
        waic_gap_se: The standard error of each of those gaps.
        probabilities: Each model's probability by its evidence, from equal prior odds. None if any
            evidence is missing, or the residuals reject the noise.
        findings: Those of the models.
        verdict: The worst level among them: "good", "warning" or "bad".
    """

    models: tuple[str, ...]
    differences: dict[str, float]
    preferred: dict[str, str]
    waic_difference_se: float
    choice: str | None
    text: str
    pair: tuple[str, str]
    waic_gaps: dict[str, float]
    waic_gap_se: dict[str, float]
    probabilities: dict[str, float] | None = None
    findings: list[Finding] = field(default_factory=list)
    verdict: str = GOOD


def select(
    criteria: Mapping[str, Criteria], waic_terms: Mapping[str, Floats], trusted: bool = True
) -> Selection:
    """Compare models that were fitted to the same observations, with the same model of the noise.

    Args:
        criteria: Each model's criteria, by its name.
        waic_terms: Each model's terms of WAIC, one for each observation.
        trusted: Whether the residuals bear out the model of the noise. If they do not, no model is
            chosen and there are no probabilities. Nor is one chosen if the data are too few for
            every criterion.
    """
    scores, has_enough_data = _comparable_scores(criteria)
    preferred = {key: min(by_model, key=by_model.__getitem__) for key, by_model in scores.items()}
    criteria_agree = len(set(preferred.values())) == 1

    best = preferred["waic"]
    gaps = {model: waic - scores["waic"][best] for model, waic in scores["waic"].items()}
    gap_errors = {
        model: _standard_error_of_sum(terms - waic_terms[best])
        for model, terms in waic_terms.items()
    }
    margins = {
        model: gaps[model] / max(_CLEAR_STANDARD_ERRORS * gap_errors[model], NEGLIGIBLE_GAP)
        for model in criteria
        if model != best
    }
    rival = min(margins, key=margins.__getitem__)
    is_clear = margins[rival] > 1

    to_rival = f" to {rival}" if len(criteria) > 2 else ""
    gap_sentence = (
        f"The WAIC gap of {gaps[rival]:.1f}{to_rival} (standard error {gap_errors[rival]:.1f}) is "
        f"{'beyond' if is_clear else 'within'} noise."
    )
    choice = None
    if not trusted:
        text = "No model is chosen, since the residuals reject the noise that all assume."
    elif not has_enough_data:
        text = "The data are too few for any criterion. --evidence can compare the models."
    elif not criteria_agree:
        text = f"The criteria disagree: {_list_votes(list(criteria), preferred)}. {gap_sentence}"
    elif is_clear:
        choice = best
        text = f"Every criterion prefers {best}. {gap_sentence}"
    else:
        text = f"Every criterion leans to {best}, but not clearly. {gap_sentence}"

    first, second = criteria if len(criteria) == 2 else (best, rival)
    return Selection(
        models=tuple(criteria),
        differences={key: by_model[second] - by_model[first] for key, by_model in scores.items()},
        preferred=preferred,
        waic_difference_se=gap_errors[rival],
        choice=choice,
        text=text,
        pair=(first, second),
        waic_gaps=gaps,
        waic_gap_se=gap_errors,
        probabilities=_model_probabilities(criteria) if trusted else None,
    )


def _comparable_scores(
    criteria: Mapping[str, Criteria],
) -> tuple[dict[str, dict[str, float]], bool]:
    """Tabulate, by criterion and then by model, the criteria that are meaningful for every model.

    Also tell whether there are any. If there are none, the table has all that every model has.
    """
    available, meaningful = {}, {}
    for key in LABELS:
        by_model = {model: getattr(scores, key) for model, scores in criteria.items()}
        if None in by_model.values():
            continue
        available[key] = by_model
        if all(key in scores.meaningful for scores in criteria.values()):
            meaningful[key] = by_model
    if meaningful:
        return meaningful, True
    return available, False


def _list_votes(models: list[str], preferred: Mapping[str, str]) -> str:
    """Say which criteria prefer each model, as in "BIC for 4d; AIC, WAIC for 5d"."""
    clauses = []
    for model in models:
        labels = [LABELS[key] for key, favourite in preferred.items() if favourite == model]
        if labels:
            clauses.append(f"{', '.join(labels)} for {model}")
    return "; ".join(clauses)


def _model_probabilities(criteria: Mapping[str, Criteria]) -> dict[str, float] | None:
    """Return each model's share of the total evidence, or None if any model has no evidence."""
    log_evidences = np.array([scores.log_evidence for scores in criteria.values()], dtype=float)
    if np.isnan(log_evidences).any():
        return None
    probabilities = np.exp(log_evidences - np.logaddexp.reduce(log_evidences))
    return dict(zip(criteria, probabilities.tolist(), strict=True))


def _standard_error_of_sum(terms: Floats) -> float:
    """Return √(n var) for the sum of n independent terms."""
    if terms.size > 1:
        return float(np.sqrt(terms.size * terms.var(ddof=1)))
    return 0.0
