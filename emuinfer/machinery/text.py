"""The one place where a user's file is opened and decoded."""

import stat
import unicodedata
from pathlib import Path

from charset_normalizer import from_bytes

from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.core.limits import MAX_FILE_BYTES

# Spreadsheets and editors save in these. Other code pages agree with them on digits and separators.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "mac_roman"]
_PADDING = "\0\ufeff\x1a"  # NUL, the byte-order mark, and the end-of-file mark of DOS
_MAX_QUOTED_PATH = 300  # characters of a path in a message; a mistaken one can be of any length


def read_bytes(path: Path) -> bytes:
    """Read a regular file that is within the size limit, or raise an InputError."""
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
        siblings = sorted(sibling.name for sibling in path.parent.glob(f"*{path.suffix}"))
        hint = did_you_mean(path.name, siblings) if siblings else "Check the path."
        raise InputError(f"{path} does not exist. {hint}") from None
    except (OSError, ValueError) as error:  # a ValueError is for a name that no file can have
        cause = getattr(error, "strerror", error)
        shown_path = str(path)[:_MAX_QUOTED_PATH]
        raise InputError(f"Cannot read {shown_path}: {cause}. Check the path.") from None


def read_text(path: Path) -> str:
    """Return a file's text with Unix line ends, whatever its encoding."""
    return decode(read_bytes(path), str(path))


def decode(content: bytes, name: str) -> str:
    """Decode bytes in their likeliest encoding, with Unix line ends. Messages call them `name`."""
    if not content:
        return ""
    likeliest = from_bytes(content, cp_isolation=_ENCODINGS, threshold=1.0).best()
    if likeliest is None or "\0" in str(likeliest):
        raise InputError(f"{name} is not a text file, or is damaged. Save it again as CSV.")
    return str(likeliest).strip(_PADDING).replace("\r\n", "\n").replace("\r", "\n")


def without_typography(text: str) -> str:
    """Replace full-width digits, superscripts, no-break spaces and minus signs with plain ones."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-")
