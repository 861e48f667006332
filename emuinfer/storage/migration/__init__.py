"""Turns what an earlier release stored into the present format, as it is read.

No file is changed. A release that changes a document raises `machinery.files.FORMAT`, adds a
module here with the step from the last format, and lists that step in `_STEPS`.
"""

from pathlib import Path

from emuinfer.machinery.files import FORMAT
from emuinfer.storage.migration import format_1
from emuinfer.storage.migration.sentences import Json

_STEPS = {1: format_1.to_format_2}  # each takes a document of that format to the next


def migrate(path: Path, content: Json) -> Json:
    """Return the content of a result's JSON file in the present format."""
    for number in range(content["format"], FORMAT):
        content = _STEPS[number](path, content)
    return content
