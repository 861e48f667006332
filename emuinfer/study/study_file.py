"""Reading a study's TOML, and wording its first mistake."""

import re
import reprlib
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from emuinfer.core.errors import InputError, suggest
from emuinfer.core.limits import MAX_STUDY_BYTES
from emuinfer.machinery.text import read_text
from emuinfer.study.schema import StudyFile, Table

_LONG_DOTTED_KEY = re.compile(
    r"""(?:^|[\[{,])(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){16}""", re.M
)
_LISTS = [name for name, own in StudyFile.model_fields.items() if isinstance(own.default, list)]


def read_study_file(path: Path) -> StudyFile:
    """Parse and check a study, stopping at its first mistake."""
    try:
        return StudyFile.model_validate(_read_toml(path))
    except ValidationError as error:
        raise InputError(f"In {path.name}, {_explain(error.errors()[0])}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if len(text) > MAX_STUDY_BYTES:
        raise InputError(
            f"{path.name} is beyond a study's limit of {MAX_STUDY_BYTES // 1024} KiB. "
            "Give the study's TOML file, and keep the data in files that it names."
        )
    too_deep = InputError(f"{path.name} is nested far more deeply than any study. Correct it.")
    if _LONG_DOTTED_KEY.search(text):  # tomllib's cost grows as the square of its parts
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {str(error)[:200]}. Put text in quotes, and write "
            "paths with /."
        ) from None


def _explain(error: Any) -> str:
    table, sections, key = _locate(error["loc"])
    where = f"under [{'.'.join(sections)}]" if sections else "at the top"
    if sections and sections[0] in _LISTS:
        where = f"in [[{sections[0]}]] number {int(sections[1]) + 1}"
    if error["type"] == "extra_forbidden":
        homes = [
            f"[[{name}]]"
            if name in _LISTS
            else f"[{name}{'.NAME' * isinstance(field.default, dict)}]"
            for name, field in StudyFile.model_fields.items()
            if key in getattr(_table_in(field.annotation), "model_fields", ())
        ]
        homes.sort(key=lambda home: home.startswith("[["))
        hint = f"It belongs under {homes[0]}." if homes else suggest(key, table.model_fields)
        return f"the key '{key[:60]}' {where} is unknown. {hint}"
    if key in _LISTS and not sections:
        return f"each {key} needs its own [[{key}]], with two brackets, and keys below."
    if error["type"] in ("model_type", "dict_type"):
        return f"'{key}' must be a table: write [{'.'.join([*sections, key])}] with its keys below."
    if error["type"] == "missing":
        return f"{key} is missing {where}. Set it."
    given = reprlib.repr(error["input"])
    return f"{key} {where} is {given}. {error['msg'].replace('Input', 'It')}."


def _locate(location: tuple[Any, ...]) -> tuple[type[Table], list[str], str]:
    """Return the table in which an error lies, the path to that, and the key at fault."""
    table, depth = StudyFile, 0
    while field := table.model_fields.get(location[depth]):
        inner = _table_in(field.annotation)
        skipped = 2 if isinstance(field.default, dict | list) else 1  # a name or number follows
        if inner is None or depth + skipped >= len(location):
            depth += bool(inner and isinstance(field.default, dict) and depth + 1 < len(location))
            break
        table, depth = inner, depth + skipped  # type: ignore[assignment]
    return table, list(map(str, location[:depth])), str(location[depth])


def _table_in(annotation: Any) -> type[Table] | None:
    kinds = (annotation, *get_args(annotation))
    return next(
        (kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Table)), None
    )
