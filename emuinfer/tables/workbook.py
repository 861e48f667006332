"""A worksheet of an Excel workbook, as a `Sheet` of text cells."""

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

_PEEKED_CELLS = 256  # of a row, when only its start is needed
_MICROSECONDS_PER_DAY = 86_400e6
_MICROSECONDS_PER_MINUTE = 60_000_000


def read_workbook(path: Path, sheet_name: str | None) -> Sheet:
    """Read the named worksheet, or else the only one that holds numbers."""
    sheets = _read_worksheets(path, sheet_name)
    if not sheets:
        raise InputError(f"{path.name} has no sheet of cells. Export it again.")
    numeric_titles = [title for title, sheet in sheets.items() if _holds_numbers(sheet)]
    if len(numeric_titles) > 1:
        raise InputError(
            f"{path.name} has numbers on the sheets {', '.join(numeric_titles)}. "
            f'Set sheet = "{numeric_titles[0]}", or another, beside the file in the study.'
        )
    if numeric_titles:
        return sheets[numeric_titles[0]]
    return next(iter(sheets.values()))


def _holds_numbers(sheet: Sheet) -> bool:
    """Tell whether a sheet has more than one number or clock time."""
    return sum(is_sample(cell) for row in sheet.sampled_rows() for cell in row.cells) > 1


def _read_worksheets(path: Path, sheet_name: str | None) -> dict[str, Sheet]:
    """Read the named worksheet, or all of them, by title."""
    import openpyxl

    stream = io.BytesIO(read_bytes(path))
    try:
        if sum(member.file_size for member in zipfile.ZipFile(stream).infolist()) > MAX_FILE_BYTES:
            raise InputError(
                f"{path.name} unpacks to more than the size limit. Export a part of it."
            )
        with warnings.catch_warnings(action="ignore"):  # They are of styles, which do not matter.
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            if sheet_name is not None:
                require_choice(f"sheet of {path.name}", sheet_name, book.sheetnames)
            has_times = bool(book._date_formats)
            # openpyxl would round times to milliseconds. With no date formats it leaves them be.
            book._date_formats = set()
            return {
                worksheet.title: _read_worksheet(path.name, worksheet, has_times)
                for worksheet in book.worksheets
                if sheet_name in (None, worksheet.title)
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip parsers raise.
        raise InputError(f"{path.name} is no readable workbook ({error}). Save it again.") from None


def _read_worksheet(name: str, worksheet: Any, has_times: bool) -> Sheet:
    """Turn an openpyxl worksheet into rows of text, and set its comments apart."""
    worksheet.reset_dimensions()  # Some writers state them wrongly.
    rows: dict[int, list[str]] = {}
    comments: list[Row] = []
    cell_count = 0
    for line, cells in enumerate(worksheet.iter_rows(), 1):
        cell_count += len(cells)
        check_size(name, line, cell_count)
        texts = {
            index: text
            for index, cell in enumerate(cells)
            if cell.value is not None and (text := _cell_text(cell, has_times))
        }
        if list(texts) == [0] and (mark := COMMENT.match(texts[0])):
            comments.append(Row(line, [texts[0][mark.end() :].strip()]))
        elif texts:
            rows[line] = [""] * (max(texts) + 1)
            for index, text in texts.items():
                rows[line][index] = text
    return Sheet(
        name=name,
        lines=list(rows),
        raw_rows=list(rows.values()),
        split=list,
        split_start=lambda row: row[:_PEEKED_CELLS],
        comments=comments[:MAX_COMMENTS],
        separator="\t",
    )


def _cell_text(cell: Any, has_times: bool) -> str:
    """Write a cell as a text file would hold it, without losing a digit."""
    content = cell.value
    if isinstance(content, bool) or not isinstance(content, int | float):
        return without_typography(str(content)).replace("\0", "").strip()
    if has_times and _is_time_format(cell.number_format):  # Excel counts time in days.
        total = round(content * _MICROSECONDS_PER_DAY)
        minutes, microseconds = divmod(total, _MICROSECONDS_PER_MINUTE)
        return f"{minutes // 60}:{minutes % 60:02}:{microseconds / 1e6:09.6f}"
    if content % 1:
        return f"{content:.17e}"  # In this form the point cannot pass for a mark of thousands.
    return str(int(content))


@cache
def _is_time_format(number_format: str) -> bool:
    """Tell whether a cell's format shows its number as a date or a time."""
    from openpyxl.styles.numbers import is_date_format

    return is_date_format(number_format)
