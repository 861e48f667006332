"""A text file or a spreadsheet as rows of cleaned cells, with their line numbers."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from emuinfer.core.errors import InputError, require_choice
from emuinfer.core.limits import MAX_FILE_BYTES, MAX_TABLE_CELLS, MAX_TABLE_ROWS
from emuinfer.core.text import read_bytes, read_text
from emuinfer.readers.tables.numbers import decimal_mark, is_missing, is_number

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|[,;])|%|//|```|sep=.$)")
_TRAILING_COMMENT = re.compile(r"(?<=\d)\s+(?:#(?![A-Z]/|[A-Z/0]+[!?])|//).*")
_SAMPLED_LINES = 400


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows that hold something. `comments` are those above the first row, split like rows."""

    name: str
    rows: list[Row]
    comments: list[Row]
    decimal: str


def read_sheet(path: Path, sheet: str | None = None, decimal: str | None = None) -> Sheet:
    """Read a table, finding its separator and its decimal mark."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        rows, comments, separator = _workbook_rows(path, sheet), list[Row](), "\t"
    elif path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path.name} cannot be read. Save it as .xlsx or .csv.")
    else:
        rows, comments, separator = _text_rows(path, decimal)
    if not rows:
        raise InputError(f"{path.name} is empty. Export it again.")
    sampled = (cell for row in _sample(rows) for cell in row.cells[:_SAMPLED_LINES])
    return Sheet(path.name, rows, comments, decimal or decimal_mark(sampled, separator, path.name))


def _text_rows(path: Path, decimal: str | None) -> tuple[list[Row], list[Row], str]:
    text = _plain(read_text(path))
    _check_size(path, text.count("\n"), max(map(text.count, ",;\t")))
    lines = text.split("\n")
    above, in_table = [], False
    for number, line in enumerate(lines):
        if comment := _COMMENT.match(line):
            above += [] if in_table else [line[comment.end() :]]
            lines[number] = ""
        elif "#" in line or "//" in line:
            lines[number] = _TRAILING_COMMENT.sub("", line)
        in_table = in_table or bool(lines[number].strip())
    separator = _separator([line for line in lines if line.strip()], decimal, path.name)
    try:
        return list(_split(lines, separator)), list(_split(above, separator)), separator
    except csv.Error as error:
        raise InputError(f"{path.name} is not a table ({error}). Check its quotes.") from None


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(lines, 1):
            # A bracket stays with the word before it, so "Flow (ml/s)" is one cell.
            cells = re.findall(r'"[^"]*"|[(\[]\S*|\S+(?:\s[(\[][^)\]]*[)\]])?', line)
            if cells:
                yield Row(number, [cell.strip('"') for cell in cells])
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Row(reader.line_num, cells)


def _separator(lines: list[str], decimal: str | None, name: str) -> str:
    """Choose the separator that leaves the largest share of numbers, in rows of one width."""
    sample = [line[:20_000] for line in _sample(lines)]

    def score(separator: str) -> tuple[float, float]:
        rows = [row.cells for line in sample for row in _split([line], separator)]
        rows = [cells for cells in rows if any(map(is_number, cells))]
        cells = [cell for cells in rows for cell in cells if not is_missing(cell)]
        if len(rows) < 0.2 * min(len(sample), 10) or not cells:
            return 0.0, 0.0
        regular = Counter(map(len, rows)).most_common(1)[0][1] / len(rows)
        return round(sum(map(is_number, cells)) / len(cells) * len(rows) ** 0.5, 6), regular

    present = [s for s in _SEPARATORS if s == " " or any(s in line for line in sample)]
    scores = {separator: score(separator) for separator in present}
    best = max(scores, key=scores.__getitem__)
    if scores[best][0] == 0:
        return present[0]
    numeric = [line.strip() for line in sample if is_number(line.strip())]
    if best in ", " and len(numeric) > 0.5 * len(sample):
        return _one_column_or_two(sample, numeric, decimal, name)
    return best


def _one_column_or_two(
    sample: list[str], numeric: list[str], decimal: str | None, name: str
) -> str:
    """Each line reads as one number, but "12,5" could as well be two."""
    pairs = [line.split(",") for line in numeric if "," in line]
    if any(" " in line for line in numeric):
        return " "
    if decimal or not pairs:
        return "," if decimal == "." else "\t"
    if len(pairs) < len(numeric) or any(re.match(r"0\d", pair[1]) for pair in pairs):
        return "\t"
    firsts = [pair[0] for pair in pairs]
    if len(set(firsts)) == len(firsts) or any("." in line for line in numeric):
        return ","  # times or indices, as none repeats
    if not is_number(sample[0].strip()) and "," not in sample[0]:
        return "\t"
    raise InputError(
        f"In {name}, '{','.join(pairs[0])}' may be one number or two. "
        'Set decimal = "," or decimal = "." beside the file in the study.'
    )


def _workbook_rows(path: Path, sheet: str | None) -> list[Row]:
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
            pages = {
                page.title: list(_page_rows(path, page))
                for page in book.worksheets
                if sheet in (None, page.title)
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip parsers raise
        raise InputError(f"{path.name} is no readable workbook ({error}). Save it again.") from None
    tables = {
        title: rows
        for title, rows in pages.items()
        if sum(is_number(cell) for row in rows[:_SAMPLED_LINES] for cell in row.cells) > 1
    }
    if len(tables) > 1:
        raise InputError(
            f"{path.name} has numbers on the sheets {', '.join(tables)}. "
            f'Set sheet = "{next(iter(tables))}", or another, beside the file in the study.'
        )
    return next(iter((tables or pages).values()), [])


def _page_rows(path: Path, page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some writers state them wrongly
    count = 0
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        count += len(values)
        _check_size(path, number, count)
        cells = [_cell_text(value) for value in values]
        if any(cells) and not _COMMENT.match(cells[0] if sum(map(bool, cells)) == 1 else ""):
            yield Row(number, cells)


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.17e}" if value % 1 else str(int(value))  # never mistaken for thousands
    return "" if value is None else _plain(str(value)).strip()


def _plain(text: str) -> str:
    """Undo typography: full-width digits, superscripts, no-break spaces and the minus sign."""
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _check_size(path: Path, rows: int, cells: int) -> None:
    if rows > MAX_TABLE_ROWS or cells > MAX_TABLE_CELLS:
        raise InputError(
            f"{path.name} is beyond the limit of {MAX_TABLE_ROWS:,} rows and {MAX_TABLE_CELLS:,} "
            "cells. Export a shorter part of it."
        )


def _sample(items: list) -> list:
    half = _SAMPLED_LINES // 2
    return items[:half] + items[half :: max(len(items) // half, 1)]
