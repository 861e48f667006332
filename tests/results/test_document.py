"""What all documents share: a verdict that follows from the findings, and a provenance."""

from dataclasses import replace

import pytest

from emuinfer import Finding
from emuinfer.results.document import Document, Provenance


@pytest.mark.parametrize(
    ("codes", "verdict"),
    [
        ([], "good"),
        (["prior-led"], "good"),
        (["prior-led", "misfit"], "warning"),
        (["not-converged", "misfit"], "bad"),
    ],
)
def test_a_summary_leads_with_the_level_of_the_gravest_finding(codes, verdict):
    findings = [Finding.of(code, f"Words of {code}.") for code in codes]
    summary = Document(findings=findings).summary()
    assert next(iter(summary.items())) == ("verdict", verdict)
    assert [finding["code"] for finding in summary["findings"]] == codes
    assert sorted(summary["warnings"]) == sorted(finding.text for finding in findings)


def test_a_result_is_of_a_run_only_with_its_key_and_this_release():
    provenance = Provenance(key="a", settings={})
    assert provenance.is_of_run("a")
    assert not provenance.is_of_run("b")
    assert not replace(provenance, versions={"emuinfer": "0.0.1"}).is_of_run("a")
