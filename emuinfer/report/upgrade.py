"""Results of earlier releases lack some keys. This gives them the values that they imply.

Their warnings were sentences, and this is the only code that reads one. Each stored result keeps
the verdict that it had, so whatever did not decide that verdict becomes a note.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from emuinfer.assessment.criteria import meaningful_criteria
from emuinfer.assessment.fit import MOST_MISFIT
from emuinfer.core.findings import (
    BAD,
    NOTE,
    WARNING,
    Finding,
    findings_in,
    of_models,
    of_subject,
    verdict_of,
)
from emuinfer.report import ranking_text
from emuinfer.report.blocks import Document

# How each sentence began, with what it was about in a group.
_OPENINGS = {
    r"NOT CONVERGED: a mode": "mode-missed",
    r"NOT CONVERGED": "not-converged",
    r"The model misses '(.+?)' by": "misfit",
    r"The inferred pressure is not credible": "implausible-pressure",
    r"The residuals reject": "noise-rejected",
    r"APPROXIMATE: these draws": "approximate",
    r"APPROXIMATE: the evidence": "emulated-evidence",
    r"APPROXIMATE: the indices|Within the cap": "emulated",
    r"The posterior of (\w+) presses .* limit of the model": "at-limit",
    r"The posterior of (\w+) presses|The posterior presses|Not learnt": "prior-led",
    r"Another mode": "other-mode",
    r"The fit is off in '(.+?)' by": "out-of-phase",
    r"No measurement fixes": "free-level",
    r"On a finer grid, (\w+)": "grid-error",
    r"A better optimum": "rugged",
    r"The state '(.+?)'": "state-unsolved",
}
_DECISIVE = (
    "mode-missed", "not-converged", "misfit", "implausible-pressure", "noise-rejected",
    "approximate",
)  # fmt: skip


def completed(name: str, document: Document) -> Document:
    """Return a stored document of any kind, by its file's name, with the keys of this release."""
    if name == "summary.json":
        return complete_summary(document)
    if "findings" not in document:
        _judge(document, _OF_DOCUMENT[name](document))
    return document


def complete_summary(summary: Document) -> Document:
    """Fill in summary.json, which once knew a single measurement and at most two models."""
    study = summary["study"]
    name, unit = ("pressure", "mmHg") if study else ("output", "")
    if study:
        study.setdefault("measurements", {name: {"quantity": name, "unit": unit, **study["site"]}})
    for model in summary["models"].values():
        complete_model(model, name, unit)
    if "findings" not in summary:
        _judge(summary, of_models({n: findings_in(own) for n, own in summary["models"].items()}))
    if selection := summary["selection"]:
        selection.setdefault("findings", summary["findings"])
        gap, best = abs(selection["differences"]["waic"]), selection["preferred"]["waic"]
        selection.setdefault("pair", selection["models"])
        for key, size in (("waic_gaps", gap), ("waic_gap_se", selection["waic_difference_se"])):
            selection.setdefault(key, {name: size * (name != best) for name in selection["models"]})
    return summary


def complete_model(model: Document, name: str = "output", unit: str = "") -> Document:
    """Fill in one model's result."""
    residuals = model["residuals"]
    own = {
        "rms_error": residuals["rms"],
        "unit": unit,
        "noise": model["noise"],
        "residuals": residuals,
    }
    implied: Document = {
        "measurements": {name: own},
        "noise_rejected": model["noise"] == "iid" and not residuals["independent"],
        "prior": {},
        "search": {},
        "modes": [],
        "grid": None,
        "states": {},
    }
    model.update(implied | model)
    criteria = model["criteria"]
    if "meaningful" not in criteria:
        # Under correlated noise an observation of WAIC was a harmonic, which is two values.
        values = criteria["observations"] * (1 if model["noise"] == "iid" else 2)
        criteria["meaningful"] = meaningful_criteria(
            values, criteria["parameters"], criteria["p_waic"]
        )
    if "findings" not in model:
        _judge(model, _of_model(model))
        model["prior_led"] = dict(_leans(model["warnings"]))
    return model


