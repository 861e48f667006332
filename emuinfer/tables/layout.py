"""Finding the samples in a sheet: where they start and stop, among titles, headers and footers."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, zip_longest

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.tables.columns import MIN_SAMPLES, Column, Table, parse
from emuinfer.tables.headers import fact_in, header_rows, is_key_row, labels
from emuinfer.tables.numbers import is_clock, is_missing, is_number, is_sample, unwind
from emuinfer.tables.sheet import MAX_COMMENTS, Row, Sheet, check_size
from emuinfer.tables.sideways import runs_sideways, sideways_table

_BLOCK_CELLS = 100_000  # that are held as text at a time
_MAX_ASIDE = 10_000  # rows of text above or below the samples
_MISTYPED = re.compile(r"[~<>+-]?\d[\d.,]*\S?[\d.,]*|[^\d\s][.,]\d+|[+-]?inf(?:inity)?|#.*", re.I)


@dataclass(frozen=True)
class _Shape:
    """What most rows of samples look like."""

    numeric: list[int]  # the columns of numbers or clock times
    clocks: set[int]
    blank: list[int]  # the columns to their left that hold nothing
    filled: int  # cells
    width: int

    def fits(self, row: Row) -> bool:
        """Tell whether a row holds samples and nothing else where they belong."""
        cells = {i: cell for i in self.numeric if not is_missing(cell := row.cell(i))}
        right = all((is_clock if i in self.clocks else is_number)(c) for i, c in cells.items())
        return bool(cells) and right and not self._is_labelled(row)

    def resembles(self, row: Row) -> bool:
        """A sample that is missing or mistyped must not pass for a title or a footer."""
        cells = [row.cell(i) for i in self.numeric]
        if self._is_labelled(row):
            return False
        if all(map(is_missing, cells)):
            return any(cell.strip("-") for cell in cells)
        near = [is_sample(cell) or bool(_MISTYPED.fullmatch(cell[:40])) for cell in cells]
        if len(cells) == 1:
            return near[0] and is_clock(cells[0]) == bool(self.clocks)
        near = [
            ok or is_number(cell.rpartition(" ")[2]) for ok, cell in zip(near, cells, strict=True)
        ]
        rest = all(close or is_missing(cell) for close, cell in zip(near, cells, strict=True))
        return any(map(is_sample, cells)) and (rest or (near[0] and sum(near) > 1))

    def _is_labelled(self, row: Row) -> bool:
        return is_key_row(row) or any(map(row.cell, self.blank))


def table_of(sheet: Sheet) -> Table:
    """Return the sheet's signals, whether they run down columns or along rows."""
    sample = [row for row in sheet.sample() if any(map(is_sample, row.cells))]
    sample = [row for row in sample if not is_key_row(row)]
    if runs_sideways(sample, sheet.decimal):
        return sideways_table(sheet)
    shape = _shape_of(sample, sheet)
    start, stop = _extent(sheet, shape)
    comments = [row for row in sheet.comments if row.line < sheet.lines[start]]
    above = sorted([*comments, *map(sheet.peek, range(max(start - MAX_COMMENTS, 0), start))])
    below = [sheet.peek(index) for index in range(stop, min(stop + MAX_COMMENTS, len(sheet)))]
    headers = header_rows(above, shape.width, shape.filled, sheet.separator == " ")
    # Cells beside the table are not read, but may say something about it.
    beside = [Row(row.line, row.cells[shape.width :]) for row in map(sheet.peek, _some(sheet))]
    lines = {row.line for row in headers}
    aside = [
        row for row in (*above, *below, *sheet.comments[len(comments) :]) if row.line not in lines
    ]
    facts = [fact for row in aside if (fact := fact_in(row))]
    width = max(shape.width, len(sheet.row(start).cells) * _is_wide(sheet, start, shape))
    parsed = _parse(sheet, shape, start, stop, width)
    columns = [
        Column(number, name, unit, values, lambda i: f"line {sheet.lines[start + i]}", fault)
        for number, ((name, unit), (values, fault)) in enumerate(
            zip(labels(headers, facts, width), parsed, strict=True), 1
        )
    ]
    for index in shape.clocks:
        columns[index] = _as_clock(columns[index])
    notes = [
        f"{sheet.name} is read down to line {sheet.lines[stop - 1]}; what follows "
        f"('{' '.join(row.cells).strip()[:60]}') is taken for text."
        for row in below[:1]
    ]
    text = "\n".join(" ".join(filter(None, row.cells)) for row in (*aside, *beside))
    skips_lines = sheet.lines[stop - 1] - sheet.lines[start] >= stop - start
    return Table(columns, facts, text, notes, skips_lines)


