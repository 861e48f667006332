"""Parsing a study's TOML, and explaining its first mistake in the file's own terms."""

import re
import reprlib
import tomllib
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError

from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.core.limits import MAX_STUDY_BYTES
from emuinfer.machinery.text import read_text
from emuinfer.study.keys.schema import Section, StudyFile

# A key of more than 16 parts, bare or quoted. The time that tomllib takes over a dotted key grows
# as the square of its parts, and no key of a study has more than five.
_LONG_DOTTED_KEY = re.compile(
    r"""(?:^|[\[{,])(?:[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\.){16}""", re.M
)
PLACEHOLDER = re.compile(r"\{([^{}]+)\}")  # in a template, the name of a table's column
# The tables that a study may repeat, and writes in two brackets.
_REPEATED_TABLES = [
    name for name, field in StudyFile.model_fields.items() if isinstance(field.default, list)
]


class _Location(NamedTuple):
    """Where in a study file a mistake lies."""

    section: type[Section]
    path: list[str]  # of the tables that lead to the key
    key: str

    def in_words(self) -> str:
        """Name the table as the user wrote it."""
        if not self.path:
            return "at the top"
        if self.path[0] in _REPEATED_TABLES:
            return f"in [[{self.path[0]}]] number {int(self.path[1]) + 1}"
        return f"under [{'.'.join(self.path)}]"


def read_study_file(path: Path) -> StudyFile:
    """Parse and validate a study, stopping at its first mistake."""
    return validated(read_toml(path), path)


def validated(tables: dict[str, Any], path: Path) -> StudyFile:
    """Return the keys of a parsed study file, stopping at its first mistake."""
    try:
        return StudyFile.model_validate(tables)
    except ValidationError as error:
        # A misspelt key is also a missing one, and its spelling is the cause.
        first = min(error.errors(), key=lambda mistake: mistake["type"] == "missing")
        raise InputError(f"In {path.name}, {_explain(first)}") from None


def read_toml(path: Path) -> dict[str, Any]:
    """Parse the file, unless its size or its depth shows that it is no study."""
    if path.suffix == ".py":
        raise InputError(
            f"{path.name} is Python, and not a study's TOML file. Of the commands, only ask and "
            "tell take a Problem. For any other job call its function, as in "
            "emuinfer.infer(problem)."
        )
    text = read_text(path)
    if len(text) > MAX_STUDY_BYTES:
        raise InputError(
            f"{path.name} is beyond a study's limit of {MAX_STUDY_BYTES // 1024} KiB. "
            "Give the study's TOML file, and keep the data in files that it names."
        )
    too_deep = InputError(f"{path.name} is nested far more deeply than any study. Correct it.")
    if _LONG_DOTTED_KEY.search(text):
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
    """Turn one of pydantic's errors into a sentence with a remedy."""
    location = _locate(error["loc"])
    key, where = location.key, location.in_words()
    if error["type"] == "extra_forbidden":
        return f"the key '{key[:60]}' {where} is unknown. {_hint_for_unknown_key(location)}"
    if key in _REPEATED_TABLES and not location.path:
        return f"each {key} needs its own [[{key}]], with two brackets, and keys below."
    if error["type"] in ("model_type", "dict_type"):
        header = ".".join([*location.path, key])
        return f"'{key}' must be a table: write [{header}] with its keys below."
    if error["type"] == "missing":
        return f"{key} is missing {where}. Set it."
    if isinstance(error["input"], str) and PLACEHOLDER.fullmatch(error["input"]):
        return f"{key} {where} stands for a table's column. Give that table with --subjects."
    bad_value = reprlib.repr(error["input"])
    return f"{key} {where} is {bad_value}. {error['msg'].replace('Input', 'It')}."


def _hint_for_unknown_key(location: _Location) -> str:
    """Name a table that has the key, by preference a single one, or else suggest a spelling."""
    single, repeated = [], []
    for name, field in StudyFile.model_fields.items():
        section = _section_in(field.annotation)
        if section is None or location.key not in section.model_fields:
            continue
        if name in _REPEATED_TABLES:
            repeated.append(f"[[{name}]]")
        elif isinstance(field.default, dict):
            single.append(f"[{name}.NAME]")
        else:
            single.append(f"[{name}]")
    if headers := single + repeated:
        return f"It belongs under {headers[0]}."
    return did_you_mean(location.key, location.section.model_fields)


def _locate(steps: tuple[Any, ...]) -> _Location:
    """Follow pydantic's path of an error through the schema, as far as it leads into tables."""
    section: type[Section] = StudyFile
    depth = 0
    while field := section.model_fields.get(steps[depth]):
        inner = _section_in(field.annotation)
        if inner is None:
            break
        # In a dictionary or a list of tables, the next step is a table's name or number.
        inner_depth = depth + (2 if isinstance(field.default, dict | list) else 1)
        if inner_depth >= len(steps):
            if isinstance(field.default, dict) and depth + 1 < len(steps):
                depth += 1  # the named table is itself at fault
            break
        section, depth = inner, inner_depth
    return _Location(section, [str(step) for step in steps[:depth]], str(steps[depth]))


def _section_in(annotation: Any) -> type[Section] | None:
    """Return the kind of table that a field holds, alone or in a list or a dictionary."""
    for kind in (annotation, *get_args(annotation)):
        if isinstance(kind, type) and issubclass(kind, Section):
            return kind
    return None
