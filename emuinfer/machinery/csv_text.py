"""Tables as CSV that is safe to open in a spreadsheet.

A spreadsheet runs a cell as a formula if it begins with =, +, - or @. Such text, which may come
from a user's names or a simulator's errors, gets a leading apostrophe.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

# A formula that has apostrophes already gets one more, so that the escape can always be undone.
_FORMULA = re.compile(r"'*[=+@\t\r-]")


def csv_bytes(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> bytes:
    """Return a table as CSV in UTF-8, with any text that looks like a formula escaped."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_escape_formula, header))
    writer.writerows(map(_escape_formula, row) for row in rows)
    return buffer.getvalue().encode()


def _escape_formula(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape_formula(cell: str) -> str:
    """Remove the apostrophe with which `csv_bytes` escapes a formula, if the cell has one."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
