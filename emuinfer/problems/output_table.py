"""The table of numbers that an external program writes, as the outputs of its signals."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import takewhile

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.text import decode
from emuinfer.problems.faults import BadOutput, Failed
from emuinfer.tables.delimited import sheet_of_text
from emuinfer.tables.headers import named_quantity, regrouped
from emuinfer.tables.named import columns_named
from emuinfer.tables.numbers import decimal_mark, is_missing, is_number, to_numbers
from emuinfer.tables.sheet import Row, Sheet
from emuinfer.tables.units import is_unit, same_unit, split_label

_NAME = "the program's output"
_FORTRAN_COMMENT = re.compile(r"^[ \t]*!", re.MULTILINE)
_FORTRAN_EXPONENT = re.compile(r"(?<=\d\.)(\d*)(?=[+-]\d{3}\b)")  # as in 1.5-103
_INFINITY = re.compile(r"(?<![^\s,;])[+-]?(?:inf|infinity|nan)(?![^\s,;])", re.IGNORECASE)
_MISHAP = re.compile(r"\*\*\*|error|fail|diverg|abort|not converge", re.IGNORECASE)
_HEADER_ROWS = 3  # above the numbers: names, units and a rule


def read_output(
    content: bytes, sizes: Mapping[str, int], units: Mapping[str, str] | None = None
) -> Floats | dict[str, Floats]:
    """Return the columns that a header names as signals; or else all, less a first one of times.

    Args:
        content: What the program has written.
        sizes: The number of values of each signal, by its name.
        units: Those of the signals, which a header must not contradict.
    """
    sheet = _sheet_of(content)
    above, rows = _rows_of_numbers(_without_words(list(sheet), [*sizes]), sheet.comments)
    values = to_numbers([cell for row in rows for cell in row.cells], sheet.decimal)
    if len({len(row.cells) for row in rows}) > 1:
        return values
    table = values.reshape(len(rows), -1)
    titles = _titles(above, table.shape[1], [*sizes], sheet.separator == " ")
    if columns := _columns_of_signals(titles, [*sizes]):
        for name, column in columns.items():
            _require_unit(titles[column], name, (units or {}).get(name))
        return {name: table[:, column] for name, column in columns.items()}
    has_times = table.shape[1] == len(sizes) + 1 and table.size != sum(sizes.values())
    first = int(has_times and np.all(np.diff(table[:, 0]) >= 0))
    if len(titles) - first == len(sizes) and len(table) > 1:
        for name, title in zip(sizes, titles[first:], strict=True):
            _require_quantity(title, name)
            _require_unit(title, name, (units or {}).get(name))
    return table[:, first:]


def _sheet_of(content: bytes) -> Sheet:
    """Split it into cells. A comma is a decimal mark only among semicolons or tabs."""
    try:
        text = _FORTRAN_COMMENT.sub("#", decode(content, _NAME))
        text = _INFINITY.sub("nan", _FORTRAN_EXPONENT.sub(r"\1e", text))
        sheet = sheet_of_text(_NAME, text, ".")
        if sheet.separator in ";\t" and "," in text:
            cells = (cell for row in sheet.sample() for cell in row.cells)
            return sheet.with_decimal(decimal_mark(cells, ";", _NAME))
    except InputError as error:
        raise Failed(f"unreadable output: {str(error).partition('. ')[0]}") from None
    return sheet


def _without_words(rows: list[Row], names: list[str]) -> list[Row]:
    """Below a header that names every signal, make the words in other columns missing values."""
    text_rows = takewhile(lambda row: not any(map(is_number, row.cells)), rows)
    for number, header in enumerate(text_rows):
        found = [_columns_for(name, header.cells) for name in names]
        if all(len(columns) == 1 for columns in found):
            used, width = {column for (column,) in found}, len(header.cells)
            return rows[: number + 1] + [_cleaned(row, used, width) for row in rows[number + 1 :]]
    return rows


def _cleaned(row: Row, used: set[int], width: int) -> Row:
    if len(row.cells) != width or _holds_numbers(row):
        return row
    if not all(is_number(row.cell(column)) for column in used):
        return row
    return Row(row.line, [cell if is_number(cell) else "nan" for cell in row.cells])


def _rows_of_numbers(rows: list[Row], comments: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return the lines of text above the numbers, and the rows of those."""
    numeric = [index for index, row in enumerate(rows) if _holds_numbers(row)]
    if not numeric:
        raise Failed("no output: it holds no numbers")
    first, last = numeric[0], numeric[-1]
    among = [rows[index] for index in sorted({*range(first, last)} - {*numeric})]
    below = [row for row in rows[last + 1 :] if _MISHAP.search(" ".join(row.cells))]
    if strays := among or below:
        line = " ".join(strays[0].cells)[:80]
        raise Failed(f"unreadable output: a line among its numbers is '{line}'")
    comments = [row for row in comments if row.line < rows[first].line]
    return sorted([*comments, *rows[:first]]), rows[first : last + 1]


