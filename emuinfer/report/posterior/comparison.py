"""The words and the tables that compare models: their evidence and their information criteria."""

import math
from collections.abc import Iterator

from emuinfer.assessment.criteria import LABELS
from emuinfer.report.blocks import ReportTable
from emuinfer.report.numbers import formatted, number
from emuinfer.results.inference import InferenceDocument, ModelResult

_FLAT_PRIORS = ("flat", "log-uniform")
# The least Bayes factor of each grade, after Kass and Raftery (1995).
_GRADES = {150: "very strongly", 20: "strongly", 3: "moderately"}


def evidence_remarks(inference: InferenceDocument) -> Iterator[str]:
    """Say which model the evidence favours, and on which flat priors that rests."""
    log_evidences = _log_evidences(inference)
    if not log_evidences:
        return
    ranked = sorted(log_evidences, key=lambda name: -log_evidences[name])
    leaders = [inference.models[name] for name in ranked[:2]]
    is_approximate = any(result.has_finding("emulated-evidence") for result in leaders)
    evidence = "approximate evidence" if is_approximate else "evidence"
    if leaders[0].has_finding("noise-rejected"):
        yield f"The {evidence} rests on a noise that the residuals reject, so it decides nothing."
        return
    error = math.hypot(*map(_evidence_error, leaders))
    decisive_priors = _flat_priors(leaders[0])
    if len(leaders) == 1:
        yield f"The log {evidence} is {log_evidences[ranked[0]]:.2f} ± {error:.2f}."
    else:
        gap = log_evidences[ranked[0]] - log_evidences[ranked[1]]
        claim = _claim(ranked[0], ranked[1], gap, error)
        yield f"The {evidence} {claim}: the log Bayes factor is {gap:.2f} ± {error:.2f}."
        decisive_priors ^= _flat_priors(leaders[1])  # a prior that both have cancels
    if decisive_priors:
        yield (
            f"That rests on the width of the flat prior of {', '.join(sorted(decisive_priors))}: "
            "bounds twice as wide can halve the evidence of a model with such a parameter."
        )


def comparison_tables(inference: InferenceDocument) -> Iterator[ReportTable]:
    """Yield the evidence if it was asked for, and the criteria for which the data are enough."""
    if _log_evidences(inference):
        yield _evidence_table(inference)
    meaningful = [
        criterion
        for criterion in LABELS
        if all(criterion in result.criteria.meaningful for result in inference.models.values())
    ]
    if meaningful:
        yield _criteria_table(inference, meaningful)


def _log_evidences(inference: InferenceDocument) -> dict[str, float]:
    """Return the log evidence of each model that has one."""
    return {
        name: result.criteria.log_evidence
        for name, result in inference.models.items()
        if result.criteria.log_evidence is not None
    }


def _evidence_error(result: ModelResult) -> float:
    """Return the standard error of a log evidence. That of an unchecked emulator is infinite."""
    error = result.criteria.log_evidence_error
    return math.inf if error is None else error


def _flat_priors(result: ModelResult) -> set[str]:
    return {name for name, prior in result.prior.items() if prior.kind in _FLAT_PRIORS}


def _claim(best: str, second: str, log_bayes_factor: float, error: float) -> str:
    """Grade a Bayes factor. One within two standard errors of nothing gets no grade."""
    for least_factor, grade in _GRADES.items():
        if log_bayes_factor > max(math.log(least_factor), 2 * error):
            return f"favours {best} {grade} over {second}"
    return f"barely tells {best} from {second}"


def _evidence_table(inference: InferenceDocument) -> ReportTable:
    """Tabulate each model's log evidence, and its probability if there is one."""
    header, rows = ["", "log evidence", "its error"], {}
    for name, log_evidence in _log_evidences(inference).items():
        error = inference.models[name].criteria.log_evidence_error
        rows[name] = [name, formatted(log_evidence, ".2f"), formatted(error, ".2f")]
    if inference.selection and inference.selection.probabilities:
        header.append("probability")
        for name, row in rows.items():
            row.append(number(inference.selection.probabilities[name]))
    note = "Higher is better. Compare only the models of one run, which share the noise's priors."
    return ReportTable("Evidence", header, list(rows.values()), note)


def _criteria_table(inference: InferenceDocument, shown: list[str]) -> ReportTable:
    """Tabulate some criteria, with the differences between the two closest models."""
    selection = inference.selection
    models = [result.criteria for result in inference.models.values()]
    header, note = ["", *inference.models], "Lower is better."
    if any(criteria.dic is None for criteria in models):
        note += " There is no DIC where the posterior's mean is no typical point of it."
    rows = [_row(LABELS[name], [getattr(criteria, name) for criteria in models]) for name in shown]
    if selection:
        first, second = selection.pair
        header += [f"{second} - {first}", "prefers"]
        note += f" The WAIC difference has a standard error of {selection.waic_difference_se:.1f}."
        for row, name in zip(rows, shown, strict=True):
            row.append(formatted(selection.differences.get(name), "+.1f"))
            row.append(selection.preferred.get(name, ""))
        if len(models) > 2:
            rows.append(_row("WAIC above best", list(selection.waic_gaps.values())))
            rows.append(_row("its error", list(selection.waic_gap_se.values())))
    rows.append(_row("parameters", [criteria.parameters for criteria in models]))
    rows.append(_row("p_DIC", [criteria.p_dic for criteria in models]))
    rows.append(_row("p_WAIC", [criteria.p_waic for criteria in models]))
    padded = [row + [""] * (len(header) - len(row)) for row in rows]
    title = "Model comparison" if selection else "Information criteria"
    return ReportTable(title, header, padded, note)


def _row(label: str, values: list[float | None]) -> list[str]:
    return [label, *(formatted(value, ".1f") for value in values)]
