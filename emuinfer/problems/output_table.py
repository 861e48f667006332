"""Read the table of numbers that an external program writes, as the outputs of its signals.

The text is split into cells, the block of numbers is found, and the lines above it are searched for
a header. If the header names the signals, the columns are taken by name. Otherwise they are taken
in order, after a first column of times if there is one.

Output that holds no readable numbers raises `SolveFailed`, which costs one solve. A header that
contradicts the signals raises `BadOutput`, which stops the job.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.text import decode
from emuinfer.problems.faults import BadOutput, SolveFailed
from emuinfer.tables.column_lookup import columns_named, conflicting_unit
from emuinfer.tables.delimited import sheet_from_text
from emuinfer.tables.headers import named_quantity, rejoin_header_words
from emuinfer.tables.numbers import find_decimal_mark, is_missing, is_number, to_numbers
from emuinfer.tables.sheet import Row, Sheet
from emuinfer.tables.units import is_unit, split_label

_SOURCE = "the program's output"  # what messages call the table
_FORTRAN_COMMENT = re.compile(r"^[ \t]*!", re.MULTILINE)
_FORTRAN_EXPONENT = re.compile(r"(?<=\d\.)(\d*)(?=[+-]\d{3}\b)")  # as in 1.5-103, for 1.5e-103
_NOT_FINITE_CELL = re.compile(r"(?<![^\s,;])[+-]?(?:inf|infinity|nan)(?![^\s,;])", re.IGNORECASE)
_ERROR_MESSAGE = re.compile(r"\*\*\*|error|fail|diverg|abort|not converge", re.IGNORECASE)
_MAX_HEADER_ROWS = 3  # the names, the units and a rule


def read_output(
    content: bytes, sizes: Mapping[str, int], units: Mapping[str, str] | None = None
) -> Floats | dict[str, Floats]:
    """Read a program's output as the values of the signals.

    Args:
        content: What the program has written.
        sizes: The number of values of each signal, by its name.
        units: The unit of each signal, which a header must not contradict.

    Returns:
        A column for each signal by name, if a header names them. Otherwise the whole table, less a
        first column of times; or one flat row, if the lines differ in length.
    """
    names, units = list(sizes), units or {}
    sheet = _split_into_cells(content)
    all_rows = _blank_out_words(list(sheet), names)
    rows_above, rows = _find_numbers(all_rows, sheet.comments)
    numbers = to_numbers([cell for row in rows for cell in row.cells], sheet.decimal)
    if len({len(row.cells) for row in rows}) > 1:
        return numbers
    table = numbers.reshape(len(rows), -1)
    titles = _find_titles(rows_above, table.shape[1], names, sheet.separator == " ")

    if columns := _columns_of_signals(titles, names):
        for name, column in columns.items():
            _require_unit(titles[column], name, units.get(name))
        return {name: table[:, column] for name, column in columns.items()}

    first_column = 1 if _starts_with_times(table, sizes) else 0
    if len(titles) - first_column == len(names) and len(table) > 1:
        for name, title in zip(names, titles[first_column:], strict=True):
            _require_quantity(title, name)
            _require_unit(title, name, units.get(name))
    return table[:, first_column:]


def _split_into_cells(content: bytes) -> Sheet:
    """Split the output into cells. A comma is a decimal mark only among semicolons or tabs."""
    try:
        text = decode(content, _SOURCE)
        text = _FORTRAN_COMMENT.sub("#", text)
        text = _FORTRAN_EXPONENT.sub(r"\1e", text)
        text = _NOT_FINITE_CELL.sub("nan", text)
        sheet = sheet_from_text(_SOURCE, text, ".")
        if sheet.separator in ";\t" and "," in text:
            cells = (cell for row in sheet.sampled_rows() for cell in row.cells)
            return sheet.with_decimal(find_decimal_mark(cells, ";", _SOURCE))
    except InputError as error:
        first_sentence = str(error).partition(". ")[0]
        raise SolveFailed(f"unreadable output: {first_sentence}") from None
    return sheet


def _blank_out_words(rows: list[Row], names: list[str]) -> list[Row]:
    """Below a header that names every signal, replace the words in other columns with NaN."""
    for index, header in enumerate(rows):
        if any(map(is_number, header.cells)):
            break
        matches = [_matching_columns(name, header.cells) for name in names]
        if all(len(columns) == 1 for columns in matches):
            signal_columns = {columns[0] for columns in matches}
            width = len(header.cells)
            body = [_without_words(row, signal_columns, width) for row in rows[index + 1 :]]
            return rows[: index + 1] + body
    return rows


def _without_words(row: Row, signal_columns: set[int], width: int) -> Row:
    """Replace a row's words with NaN, if it is a full row with a number for every signal."""
    if len(row.cells) != width or _holds_numbers(row):
        return row
    if not all(is_number(row.cell(column)) for column in signal_columns):
        return row
    return Row(row.line, [cell if is_number(cell) else "nan" for cell in row.cells])


