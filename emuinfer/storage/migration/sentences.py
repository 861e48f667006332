"""Findings for the results of those early releases that stored their warnings as sentences.

This is the only code that reads a sentence. Each result keeps the verdict that it had, so whatever
did not decide that verdict becomes a note.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from emuinfer.assessment.expected_information import ExpectedInformation
from emuinfer.core.findings import (
    BAD,
    NOTE,
    WARNING,
    Finding,
    label_subject_findings,
    merge_model_findings,
    verdict_of,
)
from emuinfer.results.ranking import imprecision_findings

Json = dict[str, Any]

# How each sentence began. A group captures what it was about.
_CODE_OF_OPENING = {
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
_CODES_THAT_DECIDED_A_VERDICT = (
    "mode-missed", "not-converged", "misfit", "implausible-pressure", "noise-rejected",
    "approximate",
)  # fmt: skip


def findings_of_model(model: Json) -> list[Finding]:
    """Return the findings of one model's result. A sentence on several parameters gives several."""
    findings = []
    for sentence in model["warnings"]:
        finding = _finding_from(sentence)
        names = list(prior_led_marks([sentence])) or [finding.about]
        findings += [replace(finding, about=name) for name in names]
    if not model["converged"] and verdict_of(findings) != BAD:
        findings.append(Finding.of("not-converged", "NOT CONVERGED."))
    return findings


def prior_led_marks(sentences: Iterable[str]) -> dict[str, str]:
    """Return which way each parameter may lie, of those that a sentence calls the prior's."""
    marks: dict[str, str] = {}
    for sentence in sentences:
        finding = _finding_from(sentence)
        if listing := re.match(r"Not learnt from these data: (.*?)( and \d+ more)?;", sentence):
            marks |= dict.fromkeys(listing[1].split(", "), "higher or lower")
        elif finding.code == "prior-led" and finding.about:
            marks[finding.about] = "lower" if "its lower bound" in sentence else "higher"
    return marks


def findings_of_validation(validation: Json) -> Iterator[Finding]:
    """Yield those of validation.json."""
    if not validation["passed"]:
        yield Finding.of("not-validated", "The corrected posterior fails.")
    models = validation["models"].items()
    yield from merge_model_findings(
        {name: as_notes(model["reference"]["warnings"]) for name, model in models}
    )


def findings_of_design_study(study: Json) -> Iterator[Finding]:
    """Yield those of doe.json."""
    if not study["recommendation"]["met"]:
        yield Finding.of("design-too-small", study["recommendation"]["verdict"])
    yield from as_notes(study["warnings"])


def findings_of_ranking(ranking: Json) -> Iterator[Finding]:
    """Yield those of suggest.json."""
    if not ranking["converged"]:
        yield Finding.of("not-converged", "The posterior that it rests on did not converge.")
    for sentence in ranking["warnings"]:
        yield Finding("earlier-release", WARNING, "", sentence)
    yield from imprecision_findings(
        ExpectedInformation(**worth) for worth in ranking["candidates"].values()
    )


def findings_of_batch_subject(subject: Json) -> list[Finding]:
    """Return those of one subject of batch.json, whose `verdict` was a sentence."""
    status, sentence = subject["status"], subject["verdict"]
    if status == "good":
        return []
    if status == "qualified":
        return [Finding("earlier-release", WARNING, "", sentence)]
    return [Finding.of("not-converged" if status == "not converged" else "no-result", sentence)]


def findings_of_cohort(cohort: Json) -> Iterator[Finding]:
    """Yield those of cohort.json."""
    for name, subject in cohort["subjects"].items():
        yield from label_subject_findings(name, _findings_of_cohort_subject(subject))
    for name, population in cohort.get("population", {}).items():
        if not population["converged"]:
            yield Finding.of("not-converged", f"The population's {name} did not converge.", name)
    for sentence in cohort.get("doubts", ()):
        yield Finding.of("pooling-doubtful", sentence)
    yield from as_notes(cohort["warnings"])


def as_notes(sentences: Iterable[str]) -> list[Finding]:
    """Return findings that leave the verdict as it is."""
    return [replace(_finding_from(sentence), level=NOTE) for sentence in sentences]


def _findings_of_cohort_subject(subject: Json) -> Iterator[Finding]:
    """Turn the flags of one subject of cohort.json into findings."""
    if not subject["converged"]:
        yield Finding.of("not-converged", "It did not converge.")
    if not subject.get("fits", True):
        yield Finding.of("misfit", "The model misses a measurement.")
    if subject["noise_rejected"]:
        yield Finding.of("noise-rejected", "Its residuals reject the noise.")
    if subject["approximate"]:
        yield Finding.of("approximate", "The solver did not correct its draws.")


def _finding_from(sentence: str) -> Finding:
    """Recognise a sentence by its opening."""
    for opening, code in _CODE_OF_OPENING.items():
        if match := re.match(opening, sentence):
            about = next(filter(None, match.groups()), "")
            return Finding.of(code, sentence, about, matters=code in _CODES_THAT_DECIDED_A_VERDICT)
    return Finding.of("earlier-release", sentence)
