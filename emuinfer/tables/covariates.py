"""A table with a row for each subject, and a column for each covariate."""

from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.tables.formats import read_sheet
from emuinfer.tables.numbers import is_missing, to_number

_NAMING = ("subject", "name", "id", "patient")
_TRUTHS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}


def read_covariates(path: Path, subjects: list[str]) -> dict[str, dict[str, float | str]]:
    """Return each subject's numbers and words. The column with most of their names names it."""
    sheet, wanted = read_sheet(path, None, None), set(subjects)
    rows = list(sheet)
    first = next((k for k, row in enumerate(rows) if wanted & {*row.cells}), None)
    header = next(
        (row for row in reversed(rows[:first] or sheet.comments) if len(row.cells) > 1), None
    )
    if first is None or header is None:
        raise InputError(
            f"{path.name} needs a header row, and below it rows that name the subjects as their "
            f"folders do, such as '{subjects[0]}'."
        )
    # Other subjects may come before the first of ours.
    titles = [row for row in rows[:first] if len(row.cells) > 1]
    named = (row for row in titles if {cell.lower() for cell in row.cells} & {*_NAMING})
    header = next(named, titles[0] if titles else header)
    rows = [row for row in rows if row.line > header.line]
    key = max(range(len(header.cells)), key=lambda k: sum(row.cell(k) in wanted for row in rows))
    found: dict[str, dict[str, float | str]] = {}
    for row in (row for row in rows if row.cell(key) in wanted):
        if row.cell(key) in found:
            raise InputError(f"{path.name} lists '{row.cell(key)}' twice. Keep one row.")
        cells = {name: row.cell(k) for k, name in enumerate(header.cells) if name and k != key}
        numbers = {name: to_number(cell, sheet.decimal) for name, cell in cells.items()}
        found[row.cell(key)] = {
            name: _TRUTHS.get(cell.lower(), cell) if (number := numbers[name]) is None else number
            for name, cell in cells.items()
            if not is_missing(cell)
        }
    return found
