"""The outcomes of a batch's subjects."""

import json

from emuinfer.results.batch import BAD_INPUT, BatchDocument, SubjectOutcome, findings_of_subjects


def test_the_stored_batch_leaves_out_why_a_subject_has_no_result():
    subjects = {
        "a": SubjectOutcome("good", "good", "Converged.", [], notes=0, solves=9),
        "b": SubjectOutcome.without_result(BAD_INPUT, "smith.csv does not exist."),
    }
    batch = BatchDocument(subjects=subjects, findings=findings_of_subjects(subjects))
    assert batch.errors == {"b": "smith.csv does not exist."}
    stored = batch.shareable()
    assert "smith" not in json.dumps(stored.summary())
    assert (stored.verdict, list(stored.errors)) == ("bad", ["b"])
    assert stored.subjects["a"] == subjects["a"]