def unworded_misfits(findings: list[Finding], measurements: Document) -> Iterator[Finding]:
    """The first releases did not test the fit, which is measured only when they are loaded."""
    told = {own.about for own in findings if own.code == "misfit"}
    for name, own in measurements.items():
        if (own["misfit"] or 0) > MOST_MISFIT and name not in told:
            text = f"The model misses '{name}' by {own['misfit']:.0%} of its sd over time."
            yield Finding.of("misfit", text, name)


def _judge(document: Document, findings: Iterable[Finding]) -> None:
    findings = list(findings)
    document.update(verdict=verdict_of(findings), findings=[vars(own) for own in findings])


def _read(text: str) -> Finding:
    for opening, code in _OPENINGS.items():
        if match := re.match(opening, text):
            about = next(filter(None, match.groups()), "")
            return Finding.of(code, text, about, matters=code in _DECISIVE)
    return Finding.of("earlier-release", text)


def _as_notes(texts: Iterable[str]) -> list[Finding]:
    return [replace(_read(text), level=NOTE) for text in texts]


def _leans(texts: Iterable[str]) -> Iterator[tuple[str, str]]:
    for text in texts:
        if match := re.match(r"Not learnt from these data: (.*?)( and \d+ more)?;", text):
            yield from ((name, "higher or lower") for name in match[1].split(", "))
        elif (own := _read(text)).code == "prior-led" and own.about:
            yield own.about, "lower" if "its lower bound" in text else "higher"


def _of_model(model: Document) -> Iterator[Finding]:
    found = [_read(text) for text in model["warnings"]]
    for own in found:
        names = dict(_leans([own.text])) or [own.about]
        yield from (replace(own, about=name) for name in names)
    if not model["converged"] and verdict_of(found) != BAD:
        yield Finding.of("not-converged", "NOT CONVERGED.")


def _of_validation(validation: Document) -> Iterator[Finding]:
    if not validation["passed"]:
        yield Finding.of("not-validated", "The corrected posterior fails.")
    models = validation["models"].items()
    yield from of_models({name: _as_notes(own["reference"]["warnings"]) for name, own in models})


def _of_design_study(study: Document) -> Iterator[Finding]:
    if not study["recommendation"]["met"]:
        yield Finding.of("design-too-small", study["recommendation"]["verdict"])
    yield from _as_notes(study["warnings"])


def _of_ranking(ranking: Document) -> Iterator[Finding]:
    if not ranking["converged"]:
        yield Finding.of("not-converged", "The posterior that it rests on did not converge.")
    yield from (Finding("earlier-release", WARNING, "", text) for text in ranking["warnings"])
    worths = ranking["candidates"].values()
    if any(own["error"] > ranking_text.VAGUE * (1 + own["information"]) for own in worths):
        yield Finding.of("ranking-rough", ranking_text.ROUGH)


def _of_batch(batch: Document) -> Iterator[Finding]:
    for name, own in batch["subjects"].items():
        if own["status"] == "qualified":
            yield from of_subject(name, [Finding("earlier-release", WARNING, "", own["verdict"])])
        elif own["status"] != "good":
            code = "not-converged" if own["status"] == "not converged" else "no-result"
            yield from of_subject(name, [Finding.of(code, own["verdict"])])


def _of_cohort(cohort: Document) -> Iterator[Finding]:
    for name, own in cohort["subjects"].items():
        faults = {
            ("not-converged", "It did not converge."): not own["converged"],
            ("misfit", "The model misses a measurement."): not own.get("fits", True),
            ("noise-rejected", "Its residuals reject the noise."): own["noise_rejected"],
            ("approximate", "The solver did not correct its draws."): own["approximate"],
        }
        yield from of_subject(name, (Finding.of(*fault) for fault, has in faults.items() if has))
    for name, own in cohort.get("population", {}).items():
        if not own["converged"]:
            yield Finding.of("not-converged", f"The population's {name} did not converge.", name)
    yield from (Finding.of("pooling-doubtful", text) for text in cohort.get("doubts", ()))
    yield from _as_notes(cohort["warnings"])


_OF_DOCUMENT = {
    "validation.json": _of_validation,
    "doe.json": _of_design_study,
    "sensitivity.json": lambda result: _as_notes(result["warnings"]),
    "suggest.json": _of_ranking,
    "batch.json": _of_batch,
    "cohort.json": _of_cohort,
}
