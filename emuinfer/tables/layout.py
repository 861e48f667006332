"""Finding the samples in a sheet: where they start and stop, among titles, headers and footers.

A sample of the rows shows which columns hold numbers. The samples are then the block of rows from
the first to the last of that shape. A mistyped row at either end counts as part of the block, so
that it is reported and not dropped in silence.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice, zip_longest

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.tables.columns import MIN_SAMPLES, Column, Table, parse_cells
from emuinfer.tables.headers import find_header_rows, is_key_row, read_facts, read_labels
from emuinfer.tables.numbers import is_clock, is_missing, is_number, is_sample, unwrap_clock
from emuinfer.tables.sheet import MAX_COMMENTS, Row, Sheet, check_size
from emuinfer.tables.sideways import runs_sideways, sideways_table

# These limits bound the time and the memory that an odd file can take.
_BLOCK_CELLS = 100_000  # that are held as text at a time
_MAX_TEXT_ROWS = 10_000  # above or below the samples
_ROWS_WITH_SIDE_NOTES = 50  # from the top, in which text beside the table is looked for

# A column is in use if over this share of the sampled rows fill it. A lower share would take in
# the numbers of a long title, and a higher one would lose a channel with a lower sampling rate.
_IN_USE_SHARE = 0.25
# What was probably meant for a number, such as "8O.1", "<5", "inf" or "#DIV/0!".
_MISTYPED = re.compile(r"[~<>+-]?\d[\d.,]*\S?[\d.,]*|[^\d\s][.,]\d+|[+-]?inf(?:inity)?|#.*", re.I)


@dataclass(frozen=True)
class _RowShape:
    """What most rows of samples look like."""

    numeric_columns: list[int]  # those of numbers or clock times
    clock_columns: set[int]
    blank_columns: list[int]  # those to the left of the numeric ones that hold nothing
    filled_count: int  # of the columns that usually hold something
    width: int

    def fits(self, row: Row) -> bool:
        """Tell whether a row holds samples, and nothing else, where they belong."""
        has_sample = False
        for column in self.numeric_columns:
            cell = row.cell(column)
            if is_missing(cell):
                continue
            is_valid = is_clock(cell) if column in self.clock_columns else is_number(cell)
            if not is_valid:
                return False
            has_sample = True
        return has_sample and not self._has_label(row)

    def resembles(self, row: Row) -> bool:
        """Tell whether a row is one of samples, though some are missing or mistyped.

        Such a row must not pass for a title or a footer.
        """
        if self._has_label(row):
            return False
        cells = [row.cell(column) for column in self.numeric_columns]
        if all(map(is_missing, cells)):
            return any(cell.strip("-") for cell in cells)  # A row of dashes is only a rule.
        if len(cells) == 1:
            return _is_nearly_sample(cells[0]) and is_clock(cells[0]) == bool(self.clock_columns)
        if not any(map(is_sample, cells)):
            return False
        # Beside a true sample, a cell that only ends in a number, such as "ca. 0", counts too.
        plausible = [
            _is_nearly_sample(cell) or is_number(cell.rpartition(" ")[2]) for cell in cells
        ]
        if plausible[0] and sum(plausible) > 1:
            return True
        return all(plausible[index] or is_missing(cell) for index, cell in enumerate(cells))

    def starts_with_sample(self, row: Row) -> bool:
        """Tell whether the first of several numeric columns holds a sample, as in "0.78,error"."""
        return len(self.numeric_columns) > 1 and is_sample(row.cell(self.numeric_columns[0]))

    def _has_label(self, row: Row) -> bool:
        """Tell whether a row starts with a key, or has text where rows of samples have none."""
        return is_key_row(row) or any(map(row.cell, self.blank_columns))


def table_from_sheet(sheet: Sheet) -> Table:
    """Return the sheet's signals, whether they run down columns or along rows."""
    numeric_rows = [
        row
        for row in sheet.sampled_rows()
        if any(map(is_sample, row.cells)) and not is_key_row(row)
    ]
    if runs_sideways(numeric_rows, sheet.decimal):
        return sideways_table(sheet)
    shape = _find_row_shape(numeric_rows, sheet)
    start, stop = _find_sample_rows(sheet, shape)

    comments_above = [row for row in sheet.comments if row.line < sheet.lines[start]]
    later_comments = sheet.comments[len(comments_above) :]
    titles = [sheet.peek(index) for index in range(max(start - MAX_COMMENTS, 0), start)]
    above = sorted(comments_above + titles)
    below = [sheet.peek(index) for index in range(stop, min(stop + MAX_COMMENTS, len(sheet)))]
    headers = find_header_rows(above, shape.width, shape.filled_count, sheet.separator == " ")
    header_lines = {row.line for row in headers}
    text_rows = [row for row in above + below + later_comments if row.line not in header_lines]
    facts = read_facts(text_rows)

    width = _full_width(sheet, shape, start)
    parsed = _parse_columns(sheet, shape, start, stop, width)

    def locate(index: int) -> str:
        return f"line {sheet.lines[start + index]}"

    columns = []
    for index, label in enumerate(read_labels(headers, facts, width)):
        values, fault = parsed[index]
        column = Column(index + 1, label.name, label.unit, values, locate, fault)
        columns.append(_as_clock(column) if index in shape.clock_columns else column)

    notes = []
    if below:
        notes.append(
            f"{sheet.name} is read down to line {sheet.lines[stop - 1]}; what follows "
            f"('{' '.join(below[0].cells).strip()[:60]}') is taken for text."
        )
    text_rows += _cells_beside_table(sheet, shape)
    text = "\n".join(" ".join(filter(None, row.cells)) for row in text_rows)
    skips_lines = sheet.lines[stop - 1] - sheet.lines[start] >= stop - start
    return Table(columns, facts, text, notes, skips_lines)