def _some(sheet: Sheet) -> range:
    return range(min(len(sheet), 50))


def _is_wide(sheet: Sheet, start: int, shape: _Shape) -> bool:
    """Tell whether the table goes on beyond the cells that were peeked at."""
    return shape.width >= 0.8 * len(sheet.peek(start).cells) > 4 * MIN_SAMPLES


def _shape_of(sample: list[Row], sheet: Sheet) -> _Shape:
    numbers, clocks, filled = (
        Counter(i for row in sample for i, cell in enumerate(row.cells) if test(cell))
        for test in (is_number, is_clock, bool)
    )
    counts = numbers + clocks
    numeric = sorted(i for i, count in counts.items() if count > len(sample) / 4)
    if not numeric:
        last = sheet.peek(len(sheet) - 1)
        raise InputError(
            f"{sheet.name} has no column of numbers; line {last.line} reads "
            f"'{' '.join(last.cells)[:60]}'. Give one number for each sample."
        )
    sparse = (i for i, count in counts.items() if count >= MIN_SAMPLES)  # of a slower channel
    width = max([*numeric, *sparse]) + 1
    usual = {i for i in range(width) if filled[i] > len(sample) / 4}
    return _Shape(
        numeric,
        {i for i in numeric if clocks[i] > numbers[i]},
        [i for i in range(numeric[0]) if filled[i] <= 1 + len(sample) / 4 and not counts[i]],
        len(usual),
        width,
    )


def _extent(sheet: Sheet, shape: _Shape) -> tuple[int, int]:
    """Return the first row of samples, and the row after the last."""
    ends = []
    for order, outward in ((range(len(sheet)), -1), (range(len(sheet) - 1, -1, -1), 1)):
        end = next((i for i in islice(order, _MAX_ASIDE) if shape.fits(sheet.peek(i))), order[0])
        while 0 <= end + outward < len(sheet) and (
            shape.resembles(row := sheet.peek(end + outward))
            or (outward > 0 and len(shape.numeric) > 1 and is_sample(row.cell(shape.numeric[0])))
        ):
            end += outward
        ends.append(end)
    return ends[0], max(ends) + 1


def _parse(
    sheet: Sheet, shape: _Shape, start: int, stop: int, width: int
) -> list[tuple[Floats, str]]:
    """Return each column's values and its first fault, beyond whose block it is not read."""
    check_size(sheet.name, stop - start, (stop - start) * width)
    blocks: list[list[Floats]] = [[] for _ in range(width)]
    faults, lengths = [""] * width, [0] * width
    rows_in_block = max(_BLOCK_CELLS // width, 1)
    for first in range(start, stop, rows_in_block):
        indices = range(first, min(first + rows_in_block, stop))
        rows = [_within(sheet, index, width) for index in indices]
        for i, cells in zip_longest(range(width), zip_longest(*rows, fillvalue="")):
            if faults[i]:
                continue
            cells = cells or ("",) * len(rows)
            values, faults[i] = parse(
                cells, sheet.decimal, i in shape.clocks, lambda j: f"line {sheet.lines[j]}", first
            )
            blocks[i].append(values)
            if any(cells):
                empty = next(count for count, cell in enumerate(reversed(cells)) if cell)
                lengths[i] = indices.stop - start - empty
    return [
        (np.concatenate(values)[:length], fault)
        for values, length, fault in zip(blocks, lengths, faults, strict=True)
    ]


def _within(sheet: Sheet, index: int, width: int) -> list[str]:
    """A note beside the table is passed over. Many numbers there are samples that would be lost."""
    cells = sheet.split(sheet.entries[index])
    if len(cells) <= width:
        return cells
    if sum(map(is_number, islice(filter(None, cells[width:]), 100))) >= MIN_SAMPLES:
        raise InputError(
            f"{sheet.name}, line {sheet.lines[index]}, has {len(cells):,} cells, and the other "
            f"rows of samples have {width}. Mend that line, or remove it."
        )
    return cells[:width]


def _as_clock(column: Column) -> Column:
    seconds, fault = unwind(column.values), column.fault
    if not fault and not np.any(seconds[np.isfinite(seconds)] % 1):
        fault = "the clock shows no fractions of a second, as in 00:05:00.040"
    return Column(column.number, column.name, "s", seconds, column.place, fault)
