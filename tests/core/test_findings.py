"""One rule reaches every verdict, and the manual lists every code."""

import re

import pytest

from emuinfer import Finding
from emuinfer.core.findings import LEVELS, is_troubled, merge_model_findings, verdict_of
from tests.support import ROOT


def findings_of(*codes):
    return [Finding.of(code, f"Words of {code}.") for code in codes]


@pytest.mark.parametrize(
    ("codes", "verdict", "troubled"),
    [
        ([], "good", False),
        (["prior-led", "held-fixed"], "good", False),
        (["prior-led", "noise-rejected"], "warning", False),
        (["implausible-pressure"], "warning", True),
        (["misfit", "not-converged", "prior-led"], "bad", True),
    ],
)
def test_the_verdict_is_the_worst_level(codes, verdict, troubled):
    findings = findings_of(*codes)
    assert verdict_of(findings) == verdict
    assert is_troubled(findings) == troubled


def test_no_wording_changes_a_verdict():
    assert verdict_of([Finding.of("prior-led", "NOT CONVERGED: The residuals reject")]) == "good"
    assert verdict_of([Finding.of("noise-rejected", "All is well.")]) == "warning"


def test_the_manual_lists_every_code_and_all_are_in_use():
    manual = (ROOT / "docs/verdict.md").read_text("utf-8")
    rows = re.findall(r"^\| `([a-z-]+)` \| (\w+) \|.+\|.+\|$", manual, re.M)
    assert dict(rows) == LEVELS
    files = [path for path in (ROOT / "emuinfer").rglob("*.py") if path.name != "findings.py"]
    source = "".join(path.read_text("utf-8") for path in files)
    assert set(re.findall(r'Finding(?:\.of)?\(\s*"([a-z-]+)"', source)) <= {*LEVELS}
    assert [code for code in LEVELS if f'"{code}"' not in source] == []


def test_a_finding_that_models_share_appears_once():
    merged = merge_model_findings(
        {"a": findings_of("misfit", "at-limit"), "b": findings_of("misfit")}
    )
    texts = [finding.text for finding in merged]
    assert texts == ["a, b: Words of misfit.", "a: Words of at-limit."]