def _is_nearly_sample(cell: str) -> bool:
    """Tell whether a cell is a sample, or looks like a mistyped one."""
    return is_sample(cell) or bool(_MISTYPED.fullmatch(cell[:40]))


def _cells_beside_table(sheet: Sheet, shape: _RowShape) -> list[Row]:
    """Return the cells to the right of the table's top, which may say something about it."""
    top_rows = map(sheet.peek, range(min(len(sheet), _ROWS_WITH_SIDE_NOTES)))
    return [Row(row.line, row.cells[shape.width :]) for row in top_rows]


def _full_width(sheet: Sheet, shape: _RowShape, start: int) -> int:
    """Return the number of columns, including any beyond the cells that were peeked at."""
    peeked_count = len(sheet.peek(start).cells)
    # If numbers fill most of a long start of a row, they probably go on after it.
    if shape.width >= 0.8 * peeked_count > 4 * MIN_SAMPLES:
        return max(shape.width, len(sheet.row(start).cells))
    return shape.width


def _find_row_shape(rows: list[Row], sheet: Sheet) -> _RowShape:
    """Find which columns hold numbers and clock times, from a sample of the numeric rows."""

    def count_by_column(test: Callable[[str], bool]) -> Counter[int]:
        return Counter(index for row in rows for index, cell in enumerate(row.cells) if test(cell))

    numbers = count_by_column(is_number)
    clocks = count_by_column(is_clock)
    filled = count_by_column(bool)
    samples = numbers + clocks
    in_use = _IN_USE_SHARE * len(rows)
    numeric_columns = sorted(column for column, count in samples.items() if count > in_use)
    if not numeric_columns:
        last = sheet.peek(len(sheet) - 1)
        raise InputError(
            f"{sheet.name} has no column of numbers; line {last.line} reads "
            f"'{' '.join(last.cells)[:60]}'. Give one number for each sample."
        )
    # A much slower channel fills few rows, but still belongs to the table.
    sparse_columns = [column for column, count in samples.items() if count >= MIN_SAMPLES]
    width = max(numeric_columns + sparse_columns) + 1
    return _RowShape(
        numeric_columns=numeric_columns,
        clock_columns={column for column in numeric_columns if clocks[column] > numbers[column]},
        blank_columns=[
            column
            for column in range(numeric_columns[0])
            if filled[column] <= 1 + in_use and not samples[column]
        ],
        filled_count=sum(filled[column] > in_use for column in range(width)),
        width=width,
    )


