"""The sentences of an earlier release become findings, and keep their verdicts."""

import json
from copy import deepcopy
from pathlib import Path

import pytest

from emuinfer.report.kinds import PRESENTATIONS
from emuinfer.storage.decoding import decode
from emuinfer.storage.migration import migrate

# Documents that 3ba9500 wrote, with the level that it gave them. Never regenerate them.
RELEASED = json.loads((Path(__file__).parent / "verdicts_of_3ba9500.json").read_text())
PRESENTATION_OF_FILE = {shown.kind.FILE: shown for shown in PRESENTATIONS}


def migrated(name):
    """Return one of the released documents, as the present release reads it."""
    path = Path(name)
    content = migrate(path, deepcopy(RELEASED[name]["document"]))
    return decode(PRESENTATION_OF_FILE[path.name].kind, content)


@pytest.mark.parametrize("name", RELEASED)
def test_a_stored_result_keeps_its_verdict(name):
    document, stored = migrated(name), RELEASED[name]
    conclusion = PRESENTATION_OF_FILE[document.FILE].conclusion(document)
    assert document.verdict == conclusion.level == stored["level"]
    if document.FILE == "summary.json":
        for model, stored_model in stored["document"]["models"].items():
            assert document.models[model].warnings == stored_model["warnings"]


@pytest.mark.parametrize(
    ("name", "last_level"),
    [("batch-failed/batch.json", "bad"), ("batch-qualified/batch.json", "warning")],
)
def test_the_sentence_of_a_batchs_subject_becomes_its_text(name, last_level):
    subjects, stored = migrated(name).subjects, RELEASED[name]["document"]["subjects"]
    assert [outcome.text for outcome in subjects.values()] == [
        outcome["verdict"] for outcome in stored.values()
    ]
    first, *_, last = subjects.values()
    assert (first.verdict, last.verdict) == ("good", last_level)


def test_stored_sentences_become_codes_and_marks():
    assert {stored["level"] for stored in RELEASED.values()} == {"good", "warning", "bad"}
    model = migrated("bounded/summary.json").models["model"]
    assert model.prior_led == {"height": "higher", "idle": "higher or lower"}
    codes = [(finding.code, finding.about) for finding in model.findings]
    assert codes == [("prior-led", "height"), ("prior-led", "idle")]
