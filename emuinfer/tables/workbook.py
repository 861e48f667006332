"""A page of an Excel workbook as a sheet."""

import io
import warnings
import zipfile
from functools import cache
from pathlib import Path
from typing import Any

from emuinfer.core.errors import InputError, require_choice
from emuinfer.core.limits import MAX_FILE_BYTES
from emuinfer.machinery.text import read_bytes, without_typography
from emuinfer.tables.delimited import COMMENT
from emuinfer.tables.numbers import is_sample
from emuinfer.tables.sheet import MAX_COMMENTS, Row, Sheet, check_size

_PEEKED = 256  # cells of a row
_MICROSECONDS_PER_DAY = 86_400e6


def read_workbook(path: Path, sheet: str | None) -> Sheet:
    """Read the named page, or else the only one that holds numbers."""
    import openpyxl

    content = io.BytesIO(read_bytes(path))
    try:
        if sum(member.file_size for member in zipfile.ZipFile(content).infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"{path.name} unpacks to more than the size limit. Export a part of it."
            )
        with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            if sheet is not None:
                require_choice(f"sheet of {path.name}", sheet, book.sheetnames)
            # openpyxl would round times to milliseconds. With no date formats it leaves them be.
            has_times, book._date_formats = bool(book._date_formats), set()
            pages = {
                page.title: _read_page(path.name, page, has_times)
                for page in book.worksheets
                if sheet in (None, page.title)
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip parsers raise
        raise InputError(f"{path.name} is no readable workbook ({error}). Save it again.") from None
    tables = [
        title
        for title, page in pages.items()
        if sum(is_sample(cell) for row in page.sample() for cell in row.cells) > 1
    ]
    if len(tables) > 1:
        raise InputError(
            f"{path.name} has numbers on the sheets {', '.join(tables)}. "
            f'Set sheet = "{tables[0]}", or another, beside the file in the study.'
        )
    if not pages:
        raise InputError(f"{path.name} has no sheet of cells. Export it again.")
    return pages[next(iter(tables or pages))]


def _read_page(name: str, page: Any, has_times: bool) -> Sheet:
    page.reset_dimensions()  # some writers state them wrongly
    rows: dict[int, list[str]] = {}
    comments: list[Row] = []
    count = 0
    for number, cells in enumerate(page.iter_rows(), 1):
        count += len(cells)
        check_size(name, number, count)
        texts = {
            index: text
            for index, cell in enumerate(cells)
            if cell.value is not None and (text := _text(cell, has_times))
        }
        if list(texts) == [0] and (comment := COMMENT.match(texts[0])):
            comments.append(Row(number, [texts[0][comment.end() :].strip()]))
        elif texts:
            rows[number] = [""] * (max(texts) + 1)
            for index, text in texts.items():
                rows[number][index] = text
    entries = list(rows.values())
    return Sheet(
        name, list(rows), entries, list, lambda row: row[:_PEEKED], comments[:MAX_COMMENTS], "\t"
    )


def _text(cell: Any, has_times: bool) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return without_typography(str(value)).replace("\0", "").strip()
    if has_times and _shows_time(cell.number_format):
        minutes, microseconds = divmod(round(value * _MICROSECONDS_PER_DAY), 60_000_000)
        return f"{minutes // 60}:{minutes % 60:02}:{microseconds / 1e6:09.6f}"
    return f"{value:.17e}" if value % 1 else str(int(value))  # never mistaken for thousands


@cache
def _shows_time(number_format: str) -> bool:
    from openpyxl.styles.numbers import is_date_format

    return is_date_format(number_format)
