"""Findings, which are the caveats of a result, and the one rule that turns them into a verdict.

A check returns findings, and whatever combines results passes them on. Code decides by a finding's
`code` and `level`, and never by its words.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

NOTE, WARNING, BAD, GOOD = "note", "warning", "bad", "good"

# The usual level of each code, the most serious first. docs/verdict.md has their remedies.
LEVELS = {
    "no-result": BAD,
    "not-repeatable": BAD,
    "not-validated": BAD,
    "mode-missed": BAD,
    "not-converged": BAD,
    "rough-emulator": BAD,
    "table-too-thin": BAD,
    "search-unfinished": BAD,
    "design-too-small": BAD,
    "not-arterial": WARNING,
    "misfit": WARNING,
    "implausible-lag": WARNING,
    "implausible-pressure": WARNING,
    "noise-rejected": WARNING,
    "approximate": WARNING,
    "rugged": WARNING,
    "solves-failed": WARNING,
    "timed-out": WARNING,
    "indices-rough": WARNING,
    "grid-error": WARNING,
    "state-unsolved": WARNING,
    "confounded": WARNING,
    "pooling-doubtful": WARNING,
    "pooling-approximate": WARNING,
    "prior-from-cohort": WARNING,
    "ranking-rough": WARNING,
    "trend-rough": WARNING,
    "prior-led": NOTE,
    "held-fixed": NOTE,
    "at-limit": NOTE,
    "other-mode": NOTE,
    "out-of-phase": NOTE,
    "free-level": NOTE,
    "noise-limit": NOTE,
    "noise-assumed": NOTE,
    "heavy-tail": NOTE,
    "slow-emulator": NOTE,
    "many-parameters": NOTE,
    "rough-maximum": NOTE,
    "emulated": NOTE,
    "emulated-evidence": NOTE,
    "no-evidence": NOTE,
    "trend-gaps": NOTE,
    "left-out": NOTE,
    "subjects-differ": NOTE,
    "earlier-release": NOTE,
}
# After one of these, the model's numbers do not describe the subject, however precise they look.
_DISCREDITING_CODES = ("not-arterial", "misfit", "implausible-lag", "implausible-pressure")


@dataclass(frozen=True)
class Finding:
    """One caveat of a result.

    Attributes:
        code: The kind of caveat. Codes are stable, and the manual lists them.
        level: "note" needs no action. "warning" means that the numbers should not be quoted as
            they are, and "bad" that they cannot be relied on at all.
        about: The parameter, derived quantity, measurement, state or subject that it concerns.
            It is empty if the finding concerns the whole result.
        text: The caveat in sentences, with the remedy. The wording may change between releases.
    """

    code: str
    level: str
    about: str
    text: str

    @classmethod
    def of(cls, code: str, text: str, about: str = "", *, matters: bool = True) -> "Finding":
        """Make a finding at the usual level of its code.

        Args:
            code: A key of `LEVELS`.
            text: The caveat in sentences, with the remedy.
            about: What it concerns, if not the whole result.
            matters: False makes it a note, for a fault that is too small to need action.
        """
        return cls(code, LEVELS[code] if matters else NOTE, about, text)


class HasFindings:
    """A base for any result with findings, which derives its verdict and warnings from them."""

    findings: list[Finding]

    @property
    def verdict(self) -> str:
        """The worst level among the findings: "good", "warning" or "bad". Notes count as good."""
        return verdict_of(self.findings)

    @property
    def warnings(self) -> list[str]:
        """The texts of all the findings, without duplicates."""
        return list(dict.fromkeys(finding.text for finding in self.findings))


def verdict_of(findings: Iterable[Finding]) -> str:
    """Return the worst level among the findings, where a note counts as good."""
    levels = {finding.level for finding in findings}
    if BAD in levels:
        return BAD
    if WARNING in levels:
        return WARNING
    return GOOD


def is_troubled(findings: Iterable[Finding]) -> bool:
    """Tell whether a result should stay out of a cohort, and lose any choice among models."""
    return any(finding.level == BAD or finding.code in _DISCREDITING_CODES for finding in findings)


def gravest_first(findings: Iterable[Finding]) -> list[Finding]:
    """Sort findings by level, and then in the order of `LEVELS`. Unknown codes come last."""
    ranks = {name: rank for rank, name in enumerate([BAD, WARNING, NOTE, *LEVELS])}

    def sort_key(finding: Finding) -> tuple[int, int]:
        return ranks[finding.level], ranks.get(finding.code, len(ranks))

    return sorted(findings, key=sort_key)


def merge_model_findings(models: Mapping[str, Iterable[Finding]]) -> list[Finding]:
    """Merge the findings of models, which are keyed by name.

    A finding that models share appears once. If there are several models, each text begins with
    the names of those that it applies to.
    """
    names_by_finding: dict[Finding, list[str]] = {}
    for name, findings in models.items():
        for finding in findings:
            names_by_finding.setdefault(finding, []).append(name)
    if len(models) == 1:
        return list(names_by_finding)
    return [
        replace(finding, text=f"{', '.join(names)}: {finding.text}")
        for finding, names in names_by_finding.items()
    ]


def label_subject_findings(name: str, findings: Iterable[Finding]) -> list[Finding]:
    """Label a subject's findings with its name, for a result of many subjects."""
    labelled = (
        replace(finding, about=name, text=f"{name}: {finding.text}") for finding in findings
    )
    return list(dict.fromkeys(labelled))


def findings_in(document: Mapping[str, Any]) -> list[Finding]:
    """Read the findings of a summary or a stored document."""
    return [Finding(**fields) for fields in document["findings"]]


def log_findings(findings: Iterable[Finding], prefix: str = "", *, early: bool = False) -> None:
    """Log the text of each finding once: a note as information, and any other as a warning.

    Args:
        findings: The findings to log.
        prefix: Put before each text, such as the name of the model.
        early: Whether the job is still running. A front end that shows the verdict skips log
            records that are marked `in_verdict`, and early ones are not.
    """
    logger = logging.getLogger("emuinfer")
    by_text = {finding.text: finding for finding in findings}
    for text, finding in by_text.items():
        log_level = logging.INFO if finding.level == NOTE else logging.WARNING
        logger.log(log_level, prefix + text, extra={"in_verdict": not early})
