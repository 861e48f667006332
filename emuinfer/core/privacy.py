"""Removal of paths, file names and quotations from texts, since results go to other people."""

import re
from collections.abc import Collection, Mapping

# A path that begins with a Windows drive or share, or with /, ./, ../ or ~/. It stops before the
# punctuation of the sentence around it.
_PATH = re.compile(r"""(?<![\w)\]])(?:[A-Za-z]:\\|\\\\|[~.]{0,2}/)[^\s'"|:,;]*[^\s'"|:,;.)]""")
_FILE_NAME = re.compile(r"""[\w./\\-]*\w\.(?:csv|tsv|txt|dat|xlsx?|mat|np[yz]|json|toml|hea)\b""")
_QUOTATION = re.compile(r"(?<!\w)'(.*?)'(?!\w)")
_CLOSING_QUOTATION_MARK = re.compile(r"'(?!\w)")


def without_paths(text: str) -> str:
    """Replace each path and each name of a data file, such as a simulator's error may hold."""
    return _FILE_NAME.sub("a file", _PATH.sub("a file", text))


def shareable_note(note: str, roles: Mapping[str, str], names: Collection[str]) -> str:
    """Return a note about a study's files without their names, or anything quoted from them.

    Args:
        note: The note as the terminal shows it.
        roles: What each file is to the study, by the file's name.
        names: The names that may stay quoted, since the result holds them anyway.
    """
    # The longest go first, since one file's name may be a part of another's.
    for file_name in sorted(roles, key=len, reverse=True):
        whole_name = rf"(?<![\w.]){re.escape(file_name)}(?!\w)"
        note = re.sub(whole_name, f"the file of the {roles[file_name]}", note)
    note = _without_quotations(note, names)
    return note[:1].upper() + note[1:]


def _without_quotations(note: str, allowed: Collection[str]) -> str:
    """Cut a note from its first quotation that is not `allowed` to its last quotation mark.

    The cut goes so far because a quoted text may itself hold quotation marks.
    """
    private = [quotation for quotation in _QUOTATION.finditer(note) if quotation[1] not in allowed]
    if not private:
        return note
    last_mark = list(_CLOSING_QUOTATION_MARK.finditer(note))[-1]
    return f"{note[: private[0].start()]}'…'{note[last_mark.end() :]}"
