"""Nothing that a released version stored in a document is lost when it is read."""

import json
from pathlib import Path

import pytest

from emuinfer.results.design_study import DesignStudyDocument
from emuinfer.storage.json_files import read_document
from tests.storage.documents import RELEASED_DOCUMENTS, leaves, read_released, released_json

LEVELS = ("good", "warning", "bad")


def keys_in_format_2(keys, leaf):
    """Return where a leaf of format 1 stands in format 2."""
    if keys[-1] == "verdict" and leaf not in LEVELS:
        return (*keys[:-1], "text")
    return keys


def is_dropped(keys):
    """Tell whether a leaf is no part of a summary, or is one that the findings replace."""
    return keys[0] in ("format", "provenance", "doubts") or keys[-1] == "noise_rejected"


def test_the_released_documents_are_found():
    assert len(RELEASED_DOCUMENTS) >= 27


@pytest.mark.parametrize("name", RELEASED_DOCUMENTS)
def test_a_released_document_opens_whole(name):
    expected = {
        keys_in_format_2(keys, leaf): leaf
        for keys, leaf in leaves(released_json(name)).items()
        if not is_dropped(keys)
    }
    opened = leaves(read_released(name).document.summary())
    assert {keys: opened.get(keys, "lost") for keys in expected} == expected
    assert {leaf for keys, leaf in opened.items() if keys[-1] == "verdict"} <= set(LEVELS)


@pytest.mark.parametrize("release", ["3ba9500", "5bcbe80"])
def test_the_doubts_of_a_cohort_are_among_its_findings(release):
    name = f"1-{release}/cohort/cohort.json"
    doubts = released_json(name)["doubts"]
    assert doubts
    assert set(doubts) <= set(read_released(name).document.warnings)


def test_the_sentence_of_a_selection_becomes_its_text():
    name = "1/study/summary.json"
    comparison = read_released(name).document
    assert comparison.selection.text == released_json(name)["selection"]["verdict"]
    assert comparison.selection.verdict == comparison.verdict == "good"


@pytest.mark.parametrize(("is_met", "level"), [(True, "good"), (False, "bad")])
def test_the_sentence_of_a_recommendation_becomes_its_text(is_met, level):
    content = released_json("1/study/doe.json")
    content["recommendation"]["met"] = is_met
    Path("doe.json").write_text(json.dumps(content))
    study = read_document(Path(), DesignStudyDocument).document
    assert study.recommendation.text == content["recommendation"]["verdict"]
    assert study.recommendation.verdict == study.verdict == level