def _find_numbers(rows: list[Row], comments: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return the lines above the block of numbers, comments included, and the rows of the block.

    Text within the block fails the solve, and so does an error message below it.
    """
    numeric_indices = [index for index, row in enumerate(rows) if _holds_numbers(row)]
    if not numeric_indices:
        raise SolveFailed("no output: it holds no numbers")
    first, last = numeric_indices[0], numeric_indices[-1]
    text_indices = sorted(set(range(first, last)) - set(numeric_indices))
    stray_rows = [rows[index] for index in text_indices]
    stray_rows += [row for row in rows[last + 1 :] if _ERROR_MESSAGE.search(" ".join(row.cells))]
    if stray_rows:
        line = " ".join(stray_rows[0].cells)[:80]
        raise SolveFailed(f"unreadable output: a line among its numbers is '{line}'")
    comments_above = [row for row in comments if row.line < rows[first].line]
    return sorted([*comments_above, *rows[:first]]), rows[first : last + 1]


def _holds_numbers(row: Row) -> bool:
    """Tell whether every cell of a row is a number or a missing value."""
    with suppress(ValueError):  # plain numbers are the usual case, and far quicker to recognise
        return len(list(map(float, row.cells))) > 0
    if all(cell.strip("-") == "" for cell in row.cells):  # a rule under the header
        return False
    return all(is_number(cell) or is_missing(cell) for cell in row.cells)


def _starts_with_times(table: Floats, sizes: Mapping[str, int]) -> bool:
    """Tell whether the table has one column too many, and its first column never falls."""
    has_extra_column = table.shape[1] == len(sizes) + 1 and table.size != sum(sizes.values())
    return has_extra_column and bool(np.all(np.diff(table[:, 0]) >= 0))


def _find_titles(rows_above: list[Row], width: int, names: list[str], is_spaced: bool) -> list[str]:
    """Return the title of each column, from the line that names most signals, or else no titles.

    Args:
        rows_above: The lines above the numbers.
        width: The number of columns.
        names: The names of the signals.
        is_spaced: Whether spaces part the cells, so that one title may have become several.
    """
    headers = _possible_headers(rows_above, width, names, is_spaced)
    fitting = [cells for cells in headers if len(cells) == width and not all(map(is_unit, cells))]
    titles = max(reversed(fitting), key=lambda cells: _count_named(names, cells), default=[])
    # A line that names more signals is the real header, and cannot be matched to the columns.
    for cells in headers:
        if _count_named(names, cells) > max(_count_named(names, titles), 1):
            raise BadOutput(
                f"The header of {_SOURCE}, '{' '.join(cells)[:200]}', does not have one title for "
                f"each of its {width} columns. Part them with commas, or give a read function."
            )
    return titles


def _possible_headers(
    rows_above: list[Row], width: int, names: list[str], is_spaced: bool
) -> list[list[str]]:
    """Return the cells of each line that may be the header. See `_find_titles`."""
    headers = [row.cells for row in rows_above[-_MAX_HEADER_ROWS:] if _has_letter_or_digit(row)]
    if not is_spaced:
        return headers
    headers = [rejoin_header_words(Row(0, cells), width).cells for cells in headers]
    # The first title may have several words, as "sim time" does. If the signals' names end the
    # line, then its last words are the titles.
    shortened = []
    for cells in headers:
        may_be_shortened = len(cells) > width and len(names) > 1
        if may_be_shortened and _count_named(names, cells[-len(names) :]) == len(names):
            shortened.append(cells[-width:])
    return headers + shortened


def _has_letter_or_digit(row: Row) -> bool:
    return any(map(str.isalnum, "".join(row.cells)))


def _count_named(names: list[str], titles: Sequence[str]) -> int:
    """Count the signals that have a column among these titles."""
    return sum(1 for name in names if _matching_columns(name, titles))


def _matching_columns(name: str, titles: Sequence[str]) -> list[int]:
    """Return the columns of a signal: by its name, or else by its quantity, as "Q" is a "flow"."""
    if columns := columns_named(name, titles):
        return columns
    if name.lower() != named_quantity(name):
        return []
    return [index for index, title in enumerate(titles) if named_quantity(title) == name.lower()]


def _columns_of_signals(titles: list[str], names: list[str]) -> dict[str, int]:
    """Return the column of every signal, or nothing if the header names none of them."""
    matches = {name: _matching_columns(name, titles) for name in names}
    if not any(matches.values()):
        return {}
    for name, columns in matches.items():
        if len(columns) != 1:
            raise BadOutput(
                f"The header of {_SOURCE} is '{', '.join(titles)[:200]}', which has "
                f"{'several columns' if columns else 'no column'} for the signal '{name}'. Give "
                "each signal the name of its column, or give a read function."
            )
    return {name: columns[0] for name, columns in matches.items()}


def _require_quantity(title: str, name: str) -> None:
    """Refuse to take a column by its position if its title names another quantity."""
    column_quantity = named_quantity(split_label(title)[0])
    signal_quantity = named_quantity(name)
    if not column_quantity or column_quantity == signal_quantity:
        return
    if signal_quantity or column_quantity == "time":
        raise BadOutput(
            f"The column '{title[:80]}' of {_SOURCE} stands where the signal '{name}' should. Give "
            "each signal the name of its column, or give a read function."
        )


def _require_unit(title: str, name: str, signal_unit: str | None) -> None:
    """Refuse a column whose title gives another unit than its signal has."""
    column_unit = conflicting_unit(title, signal_unit)
    if column_unit and signal_unit and is_unit(signal_unit):  # a user's own label may mean the same
        raise BadOutput(
            f"The column '{title[:80]}' of {_SOURCE} is in {column_unit}, but the signal '{name}' "
            f"is in {signal_unit}. Convert one of them."
        )
