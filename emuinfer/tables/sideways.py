"""Tables whose samples run along rows, each perhaps after a label or a subject's number."""

import re
from collections.abc import Sequence

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.tables.columns import MIN_SAMPLES, Column, Table, parse_cells
from emuinfer.tables.headers import (
    MAX_LABEL_LENGTH,
    Label,
    is_key_row,
    named_quantity,
    parse_label,
    read_facts,
)
from emuinfer.tables.numbers import is_clock, is_missing, is_sample, to_numbers, unwrap_clock
from emuinfer.tables.sheet import MAX_COMMENTS, Row, Sheet
from emuinfer.tables.units import is_unit

# The most cells in front of a row's samples. With more, a mistyped early sample would more often
# pass for a label.
_MAX_LABEL_CELLS = 6
_MAX_SIGNALS = 20_000  # The limit bounds the time that a file can take.
# A block is read along its rows only if their roughness is below both of these. White noise has a
# roughness of 2. The limits are strict, because signals down columns are far more common.
_MAX_ROUGHNESS = 0.5
_MAX_SHARE_OF_COLUMN_ROUGHNESS = 0.25

_NUMBERED_TITLE = re.compile(r"(?P<stem>\D*)\d{1,9}")  # as pt1, pt2, ... above the samples
_ZERO_PADDED = re.compile(r"[+-]?\d+[.,]\d*0(?:[eE].*)?")  # as 80.0 or 3.50


def runs_sideways(numeric_rows: Sequence[Row], decimal: str) -> bool:
    """Tell whether the samples run along the rows, from a sample of the rows that hold numbers.

    They do if there are only a few long rows, or many along which the numbers vary gently.
    """
    long_rows = [row.cells for row in numeric_rows if _is_long(row)]
    if not long_rows or len(numeric_rows) - len(long_rows) >= MIN_SAMPLES:
        return False
    if len(long_rows) < MIN_SAMPLES:
        return True
    width = min(map(len, long_rows))
    block = np.array([to_numbers(cells[:width], decimal) for cells in long_rows[:100]])
    block = block[:, np.isfinite(block).all(axis=0)].clip(-1e100, 1e100)  # so squares are finite
    if block.shape[1] < 4 * MIN_SAMPLES:
        return False
    first_column_is_time = np.all(np.diff(block[:, 0]) > 0) and np.any(block[:, 0] % 1)
    if first_column_is_time:
        return False
    samples = block[:, _MAX_LABEL_CELLS:]
    limit = min(_MAX_SHARE_OF_COLUMN_ROUGHNESS * _roughness(samples.T), _MAX_ROUGHNESS)
    return _roughness(samples) < limit


def sideways_table(sheet: Sheet) -> Table:
    """Make a column of each long row, and take the other rows for text."""
    if len(sheet) > _MAX_SIGNALS:
        raise InputError(
            f"{sheet.name} has its samples along rows, and more than {_MAX_SIGNALS:,} of those. "
            "Export the one that is wanted."
        )
    rows = [sheet.peek(index) for index in range(len(sheet))]
    signal_indices = []
    text_rows: list[Row] = []
    for index, row in enumerate(rows):
        if _is_long(row) and not is_key_row(row):
            signal_indices.append(index)
        elif len(text_rows) < MAX_COMMENTS:
            text_rows.append(row)
    text_rows += sheet.comments
    first_signal = signal_indices[0]
    for row in text_rows:
        if row.line > sheet.lines[first_signal] and all(map(is_sample, row.cells)):
            raise InputError(
                f"{sheet.name} has its samples along rows, but line {row.line} holds only "
                f"{len(row.cells)}. Give each signal on one line, or down one column."
            )
    min_label_cells = _count_label_titles(rows[first_signal - 1]) if first_signal > 0 else 0
    if _are_row_numbers([rows[index].cells[0] for index in signal_indices]):
        min_label_cells = max(min_label_cells, 1)
    columns = [
        _column_from_row(number, sheet.row(index), min_label_cells, sheet.decimal)
        for number, index in enumerate(signal_indices, 1)
    ]
    text = "\n".join(" ".join(row.cells) for row in text_rows)
    return Table(columns, read_facts(text_rows), text)


def _roughness(signals: Floats) -> float:
    """Return the median, over the rows, of the mean squared step relative to the variance."""
    squared_steps = np.square(np.diff(signals)).mean(axis=1)
    return float(np.median(squared_steps / (signals.var(axis=1) + 1e-300)))


def _is_long(row: Row) -> bool:
    """Tell whether a row starts with enough samples to be a signal."""
    start = row.cells[: _MAX_LABEL_CELLS + 2 * MIN_SAMPLES]
    return sum(map(is_sample, start)) >= MIN_SAMPLES


def _count_label_titles(header: Row) -> int:
    """Count the cells, such as "Subject", that come before pt1, pt2, ... in a header."""
    matches = [_NUMBERED_TITLE.fullmatch(cell) for cell in header.cells]
    if len(matches) < MIN_SAMPLES or not matches[-1]:
        return 0
    stems = [match["stem"] if match else None for match in matches]
    return stems.index(stems[-1])


def _are_row_numbers(first_cells: list[str]) -> bool:
    """Tell whether three or more rows start with whole numbers that count them."""
    if len(first_cells) < 3 or not all(cell.isdecimal() and len(cell) < 10 for cell in first_cells):
        return False
    return bool(np.all(np.diff([int(cell) for cell in first_cells]) == 1))


def _column_from_row(number: int, row: Row, min_label_cells: int, decimal: str) -> Column:
    """Read one signal from a row, which has at least `min_label_cells` before its samples."""
    first = _find_first_sample(row.cells, min_label_cells)

    def locate(index: int) -> str:
        return f"line {row.line}, cell {first + index + 1},"

    holds_clock = is_clock(row.cells[first])
    values, fault = parse_cells(row.cells[first:], decimal, holds_clock, locate)
    name, unit = _row_label([cell[:MAX_LABEL_LENGTH] for cell in row.cells[:first] if cell])
    if holds_clock:
        values, unit = unwrap_clock(values), "s"
    return Column(number, name, unit, values, locate, fault, "row")


def _find_first_sample(cells: list[str], min_label_cells: int) -> int:
    """Return the index of a row's first sample, which follows its label and any empty cells."""
    first = min_label_cells if min_label_cells <= _MAX_LABEL_CELLS else 0
    for index, cell in enumerate(cells[:_MAX_LABEL_CELLS]):
        is_word = not (is_sample(cell) or is_missing(cell) or cell[0].isdigit())
        if is_word:
            first = max(first, index + 1)
    while first < _MAX_LABEL_CELLS and not cells[first]:
        first += 1
    # A writer that pads its samples to 80.0 would not have written one as 17, so that is a label.
    is_whole = cells[first].isdecimal() and cells[first] != "0"
    rest = cells[first + 1 : first + 1000]
    if is_whole and any(map(_ZERO_PADDED.fullmatch, rest)) and not any(map(str.isdecimal, rest)):
        first += 1
    return first


def _row_label(cells: list[str]) -> Label:
    """Read the cells in front of a row's samples.

    The last of several is a unit if it looks like one, or if it follows the name of a quantity.
    """
    if len(cells) < 2:
        return parse_label(cells)
    *name_cells, last = cells
    follows_quantity = len(cells) == 2 and named_quantity(cells[0]) and not is_sample(last)
    if is_unit(last) or (follows_quantity and not named_quantity(last)):
        return parse_label([" ".join(name_cells), last])
    return parse_label([" ".join(cells)])