def _find_sample_rows(sheet: Sheet, shape: _RowShape) -> tuple[int, int]:
    """Return the index of the first row of samples, and that of the row after the last."""

    def first_fitting(indices: range) -> int:
        for index in islice(indices, _MAX_TEXT_ROWS):
            if shape.fits(sheet.peek(index)):
                return index
        return indices[0]

    first = first_fitting(range(len(sheet)))
    while first > 0 and shape.resembles(sheet.peek(first - 1)):
        first -= 1
    last = first_fitting(range(len(sheet) - 1, -1, -1))
    while last + 1 < len(sheet):
        row = sheet.peek(last + 1)
        if not (shape.resembles(row) or shape.starts_with_sample(row)):
            break
        last += 1
    return first, max(first, last) + 1


def _parse_columns(
    sheet: Sheet, shape: _RowShape, start: int, stop: int, width: int
) -> list[tuple[Floats, str]]:
    """Return each column's values and its first fault, from the rows `start` to `stop`.

    Rows are converted in blocks, to spare memory. A column ends at its last filled cell, and is
    not read beyond the block in which it has a fault.
    """

    def locate(index: int) -> str:
        return f"line {sheet.lines[index]}"

    check_size(sheet.name, stop - start, (stop - start) * width)
    blocks: list[list[Floats]] = [[] for _ in range(width)]
    faults = [""] * width
    lengths = [0] * width
    rows_per_block = max(_BLOCK_CELLS // width, 1)
    for block_start in range(start, stop, rows_per_block):
        block_stop = min(block_start + rows_per_block, stop)
        rows = [_cells_within(sheet, index, width) for index in range(block_start, block_stop)]
        transposed = zip_longest(*rows, fillvalue="")
        for column, cells in zip_longest(range(width), transposed):
            if faults[column]:
                continue
            if cells is None:  # No row of this block reaches the column.
                cells = ("",) * len(rows)
            values, faults[column] = parse_cells(
                cells, sheet.decimal, column in shape.clock_columns, locate, block_start
            )
            blocks[column].append(values)
            if any(cells):
                blanks_at_end = next(count for count, cell in enumerate(reversed(cells)) if cell)
                lengths[column] = block_stop - start - blanks_at_end
    return [
        (np.concatenate(column_blocks)[:length], fault)
        for column_blocks, length, fault in zip(blocks, lengths, faults, strict=True)
    ]


def _cells_within(sheet: Sheet, index: int, width: int) -> list[str]:
    """Return the cells of a row that lie within the table's width.

    A note beside the table is passed over. Many numbers there are refused, as they are samples
    that would be lost.
    """
    cells = sheet.split(sheet.raw_rows[index])
    if len(cells) <= width:
        return cells
    first_extra_cells = islice(filter(None, cells[width:]), 100)
    if sum(map(is_number, first_extra_cells)) >= MIN_SAMPLES:
        raise InputError(
            f"{sheet.name}, line {sheet.lines[index]}, has {len(cells):,} cells, and the other "
            f"rows of samples have {width}. Mend that line, or remove it."
        )
    return cells[:width]


def _as_clock(column: Column) -> Column:
    """Turn a column of clock times into seconds that keep rising."""
    seconds = unwrap_clock(column.values)
    fault = column.fault
    if not fault and not np.any(seconds[np.isfinite(seconds)] % 1):
        fault = "the clock shows no fractions of a second, as in 00:05:00.040"
    return replace(column, unit="s", values=seconds, fault=fault)
