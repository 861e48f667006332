"""Designs and runs as tables: a column for each parameter, then `reason`, then y0, y1, ..."""

import re
from pathlib import Path

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.files import as_given, csv_bytes
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import NOT_FINITE, Outcome, Runs
from emuinfer.tables.formats import read_sheet
from emuinfer.tables.named import columns_named
from emuinfer.tables.numbers import is_missing, is_number, to_numbers
from emuinfer.tables.sheet import Row, Sheet
from emuinfer.tables.units import is_unit, same_unit, split_label

_OUTPUT = re.compile(r"y ?_?(\d+)", re.IGNORECASE)
_NUMBERING = re.compile(r"|#|run|row|index|id|no\.?|number|unnamed: 0", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?(?:inf|infinity|nan)", re.IGNORECASE)
_MOST_TITLE_ROWS = 100


def table_of_runs(problem: Problem, runs: Runs, with_outputs: bool) -> bytes:
    """Return runs as CSV with every digit, so that they import unchanged; or only their plan."""
    if not with_outputs:
        return csv_bytes(problem.space.names, runs.thetas.tolist())
    rows = (
        [*theta.tolist(), str(reason), *output.tolist()]
        for theta, reason, output in zip(runs.thetas, runs.reasons, runs.outputs, strict=True)
    )
    outputs = [f"y{index}" for index in range(problem.simulator.outputs)]
    return csv_bytes([*problem.space.names, "reason", *outputs], rows)


def import_runs(path: Path, problem: Problem) -> Runs:
    """Read runs made elsewhere. A run with a reason, an empty output or a NaN has failed."""
    sheet = read_sheet(path)
    header = _header(sheet, problem)
    titles = [as_given(cell) for cell in header.cells]
    parameters, outputs, reason = _columns(sheet.name, titles, problem)
    rows = _rows_of_runs(sheet, header, parameters)
    _require_no_other_numbers(sheet.name, titles, {*parameters, *outputs, reason}, rows)
    thetas, outcomes = [], []
    for row in rows:
        thetas.append(theta := _numbers(sheet, row, parameters))
        for parameter, value in zip(problem.space, theta, strict=True):
            if not parameter.ends[0] <= value <= parameter.ends[1]:
                raise InputError(
                    f"{sheet.name}, line {row.line}: {parameter.name} = {value:g} is outside its "
                    "bounds. Remove the run or widen the bounds."
                )
        why = "" if reason is None or is_missing(row.cell(reason)) else as_given(row.cell(reason))
        outcomes.append(_outcome(problem, _numbers(sheet, row, outputs), why))
    return Runs.collect(np.array(thetas), outcomes, len(outputs))


def _header(sheet: Sheet, problem: Problem) -> Row:
    """Return the first line that names a parameter in a cell of its own, and an output."""
    top = map(sheet.row, range(min(len(sheet), _MOST_TITLE_ROWS)))
    for row in sorted([*top, *sheet.comments]):
        titles = [as_given(cell) for cell in row.cells]
        has_parameter = any(columns_named(name, titles) for name in problem.space.names)
        if has_parameter and any(map(_OUTPUT.match, titles)):
            return row
    raise _other_columns(sheet.name, problem, "has no header of this model's columns")


def _columns(
    name: str, titles: list[str], problem: Problem
) -> tuple[list[int], list[int], int | None]:
    """Return the columns of the parameters, those of the outputs, and that of the reason."""
    parameters = []
    for parameter in problem.space:
        if len(found := columns_named(parameter.name, titles)) != 1:
            fault = f"has {'several columns' if found else 'no column'} for {parameter.name}"
            raise _other_columns(name, problem, fault)
        unit = split_label(titles[found[0]])[1]
        if unit and parameter.unit and is_unit(unit) and not same_unit(unit, parameter.unit):
            raise InputError(
                f"{name} has {parameter.name} in {unit}. Convert it to {parameter.unit}."
            )
        parameters += found
    numbered = sorted(
        (int(match[1]), column)
        for column, title in enumerate(titles)
        if column not in parameters and (match := _OUTPUT.fullmatch(split_label(title)[0]))
    )
    if [number for number, _ in numbered] != [*range(problem.simulator.outputs)]:
        raise _other_columns(name, problem, "does not have this model's columns")
    reasons = columns_named("reason", titles)
    return parameters, [column for _, column in numbered], reasons[0] if reasons else None


def _rows_of_runs(sheet: Sheet, header: Row, parameters: list[int]) -> list[Row]:
    """Return the rows below the header, less a row of units above them and any footer."""
    rows = [row for row in sheet if row.line > header.line]
    runs = [k for k, row in enumerate(rows) if any(is_number(row.cell(c)) for c in parameters)]
    if not runs:
        raise InputError(f"{sheet.name} holds no runs. Give one on each line below the header.")
    return rows[runs[0] : runs[-1] + 1]


def _require_no_other_numbers(
    name: str, titles: list[str], used: set[int | None], rows: list[Row]
) -> None:
    """Refuse a further column of numbers, which may be a parameter that moved the outputs."""
    for column, title in enumerate(titles):
        if column in used or _NUMBERING.fullmatch(title):
            continue
        if all(is_number(row.cell(column)) for row in rows):
            raise InputError(
                f"{name} has a column '{title[:40]}', which is no parameter of this model. Import "
                "it into the model that made it, or remove the column if it moved no output."
            )
    for row in rows:
        if any(map(is_number, row.cells[len(titles) :])):
            raise InputError(
                f"{name}, line {row.line}, has more numbers than the header has titles. Mend it."
            )


def _numbers(sheet: Sheet, row: Row, columns: list[int]) -> Floats:
    cells = [row.cell(column) for column in columns]
    values = to_numbers(cells, sheet.decimal)
    for index in np.flatnonzero(np.isnan(values)).tolist():
        if not (is_missing(cells[index]) or _INFINITE.fullmatch(cells[index])):
            raise InputError(
                f"{sheet.name}, line {row.line}, has '{cells[index][:40]}', which is no number. "
                "Mend it, or leave the cell empty."
            )
    return values


def _outcome(problem: Problem, output: Floats, reason: str) -> Outcome:
    if not reason and np.isfinite(output).all():
        return output, ""
    return problem.simulator.failure(reason or f"{NOT_FINITE}: an imported output is missing")


def _other_columns(name: str, problem: Problem, fault: str) -> InputError:
    return InputError(
        f"{name} {fault}. Give {', '.join(problem.space.names)}, and the outputs y0 to "
        f"y{problem.simulator.outputs - 1}."
    )