def _holds_numbers(row: Row) -> bool:
    with suppress(ValueError):  # the usual case, which is far quicker to tell
        return len([*map(float, row.cells)]) > 0
    if all(cell.strip("-") == "" for cell in row.cells):  # a rule under the header
        return False
    return all(is_number(cell) or is_missing(cell) for cell in row.cells)


def _titles(above: list[Row], width: int, names: list[str], is_spaced: bool) -> list[str]:
    """Return the title of each column, from the line that names most signals; or none."""

    def count_named(cells: Sequence[str]) -> int:
        return sum(bool(_columns_for(name, cells)) for name in names)

    candidates = [row.cells for row in above[-_HEADER_ROWS:] if any(map(str.isalnum, _text(row)))]
    if is_spaced:
        candidates = [regrouped(Row(0, cells), width).cells for cells in candidates]
    # Where spaces part the cells, the first title may have several words, as "sim time" does.
    for cells in [cells for cells in candidates if len(cells) > width and is_spaced]:
        if len(names) > 1 and count_named(cells[-len(names) :]) == len(names):
            candidates.append(cells[-width:])
    fitting = [
        cells for cells in candidates if len(cells) == width and not all(map(is_unit, cells))
    ]
    titles = max(reversed(fitting), key=count_named, default=[])
    for cells in candidates:
        if count_named(cells) > max(count_named(titles), 1):
            raise BadOutput(
                f"The header of {_NAME}, '{' '.join(cells)[:200]}', does not have one title for "
                f"each of its {width} columns. Part them with commas, or give a read function."
            )
    return titles


def _text(row: Row) -> str:
    return "".join(row.cells)


def _columns_for(name: str, titles: Sequence[str]) -> list[int]:
    """Return the columns of a signal: by its name, or as "Q" and "flow" name the same quantity."""
    if found := columns_named(name, titles):
        return found
    if name.lower() != named_quantity(name):
        return []
    return [index for index, title in enumerate(titles) if named_quantity(title) == name.lower()]


def _columns_of_signals(titles: list[str], names: list[str]) -> dict[str, int]:
    """Return the column of every signal, or nothing if the header names none of them."""
    found = {name: _columns_for(name, titles) for name in names}
    if not any(found.values()):
        return {}
    for name, columns in found.items():
        if len(columns) != 1:
            raise BadOutput(
                f"The header of {_NAME} is '{', '.join(titles)[:200]}', which has "
                f"{'several columns' if columns else 'no column'} for the signal '{name}'. Give "
                "each signal the name of its column, or give a read function."
            )
    return {name: column for name, (column,) in found.items()}


def _require_quantity(title: str, name: str) -> None:
    """Refuse to take a column by its place if its title says that it is something else."""
    written, wanted = named_quantity(split_label(title)[0]), named_quantity(name)
    if written and written != wanted and (wanted or written == "time"):
        raise BadOutput(
            f"The column '{title[:80]}' of {_NAME} stands where the signal '{name}' should. Give "
            "each signal the name of its column, or give a read function."
        )


def _require_unit(title: str, name: str, unit: str | None) -> None:
    written = split_label(title)[1]
    if unit and written and is_unit(written) and is_unit(unit) and not same_unit(written, unit):
        raise BadOutput(
            f"The column '{title[:80]}' of {_NAME} is in {written}, but the signal '{name}' is in "
            f"{unit}. Convert one of them."
        )
