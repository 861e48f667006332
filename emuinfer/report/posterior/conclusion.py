"""The headline of an inference, and the remarks below it."""

from collections import defaultdict
from collections.abc import Iterator

from emuinfer.assessment.misfit import MOST_MISFIT
from emuinfer.core.findings import NOTE, gravest_first
from emuinfer.problems.noise import CENSORED, KNOWN_COVARIANCE, USER_DEFINED
from emuinfer.report.blocks import Conclusion
from emuinfer.report.posterior.comparison import evidence_remarks
from emuinfer.report.posterior.person import disclaimer_for
from emuinfer.results.inference import InferenceDocument, ModelResult

# How the headline goes on after "Converged, but", by the code of the gravest finding.
_CAUSES = {
    "not-arterial": "a measured pressure is not an artery's. Do not quote {which}.",
    "misfit": "the model does not fit: {misses}. Do not quote {which}.",
    "implausible-lag": "the fit needs a lag that cannot be real. Do not quote {which}.",
    "implausible-pressure": "the pressure is not credible. Do not quote {which}.",
    "noise-rejected": "do not quote the intervals of {which}.",
    "approximate": "approximate: the solver did not correct these draws.",
}
_NOISE_IN_WORDS = {
    USER_DEFINED: "your own likelihood",
    KNOWN_COVARIANCE: "the stated covariance",
    CENSORED: "censored values",
}
_NOTES_TO_REMARK = (
    "prior-from-cohort",
    "approximate",
    "table-too-thin",
    "trend-rough",
    "trend-gaps",
)
_OTHER_CAUSE = "see the warning before you quote {which}."


def conclusion(inference: InferenceDocument) -> Conclusion:
    """Say whether the posteriors can be used, and what qualifies them."""
    return Conclusion(_headline(inference), inference.findings, list(_remarks(inference)))


def _headline(inference: InferenceDocument) -> str:
    """Word the gravest finding, and name the models that have it unless all do."""
    grave = [finding for finding in inference.findings if finding.level != NOTE]
    if not grave and any(result.approximate for result in inference.models.values()):
        return "Converged: the result can be used. Its draws are approximate, with a small error."
    if not grave and any(result.trend for result in inference.models.values()):
        return "Converged: the result can be used. Its trend is approximate, with a small error."
    if not grave:
        return "Converged: the result can be used. Its draws follow the solver's exact posterior."
    if not inference.converged:
        return "Not converged: do not rely on these results."
    code = gravest_first(grave)[0].code
    affected = [name for name, result in inference.models.items() if result.has_finding(code)]
    which = "these results" if len(affected) == len(inference.models) else ", ".join(affected)
    misses = "; ".join(f"{name} misses {_missed(inference.models[name])}" for name in affected)
    return "Converged, but " + _CAUSES.get(code, _OTHER_CAUSE).format(which=which, misses=misses)


def _missed(result: ModelResult) -> str:
    """List the measurements that the model does not follow."""
    fits = result.measurements.items()
    return ", ".join(name for name, fit in fits if (fit.misfit or 0) > MOST_MISFIT)


def _remarks(inference: InferenceDocument) -> Iterator[str]:
    """Yield what a reader should know beyond the headline and the warnings."""
    if inference.truth:
        yield _truth_remark(inference.models[max(inference.models)], inference.truth)
    if inference.study and inference.study.person:
        yield disclaimer_for(inference.study.person)
    if inference.selection:
        yield inference.selection.text
    yield from evidence_remarks(inference)
    notes = [finding for finding in inference.findings if finding.level == NOTE]
    yield from dict.fromkeys(note.text for note in notes if note.code in _NOTES_TO_REMARK)
    if not any(finding.code == "noise-rejected" for finding in inference.findings):
        yield from _noise_remarks(next(iter(inference.models.values())))


def _truth_remark(result: ModelResult, truth: dict[str, float]) -> str:
    """Say how far the posterior is from the parameters that made some synthetic data."""
    worst = max(
        abs(result.posterior[name].mean - true_value) / result.posterior[name].sd
        for name, true_value in truth.items()
    )
    return f"The data are SYNTHETIC. Every true value is within {worst:.1f} sd of its mean."


def _noise_remarks(result: ModelResult) -> Iterator[str]:
    """Say which noise the intervals allow for, or that independent noise passed its test."""
    signals_by_noise = defaultdict(list)
    for name, fit in result.measurements.items():
        if fit.noise != "iid":
            signals_by_noise[fit.noise].append(name)
    allowances = []
    for noise, signals in signals_by_noise.items():
        allowance = _NOISE_IN_WORDS.get(noise, f"{noise} noise")
        if result.noise == "mixed":
            allowance += f" in {', '.join(signals)}"
        allowances.append(allowance)
    if allowances:
        yield f"The intervals allow for {', and for '.join(allowances)}."
    elif any(fit.residuals.lags for fit in result.measurements.values()):
        yield "The residuals are consistent with independent noise."
