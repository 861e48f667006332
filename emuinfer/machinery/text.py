"""The one place where a user's file is opened and decoded."""

import codecs
import stat
import unicodedata
from pathlib import Path

from emuinfer.core.errors import InputError, suggest
from emuinfer.core.limits import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """Read a regular file that is within the size limit."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a file. Give the name of one.")
        if status.st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB. "
                "Export a shorter part of it."
            )
        return path.read_bytes()
    except FileNotFoundError:
        siblings = sorted(other.name for other in path.parent.glob(f"*{path.suffix}"))
        hint = suggest(path.name, siblings) if siblings else "Check the path."
        raise InputError(f"{path} does not exist. {hint}") from None
    except (OSError, ValueError) as error:  # the second for a name that no file can have
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {str(path)[:300]}: {cause}. Check the path.") from None


def read_text(path: Path) -> str:
    """Return a file's text with plain line ends, whatever its encoding."""
    content = read_bytes(path)
    try:
        text = _decode(content)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged. Save it again as CSV.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def without_typography(text: str) -> str:
    """Undo full-width digits, superscripts, no-break spaces and the minus sign."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    head = content[:4096]
    if head.count(0) > len(head) // 4:  # UTF-16 without its mark: digits have a zero byte each
        return content.decode(
            "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        )
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and separators. A misread unit is then refused as unknown.
        return content.decode("cp1252", errors="backslashreplace")
