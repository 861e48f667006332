"""A table with a row for each subject, and a column for each covariate."""

from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.tables.formats import read_sheet
from emuinfer.tables.numbers import is_missing, to_number
from emuinfer.tables.sheet import Row

_SUBJECT_HEADERS = {"subject", "name", "id", "patient"}
_TRUTH_VALUES = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


def read_covariates(path: Path, subjects: list[str]) -> dict[str, dict[str, float | str]]:
    """Return the covariates of each of the subjects that the table lists, by name.

    The column that holds most of the subjects' names identifies the rows. Rows of other subjects,
    and missing cells, are left out.
    """
    sheet = read_sheet(path, None, None)
    wanted = set(subjects)
    rows = list(sheet)
    first = next((index for index, row in enumerate(rows) if wanted.intersection(row.cells)), None)
    header = None if first is None else _find_header(rows[:first], sheet.comments)
    if header is None:
        raise InputError(
            f"{path.name} needs a header row, and below it rows that name the subjects as their "
            f"folders do, such as '{subjects[0]}'."
        )
    rows = [row for row in rows if row.line > header.line]

    def count_subjects(column: int) -> int:
        return sum(row.cell(column) in wanted for row in rows)

    subject_column = max(range(len(header.cells)), key=count_subjects)
    covariates: dict[str, dict[str, float | str]] = {}
    for row in rows:
        subject = row.cell(subject_column)
        if subject not in wanted:
            continue
        if subject in covariates:
            raise InputError(f"{path.name} lists '{subject}' twice. Keep one row.")
        cells = {
            name: row.cell(column)
            for column, name in enumerate(header.cells)
            if name and column != subject_column
        }
        covariates[subject] = {
            name: _parse_covariate(cell, sheet.decimal)
            for name, cell in cells.items()
            if not is_missing(cell)
        }
    return covariates


def _find_header(rows_above: list[Row], comments: list[Row]) -> Row | None:
    """Find the header among the rows above the first wanted subject, or else in the comments.

    Other subjects may come before that one, so the header need not be the nearest row.
    """
    if not rows_above:
        return next((row for row in reversed(comments) if len(row.cells) > 1), None)
    candidates = [row for row in rows_above if len(row.cells) > 1]
    for row in candidates:
        if any(cell.lower() in _SUBJECT_HEADERS for cell in row.cells):
            return row
    return candidates[0] if candidates else None


def _parse_covariate(cell: str, decimal: str) -> float | str:
    """Return a cell's number, 1 or 0 for a word such as "yes" or "no", or else its text."""
    number = to_number(cell, decimal)
    if number is not None:
        return number
    return _TRUTH_VALUES.get(cell.lower(), cell)
