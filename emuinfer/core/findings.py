"""What qualifies a result, as values; and the one rule that turns them into a verdict.

A check returns findings, and whatever combines results passes them on. Code decides by a finding's
`code` and `level`, and never by its words.
"""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

NOTE, WARNING, BAD, GOOD = "note", "warning", "bad", "good"

# The usual level of each code, the gravest first. docs/verdict.md has their remedies.
LEVELS = {
    "no-result": BAD,
    "not-repeatable": BAD,
    "not-validated": BAD,
    "mode-missed": BAD,
    "not-converged": BAD,
    "rough-emulator": BAD,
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
    "left-out": NOTE,
    "subjects-differ": NOTE,
    "earlier-release": NOTE,
}
# After one of these, the model's numbers do not describe the subject however sure they look.
_DISCREDITING = ("not-arterial", "misfit", "implausible-lag", "implausible-pressure")


@dataclass(frozen=True)
class Finding:
    """One thing that qualifies a result.

    Attributes:
        code: Says what kind of thing it is. Codes are stable, and the manual lists them.
        level: "note" needs no action. "warning" means that the numbers should not be quoted as
            they are, and "bad" that they cannot be relied on at all.
        about: The parameter, derived quantity, measurement, state or subject; or nothing.
        text: The same in sentences, with the remedy. The wording may change between releases.
    """

    code: str
    level: str
    about: str
    text: str

    @classmethod
    def of(cls, code: str, text: str, about: str = "", *, matters: bool = True) -> "Finding":
        """Return one at its code's level; or as a note, if the fault is too small to matter."""
        return cls(code, LEVELS[code] if matters else NOTE, about, text)


class Judged:
    """Whatever has findings has a verdict."""

    findings: list[Finding]

    @property
    def verdict(self) -> str:
        """The worst level among the findings: "good", "warning" or "bad". Notes count as good."""
        return verdict_of(self.findings)

    @property
    def warnings(self) -> list[str]:
        """The sentences of all the findings, each once."""
        return list(dict.fromkeys(finding.text for finding in self.findings))

    def _judgement(self) -> dict[str, Any]:
        """Return the keys that every stored document has."""
        findings = [vars(finding) for finding in self.findings]
        return {"verdict": self.verdict, "findings": findings, "warnings": self.warnings}


def verdict_of(findings: Iterable[Finding]) -> str:
    """Return the worst level, where a note counts as good."""
    levels = {finding.level for finding in findings}
    return next((level for level in (BAD, WARNING) if level in levels), GOOD)


def is_troubled(findings: Iterable[Finding]) -> bool:
    """Tell whether a result should stay out of a cohort, and lose any choice among models."""
    return any(own.level == BAD or own.code in _DISCREDITING for own in findings)


def gravest_first(findings: Iterable[Finding]) -> list[Finding]:
    """Order them by level, and then as the codes are listed."""
    ranks = {name: rank for rank, name in enumerate([BAD, WARNING, NOTE, *LEVELS])}
    return sorted(findings, key=lambda own: (ranks[own.level], ranks.get(own.code, len(ranks))))


def of_models(models: Mapping[str, Iterable[Finding]]) -> list[Finding]:
    """Pass on each model's findings. Among several, each says which models it is of."""
    owners: dict[Finding, list[str]] = {}
    for name, findings in models.items():
        for finding in findings:
            owners.setdefault(finding, []).append(name)
    if len(models) == 1:
        return list(owners)
    return [replace(own, text=f"{', '.join(names)}: {own.text}") for own, names in owners.items()]


def of_subject(name: str, findings: Iterable[Finding]) -> list[Finding]:
    """Pass on a subject's findings, as being about that subject."""
    passed = (replace(own, about=name, text=f"{name}: {own.text}") for own in findings)
    return list(dict.fromkeys(passed))


def findings_in(document: Mapping[str, Any]) -> list[Finding]:
    """Return those of a summary or a stored document."""
    return [Finding(**own) for own in document["findings"]]


def log(findings: Iterable[Finding], prefix: str = "", *, early: bool = False) -> None:
    """Tell the logger of each sentence once.

    A front end that shows the verdict skips those that are `in_verdict`, which an `early` one is
    not yet.
    """
    for own in {finding.text: finding for finding in findings}.values():
        level = logging.INFO if own.level == NOTE else logging.WARNING
        logging.getLogger("emuinfer").log(level, prefix + own.text, extra={"in_verdict": not early})
