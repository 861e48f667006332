"""The choice among models, which also heeds whether each of them can be believed."""

from collections.abc import Mapping
from dataclasses import replace

from emuinfer.assessment.selection import Selection, select
from emuinfer.core.findings import Finding, is_troubled, merge_model_findings, verdict_of
from emuinfer.results.inference import ModelResult


def findings_of_models(results: Mapping[str, ModelResult]) -> list[Finding]:
    """Return the findings of all the models, with those that they share stated once."""
    return merge_model_findings({name: result.findings for name, result in results.items()})


def choose_model(results: Mapping[str, ModelResult]) -> Selection | None:
    """Compare the results of several models. One alone leaves nothing to choose."""
    if len(results) < 2:
        return None
    selection = select(
        {name: result.criteria for name, result in results.items()},
        {name: result.waic_terms for name, result in results.items()},
        trusted=not any(result.has_finding("noise-rejected") for result in _front_runners(results)),
    )
    findings = findings_of_models(results)
    selection = replace(selection, findings=findings, verdict=verdict_of(findings))
    if objection := _objection(results, selection):
        return replace(selection, choice=None, text=f"{objection} {selection.text}")
    return selection


def _objection(results: Mapping[str, ModelResult], selection: Selection) -> str | None:
    """Say why no model may be chosen, whatever the criteria prefer."""
    if not all(result.converged for result in results.values()):
        return "From unconverged chains:"
    if not any(result.fits for result in results.values()):
        return "No model fits."
    troubled = [name for name, result in results.items() if is_troubled(result.findings)]
    if (selection.choice or selection.preferred["waic"]) in troubled:
        return f"No model is chosen, since {' and '.join(troubled)} cannot be believed."
    return None


def _front_runners(results: Mapping[str, ModelResult]) -> list[ModelResult]:
    """Return the best by WAIC, and by the evidence if there is any.

    Only their residuals test the noise. Those of a worse model also hold what that model lacks.
    """
    best = [min(results.values(), key=lambda result: result.criteria.waic)]
    log_evidences = {
        name: result.criteria.log_evidence
        for name, result in results.items()
        if result.criteria.log_evidence is not None
    }
    if log_evidences:
        best.append(results[max(log_evidences, key=lambda name: log_evidences[name])])
    return best
