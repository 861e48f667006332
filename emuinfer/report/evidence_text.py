"""The words and the table of the models' evidence."""

import math
from collections.abc import Iterator

from emuinfer.core.findings import findings_in
from emuinfer.report.blocks import Document, Table, fixed, number

_FLAT = ("flat", "log-uniform")
# Log Bayes factors of 3, 20 and 150, as Kass and Raftery (1995) grade them.
_GRADES = {math.log(150): "very strongly", math.log(20): "strongly", math.log(3): "moderately"}


def evidence_remarks(summary: Document) -> Iterator[str]:
    """Say which model the evidence favours, and on which flat priors that rests."""
    if not (models := _with_evidence(summary)):
        return
    first, *others = sorted(models, key=lambda name: -models[name]["criteria"]["log_evidence"])
    pair = [models[name] for name in (first, *others[:1])]
    logs = [model["criteria"]["log_evidence"] for model in pair]
    error = math.hypot(*(_error(model) for model in pair))
    flat = [{name for name, own in m["prior"].items() if own["kind"] in _FLAT} for m in pair]
    is_approximate = any(own.code == "emulated-evidence" for m in pair for own in findings_in(m))
    evidence = "approximate evidence" if is_approximate else "evidence"
    if pair[0]["noise_rejected"]:
        yield f"The {evidence} rests on a noise that the residuals reject, so it decides nothing."
        return
    if not others:
        decisive = flat[0]
        yield f"The log {evidence} is {logs[0]:.2f} ± {error:.2f}."
    else:
        gap, decisive = logs[0] - logs[1], flat[0] ^ flat[1]
        grade = next((word for least, word in _GRADES.items() if gap > max(least, 2 * error)), "")
        claim = f"favours {first} {grade} over" if grade else f"barely tells {first} from"
        yield (
            f"The {evidence} {claim} {others[0]}: the log Bayes factor is {gap:.2f} ± {error:.2f}."
        )
    if decisive:
        yield (
            f"That rests on the width of the flat prior of {', '.join(sorted(decisive))}: bounds "
            "twice as wide can halve the evidence of a model with such a parameter."
        )


def evidence_tables(summary: Document) -> Iterator[Table]:
    """Yield the table, if the evidence was asked for."""
    if not (models := _with_evidence(summary)):
        return
    probabilities = (summary["selection"] or {}).get("probabilities") or {}
    rows = [
        [
            name,
            fixed(model["criteria"]["log_evidence"], ".2f"),
            fixed(model["criteria"]["log_evidence_error"], ".2f"),
            *([number(probabilities[name])] if probabilities else []),
        ]
        for name, model in models.items()
    ]
    header = ["", "log evidence", "its error", "probability"][: len(rows[0])]
    note = "Higher is better. Compare only the models of one run, which share the noise's priors."
    yield Table("Evidence", header, rows, note)


def _with_evidence(summary: Document) -> Document:
    models = summary["models"].items()
    return {name: own for name, own in models if own["criteria"].get("log_evidence") is not None}


def _error(model: Document) -> float:
    """An emulator that was never checked has no finite error, which is stored as null."""
    error = model["criteria"]["log_evidence_error"]
    return math.inf if error is None else error
