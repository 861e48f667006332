"""Texts as a result may keep them, since results are sent to other people."""

import re
from collections.abc import Collection, Mapping

_PATH = re.compile(r"""(?<![\w)\]])(?:[A-Za-z]:\\|\\\\|[~.]{0,2}/)[^\s'"|:,;]*[^\s'"|:,;.)]""")
_FILE_NAME = re.compile(r"""[\w./\\-]*\w\.(?:csv|tsv|txt|dat|xlsx?|mat|np[yz]|json|toml|hea)\b""")
_QUOTED = re.compile(r"(?<!\w)'(.*?)'(?!\w)")


def without_paths(text: str) -> str:
    """Replace each path and each name of a data file, as a simulator's error may hold them."""
    return _FILE_NAME.sub("a file", _PATH.sub("a file", text))


def shareable(note: str, roles: Mapping[str, str], names: Collection[str]) -> str:
    """Return a note about a study's files without their names, or anything quoted from them.

    Args:
        note: As the terminal shows it.
        roles: What each file is to the study, by the file's name.
        names: Those that may be quoted, since the result has them anyway.
    """
    for file in sorted(roles, key=len, reverse=True):
        note = re.sub(rf"(?<![\w.]){re.escape(file)}(?!\w)", f"the file of the {roles[file]}", note)
    # A quoted text may itself hold quotation marks, so all is cut as far as the last of them.
    first = next((found for found in _QUOTED.finditer(note) if found[1] not in names), None)
    if first:
        last = [*re.finditer(r"'(?!\w)", note)][-1]
        note = f"{note[: first.start()]}'…'{note[last.end() :]}"
    return note[:1].upper() + note[1:]
