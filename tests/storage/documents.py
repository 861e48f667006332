"""The documents that released versions wrote, and a way to compare two of them."""

import json

from emuinfer.report.kinds import PRESENTATIONS
from emuinfer.storage.json_files import read_document
from tests.support import ROOT

FORMATS = ROOT / "tests/formats"
KIND_OF_FILE = {presentation.kind.FILE: presentation.kind for presentation in PRESENTATIONS}
RELEASED_DOCUMENTS = sorted(
    path.relative_to(FORMATS).as_posix()
    for path in FORMATS.rglob("*.json")
    if path.name in KIND_OF_FILE
)


def released_json(name):
    """Return the content of a file of tests/formats, as it was written."""
    return json.loads((FORMATS / name).read_text(encoding="utf-8"))


def read_released(name):
    """Return a document of tests/formats with its provenance, as the present release reads it."""
    path = FORMATS / name
    return read_document(path.parent, KIND_OF_FILE[path.name])


def leaves(content, keys=()):
    """Return each number, text, truth value and null of some JSON, by the keys that lead to it."""
    if not isinstance(content, dict | list):
        return {keys: content}
    parts = content.items() if isinstance(content, dict) else enumerate(content)
    by_keys = {}
    for key, part in parts:
        by_keys |= leaves(part, (*keys, key))
    return by_keys
