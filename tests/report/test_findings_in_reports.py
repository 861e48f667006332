"""How a report shows findings, and how those of an earlier release keep their verdicts."""

import html
import json
from pathlib import Path

import pytest

import emuinfer
from emuinfer import Finding, Parameter, Problem, Signal
from emuinfer.report.blocks import Conclusion
from emuinfer.report.kinds import PRESENTATIONS, presentation_of
from emuinfer.report.media import page
from emuinfer.storage.json_files import read_document

# Documents that 3ba9500 wrote, with the level that it gave them. Never regenerate them.
RELEASED = json.loads((Path(__file__).parent / "verdicts_of_3ba9500.json").read_text())
KINDS_BY_FILE = {presentation.kind.FILE: presentation.kind for presentation in PRESENTATIONS}
HOSTILE = "<img src=x onerror=alert(1)>"


def test_a_conclusion_leads_with_the_gravest_finding_and_cuts_a_long_list():
    note = Finding.of("at-limit", "Words of at-limit.")
    misfits = [Finding.of("misfit", f"s{n} is missed.", f"s{n}") for n in range(5)]
    gravest = Finding.of("not-converged", "Words of not-converged.")
    conclusion = Conclusion("", [note, *misfits, gravest])
    assert conclusion.warnings[0] == "Words of not-converged."
    assert conclusion.warnings[4:] == ["There are 2 more like that, about s3, s4."]
    assert conclusion.notes == ["Words of at-limit."]


def read_released(name):
    """Write one of the released documents to its file, and read it as a stored result."""
    path = Path(name)
    path.parent.mkdir()
    path.write_text(json.dumps(RELEASED[name]["document"]))
    return read_document(path.parent, KINDS_BY_FILE[path.name]).document


@pytest.mark.parametrize("name", RELEASED)
def test_a_stored_result_keeps_its_verdict(name):
    stored, document = RELEASED[name], read_released(name)
    assert document.verdict == stored["level"]
    assert presentation_of(document).conclusion(document).level == stored["level"]
    if Path(name).name == "summary.json":
        for model, stored_model in stored["document"]["models"].items():
            assert document.models[model].warnings == stored_model["warnings"]


def test_stored_sentences_become_codes_and_marks():
    assert {stored["level"] for stored in RELEASED.values()} == {"good", "warning", "bad"}
    model = read_released("bounded/summary.json").models["model"]
    assert model.prior_led == {"height": "higher", "idle": "higher or lower"}
    codes = [(finding.code, finding.about) for finding in model.findings]
    assert codes == [("prior-led", "height"), ("prior-led", "idle")]


def test_users_words_stay_text_in_the_report_and_the_notebook(monkeypatch):
    monkeypatch.setattr(page, "_draw", lambda sections: {})
    observed = list(range(30))
    parameters = [Parameter("a", 0, 99, unit=HOSTILE), Parameter("idle", 0, 1)]
    problem = Problem(
        lambda theta: [theta[0]] * 30, parameters, Signal("y", observed, sd=0.1, unit=HOSTILE)
    )
    result = emuinfer.infer(problem, min_ess=50, out="out", runs_dir=None)
    assert HOSTILE in " ".join(result.warnings)
    for text in (Path("out/report.html").read_text("utf-8"), result._repr_html_()):
        assert HOSTILE not in text
        visible, folded = text.split('<details class="notes">')
        assert html.escape(HOSTILE) in visible.partition("<table>")[0]  # in the verdict's box
        assert "what is known of idle" in folded
        assert "what is known of idle" not in visible
        assert "† may be higher or lower" in text
