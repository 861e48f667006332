"""The check that names of models, states and subjects can be names of folders in a result."""

import re
import unicodedata
from collections.abc import Iterable

from emuinfer.core.errors import InputError

_MAX_NAME_BYTES = 200  # file systems usually allow 255, so this leaves room for a suffix
# The patterns that a name must not match, each with the reason that the message gives.
_FORBIDDEN = {
    r'[<>:"/\\|?*\0-\x1f]': 'a folder cannot have any of < > : " / \\ | ? * in its name',
    r"^\.|[. ]$": "that must not begin with a dot, or end with a dot or a space",
    r"^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)": "Windows keeps that name for a device",
    r"^figures$|\.(html|json|csv)$": "the result's own files have such names",
}


def require_folder_names(kind: str, names: Iterable[object]) -> None:
    """Raise an InputError unless each name can have its own folder, on every usual file system.

    Args:
        kind: What the names are of, such as "model", for the message.
        names: The user's names, which may be of any type.
    """
    names_by_folder: dict[str, str] = {}
    for name in names:
        if not (
            isinstance(name, str) and 0 < len(name.encode(errors="replace")) <= _MAX_NAME_BYTES
        ):
            raise InputError(f"A {kind} cannot be named {name!r}. Give it a word, and a short one.")
        for pattern, reason in _FORBIDDEN.items():
            if re.search(pattern, name, re.IGNORECASE):
                raise InputError(
                    f"A {kind} cannot be named '{name}', since it names a folder, and {reason}. "
                    "Rename it."
                )
        # Some file systems ignore case, and the way in which an accent is encoded.
        folder = unicodedata.normalize("NFC", name).casefold()
        if folder in names_by_folder:
            raise InputError(
                f"The {kind}s '{names_by_folder[folder]}' and '{name}' would share a folder, at "
                "least on macOS and Windows. Give each once, and rename one if they differ."
            )
        names_by_folder[folder] = name
