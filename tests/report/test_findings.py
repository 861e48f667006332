"""One rule reaches every verdict, the manual lists every code, and stored verdicts stand."""

import html
import json
import re
from pathlib import Path

import pytest

import emuinfer
from emuinfer import Finding, Parameter, Problem, Signal
from emuinfer.core.findings import LEVELS, findings_in, is_troubled, of_models, verdict_of
from emuinfer.report import page
from emuinfer.report.blocks import Conclusion
from emuinfer.report.upgrade import completed
from tests.support import ROOT

# Documents that 3ba9500 wrote, with the level that it gave them. Never regenerate them.
RELEASED = json.loads((Path(__file__).parent / "verdicts_of_3ba9500.json").read_text())
HOSTILE = "<img src=x onerror=alert(1)>"


def found(*codes):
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
    assert (verdict_of(found(*codes)), is_troubled(found(*codes))) == (verdict, troubled)


def test_no_wording_changes_a_verdict():
    assert verdict_of([Finding.of("prior-led", "NOT CONVERGED: The residuals reject")]) == "good"
    assert verdict_of([Finding.of("noise-rejected", "All is well.")]) == "warning"


def test_the_manual_lists_every_code_and_each_is_in_use():
    rows = re.findall(
        r"^\| `([a-z-]+)` \| (\w+) \|.+\|.+\|$", (ROOT / "docs/verdict.md").read_text("utf-8"), re.M
    )
    assert dict(rows) == LEVELS
    files = [path for path in (ROOT / "emuinfer").rglob("*.py") if path.name != "findings.py"]
    source = "".join(path.read_text("utf-8") for path in files)
    assert set(re.findall(r'Finding(?:\.of)?\(\s*"([a-z-]+)"', source)) <= {*LEVELS}
    assert [code for code in LEVELS if f'"{code}"' not in source] == []


def test_what_models_share_is_told_once_and_long_runs_are_cut():
    merged = of_models({"a": found("misfit", "at-limit"), "b": found("misfit")})
    assert [own.text for own in merged] == ["a, b: Words of misfit.", "a: Words of at-limit."]
    many = [Finding.of("misfit", f"s{n} is missed.", f"s{n}") for n in range(5)]
    conclusion = Conclusion("", [*found("at-limit"), *many, *found("not-converged")])
    assert conclusion.warnings[0] == "Words of not-converged."
    assert conclusion.warnings[4:] == ["There are 2 more like that, about s3, s4."]
    assert conclusion.notes == ["Words of at-limit."]


@pytest.mark.parametrize("name", RELEASED)
def test_a_stored_result_keeps_its_verdict(name):
    kind, stored = Path(name).name, RELEASED[name]
    document = completed(kind, json.loads(json.dumps(stored["document"])))
    assert document["verdict"] == page._KINDS[kind][1](document).level == stored["level"]
    for model, before in stored["document"].get("models", {}).items():
        if kind == "summary.json":
            texts = dict.fromkeys(own.text for own in findings_in(document["models"][model]))
            assert list(texts) == before["warnings"]


def test_stored_sentences_become_codes_and_marks():
    assert {own["level"] for own in RELEASED.values()} == {"good", "warning", "bad"}
    document = json.loads(json.dumps(RELEASED["bounded/summary.json"]["document"]))
    model = completed("summary.json", document)["models"]["model"]
    assert model["prior_led"] == {"height": "higher", "idle": "higher or lower"}
    codes = [(own.code, own.about) for own in findings_in(model)]
    assert codes == [("prior-led", "height"), ("prior-led", "idle")]


def test_users_words_stay_text_in_the_report_and_the_notebook(monkeypatch):
    monkeypatch.setattr(page, "_draw", lambda body, folder: {})
    values = list(range(30))
    parameters = [Parameter("a", 0, 99, unit=HOSTILE), Parameter("idle", 0, 1)]
    problem = Problem(lambda x: [x[0]] * 30, parameters, Signal("y", values, sd=0.1, unit=HOSTILE))
    result = emuinfer.infer(problem, min_ess=50, out="out", runs_dir=None)
    assert HOSTILE in " ".join(result.warnings)
    for text in (Path("out/report.html").read_text("utf-8"), result._repr_html_()):
        assert HOSTILE not in text
        before, folded = text.split('<details class="notes">')
        assert html.escape(HOSTILE) in before.partition("<table>")[0]  # in the verdict's box
        assert "what is known of idle" in folded
        assert "what is known of idle" not in before
        assert "† may be higher or lower" in text
