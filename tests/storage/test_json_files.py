"""A document is written to its JSON file, and read back."""

import json
import math
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from emuinfer import Comparison, InputError
from emuinfer.machinery.files import FORMAT
from emuinfer.storage.json_files import read_document, write_document
from tests.storage.documents import KIND_OF_FILE, read_released

EXAMPLES = [
    "1/study/summary.json",
    "1/study/validation.json",
    "1/study/doe.json",
    "1/study/sensitivity.json",
    "1-5bcbe80/results/summary.json",
    "1-5bcbe80/results/suggest.json",
    "1-5bcbe80/batch/batch.json",
    "1-5bcbe80/cohort/cohort.json",
]


def assert_same(actual, expected):
    """Compare types and values all the way down. A NaN equals a NaN."""
    assert type(actual) is type(expected)
    if is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(actual, field.name), getattr(expected, field.name))
    elif isinstance(expected, dict):
        assert_same(list(actual.items()), list(expected.items()))
    elif isinstance(expected, list | tuple):
        for actual_part, expected_part in zip(actual, expected, strict=True):
            assert_same(actual_part, expected_part)
    else:
        np.testing.assert_array_equal(actual, expected, strict=True)


def written_and_read(stored):
    write_document(Path(), stored)
    return read_document(Path(), type(stored.document))


def write_inference():
    """Write a summary.json of the present format, and return its content."""
    write_document(Path(), read_released("1/result/summary.json"))
    return json.loads(Path("summary.json").read_text(encoding="utf-8"))


def read_inference(content):
    Path("summary.json").write_text(json.dumps(content), encoding="utf-8")
    return read_document(Path(), Comparison).document


def test_every_kind_of_document_has_an_example():
    assert {Path(name).name for name in EXAMPLES} == KIND_OF_FILE.keys()


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_document_is_read_back_as_it_was_written(name):
    stored = read_released(name)
    assert_same(written_and_read(stored), stored)
    content = json.loads(Path(stored.document.FILE).read_text(encoding="utf-8"))
    assert (content["format"], content["verdict"]) == (FORMAT, stored.document.verdict)


@pytest.mark.parametrize("number", [math.nan, math.inf, -math.inf])
def test_a_number_that_is_not_finite_is_written_as_null_and_read_as_nan(number):
    stored = read_released("1/result/summary.json")
    posterior = stored.document.models["model"].posterior
    rate = posterior["rate"]
    posterior["rate"] = replace(rate, sd=number)
    read_back = written_and_read(stored).document.models["model"].posterior["rate"]
    assert_same(read_back, replace(rate, sd=math.nan))
    content = json.loads(Path("summary.json").read_text(encoding="utf-8"))
    assert content["models"]["model"]["posterior"]["rate"]["sd"] is None


def test_an_array_keeps_its_shape_and_its_gaps():
    stored = read_released("1/study/sensitivity.json")
    intervals = stored.document.indices.total_interval
    intervals[0, 1] = np.nan, np.inf
    read_back = written_and_read(stored).document.indices.total_interval
    assert read_back.ndim == 3
    assert_same(read_back, np.where(np.isfinite(intervals), intervals, np.nan))
    assert "null" in Path("sensitivity.json").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("key", "content_of_key", "default"),
    [
        ("placement", {"workers": 99}, {}),
        ("model", "another", "model"),
        ("draws", {"rate": [[1.0]]}, {}),
        ("emulator", "emulator.npz", None),
    ],
)
def test_a_key_in_a_file_cannot_set_an_attached_field(key, content_of_key, default):
    content = write_inference()
    assert key not in content["models"]["model"]
    content["models"]["model"][key] = content_of_key
    assert getattr(read_inference(content).models["model"], key) == default


def test_a_file_of_a_later_format_is_refused():
    with pytest.raises(InputError, match="Upgrade"):
        read_inference(write_inference() | {"format": FORMAT + 1})


def test_a_value_of_the_wrong_type_is_damage():
    content = write_inference()
    content["models"]["model"]["posterior"]["rate"]["mean"] = "high"
    with pytest.raises(InputError, match=r"summary\.json is damaged"):
        read_inference(content)
