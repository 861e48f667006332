"""Tables whose samples run along rows, each perhaps after a label or a subject's number."""

import re
from collections.abc import Sequence

import numpy as np

from emuinfer.core.errors import InputError
from emuinfer.tables.columns import MIN_SAMPLES, Column, Table, parse
from emuinfer.tables.headers import fact_in, is_key_row, label_of, named_quantity
from emuinfer.tables.numbers import is_clock, is_missing, is_sample, to_numbers, unwind
from emuinfer.tables.sheet import MAX_COMMENTS, Row, Sheet
from emuinfer.tables.units import is_unit

_MAX_LABEL_CELLS = 6
_MAX_SIGNALS = 20_000
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")  # as pt1, pt2, ... above the samples
_PADDED = re.compile(r"[+-]?\d+[.,]\d*0(?:[eE].*)?")  # as 80.0 or 3.50


def runs_sideways(sample: Sequence[Row], decimal: str) -> bool:
    """Judge from rows that hold numbers: a few long ones, or many along which they vary gently."""
    long = [row.cells for row in sample if _is_long(row)]
    if not long or len(sample) - len(long) >= MIN_SAMPLES:
        return False
    if len(long) < MIN_SAMPLES:
        return True
    width = min(map(len, long))
    block = np.array([to_numbers(cells[:width], decimal) for cells in long[:100]])
    block = block[:, np.isfinite(block).all(axis=0)].clip(-1e100, 1e100)
    if block.shape[1] < 4 * MIN_SAMPLES:
        return False
    if np.all(np.diff(block[:, 0]) > 0) and np.any(block[:, 0] % 1):
        return False  # the first column is a clock

    def roughness(lines: np.ndarray) -> float:
        steps = np.square(np.diff(lines)).mean(axis=1)
        return float(np.median(steps / (lines.var(axis=1) + 1e-300)))

    samples = block[:, _MAX_LABEL_CELLS:]
    return roughness(samples) < min(0.25 * roughness(samples.T), 0.5)


def sideways_table(sheet: Sheet) -> Table:
    """Make a column of each long row."""
    if len(sheet) > _MAX_SIGNALS:
        raise InputError(
            f"{sheet.name} has its samples along rows, and more than {_MAX_SIGNALS:,} of those. "
            "Export the one that is wanted."
        )
    starts = [sheet.peek(index) for index in range(len(sheet))]
    long = [index for index, row in enumerate(starts) if _is_long(row) and not is_key_row(row)]
    aside = [starts[index] for index in sorted({*range(len(sheet))} - {*long})[:MAX_COMMENTS]]
    aside += sheet.comments
    for row in aside:
        if row.line > sheet.lines[long[0]] and all(map(is_sample, row.cells)):
            raise InputError(
                f"{sheet.name} has its samples along rows, but line {row.line} holds only "
                f"{len(row.cells)}. Give each signal on one line, or down one column."
            )
    headed = _headed_cells(starts[long[0] - 1]) if long[0] else 0
    least = max(headed, _numbered([starts[index].cells[0] for index in long]))
    columns = [
        _column(number, sheet.row(index), least, sheet.decimal)
        for number, index in enumerate(long, 1)
    ]
    facts = [fact for row in aside if (fact := fact_in(row))]
    return Table(columns, facts, "\n".join(" ".join(row.cells) for row in aside))


def _is_long(row: Row) -> bool:
    return sum(map(is_sample, row.cells[: _MAX_LABEL_CELLS + 2 * MIN_SAMPLES])) >= MIN_SAMPLES


def _headed_cells(header: Row) -> int:
    """Count the cells that come before pt1, pt2, ... in a header, such as "Subject"."""
    matches = [_NUMBERED.fullmatch(cell) for cell in header.cells]
    if len(matches) < MIN_SAMPLES or not matches[-1]:
        return 0
    return next(i for i, match in enumerate(matches) if match and match[1] == matches[-1][1])


def _numbered(firsts: list[str]) -> int:
    """Return 1 if the rows start with whole numbers that count them, or else 0."""
    if len(firsts) < 3 or not all(cell.isdecimal() and len(cell) < 10 for cell in firsts):
        return 0
    return int(np.all(np.diff(list(map(int, firsts))) == 1))


def _column(number: int, row: Row, least: int, decimal: str) -> Column:
    cells = row.cells
    words = [
        index
        for index, cell in enumerate(cells[:_MAX_LABEL_CELLS])
        if not (is_sample(cell) or is_missing(cell) or cell[0].isdigit())
    ]
    first = max(least * (least <= _MAX_LABEL_CELLS), max(words, default=-1) + 1)
    while first < _MAX_LABEL_CELLS and not cells[first]:
        first += 1
    # A writer that pads its samples to 80.0 would not have written one as 17.
    whole = cells[first].isdecimal() and cells[first] != "0"
    rest = cells[first + 1 : first + 1000]
    if whole and any(map(_PADDED.fullmatch, rest)) and not any(map(str.isdecimal, rest)):
        first += 1

    def place(index: int) -> str:
        return f"line {row.line}, cell {first + index + 1},"

    clock = is_clock(cells[first])
    values, fault = parse(cells[first:], decimal, clock, place)
    name, unit = _label([cell[:200] for cell in cells[:first] if cell])
    if clock:
        values, unit = unwind(values), "s"
    return Column(number, name, unit, values, place, fault, "row")


def _label(cells: list[str]) -> tuple[str, str | None]:
    """The last of several cells is a unit if it looks like one, or follows a quantity's name."""
    follows_name = len(cells) == 2 and named_quantity(cells[0]) and not is_sample(cells[1])
    if len(cells) > 1 and (is_unit(cells[-1]) or (follows_name and not named_quantity(cells[1]))):
        return label_of([" ".join(cells[:-1]), cells[-1]])
    return label_of([" ".join(cells)] if cells else [])
