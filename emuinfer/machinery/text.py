"""The one place where a user's file is opened and decoded."""

import stat
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from emuinfer.core.errors import InputError, suggest
from emuinfer.core.limits import MAX_FILE_BYTES

# Those in which spreadsheets and editors save. Other code pages agree on digits and separators.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "mac_roman"]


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
    return decode(read_bytes(path), str(path))


def decode(content: bytes, name: str) -> str:
    """Return bytes as text with plain line ends. Messages call them by the `name`."""
    text = str(from_bytes(content, cp_isolation=_ENCODINGS, threshold=1.0).best() or "\0")
    if content and "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged. Save it again as CSV.")
    return text.strip("\0\ufeff\x1a").replace("\r\n", "\n").replace("\r", "\n")


def without_typography(text: str) -> str:
    """Undo full-width digits, superscripts, no-break spaces and the minus sign."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")
