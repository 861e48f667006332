"""The export and import of runs as tables, for solves that are made elsewhere.

A table has a row for each run. Its columns are the parameters, then `reason`, which is empty unless
the run failed, and then the outputs y0, y1, ... Those are in the order in which the user gave the
observations, with a column for any that was not measured too.

An imported table may have the columns in any order, and may name the outputs as the signals are: a
single value by its signal's name, and a longer signal as NAME_0, NAME_1, ...
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import InputError
from emuinfer.machinery.csv_text import csv_bytes, unescape_formula
from emuinfer.problems.parameter import Parameter
from emuinfer.problems.problem import Problem
from emuinfer.problems.simulator import NOT_FINITE, Outcome, Runs
from emuinfer.tables.column_lookup import columns_named, conflicting_unit
from emuinfer.tables.formats import read_sheet
from emuinfer.tables.numbers import is_missing, is_number, to_numbers
from emuinfer.tables.sheet import Row, Sheet
from emuinfer.tables.units import split_label

_ANY_OUTPUT = "y"  # the name under which the outputs of all signals are numbered together
_NUMBER_IN_TITLE = r" ?[_.\[(]?(\d{1,9})[\])]?"
# The title of a column that only numbers the rows, as spreadsheets and pandas add. It may be empty.
_ROW_NUMBER_TITLE = re.compile(r"|#|run|row|index|id|no\.?|number|unnamed: 0", re.IGNORECASE)
_NOT_FINITE_CELL = re.compile(r"[+-]?(?:inf|infinity|nan)", re.IGNORECASE)
_HEADER_SEARCH_ROWS = 100  # the header is sought among so many, which allows a long preamble
_MAX_QUOTED_CHARACTERS = 40  # of a cell, in a message


class _Columns(NamedTuple):
    """The indices of a table's columns, by what they hold."""

    parameters: list[int]  # in the order of the problem's parameters
    outputs: list[int]  # in the order of the user's observations
    reason: int | None


def table_of_plan(problem: Problem, thetas: Floats) -> bytes:
    """Return rows of parameters as CSV, to be run elsewhere. They have every digit."""
    return csv_bytes(problem.space.names, thetas.tolist())


def table_of_runs(problem: Problem, runs: Runs) -> bytes:
    """Return runs as CSV, with every digit so that they import unchanged."""
    all_outputs = np.full((len(runs), sum(problem.given_sizes.values())), np.nan)
    all_outputs[:, problem.measured_indices()] = runs.outputs
    rows = (
        [*theta.tolist(), str(reason), *outputs.tolist()]
        for theta, reason, outputs in zip(runs.thetas, runs.reasons, all_outputs, strict=True)
    )
    output_titles = [f"{_ANY_OUTPUT}{index}" for index in range(all_outputs.shape[1])]
    return csv_bytes([*problem.space.names, "reason", *output_titles], rows)


def import_runs(path: Path, problem: Problem, refuses_gaps: bool = False) -> Runs:
    """Read runs made elsewhere. A run with a reason, an empty output or a NaN has failed.

    With `refuses_gaps` an empty output is an error instead, since its run may not have ended yet.
    """
    sheet = read_sheet(path)
    header = _find_header(sheet, problem)
    titles = [unescape_formula(cell) for cell in header.cells]
    columns = _find_columns(sheet.name, titles, problem)
    rows = _rows_of_runs(sheet, header, columns)
    _require_no_other_numbers(sheet.name, titles, columns, rows)
    measured_columns = [columns.outputs[index] for index in problem.measured_indices()]
    columns = columns._replace(outputs=measured_columns)
    thetas, outcomes = [], []
    for row in rows:
        thetas.append(_read_theta(sheet, row, columns, problem))
        if refuses_gaps:
            _require_no_gap(sheet, row, columns)
        outcomes.append(_read_outcome(sheet, row, columns, problem))
    return Runs.collect(np.array(thetas), outcomes, len(columns.outputs))


def output_sizes(path: Path, problem: Problem) -> dict[str, int]:
    """Take a table's further columns of numbers for outputs, and return the size of each signal.

    Columns that are numbered under one name are one signal.
    """
    sheet = read_sheet(path)
    header = _find_header(sheet, problem)
    titles = [unescape_formula(cell) for cell in header.cells]
    parameter_columns = [
        _find_parameter_column(sheet.name, titles, parameter, problem)
        for parameter in problem.space
    ]
    rows = _rows_of_runs(sheet, header, _Columns(parameter_columns, [], None))
    taken = {*parameter_columns, *columns_named("reason", titles)}
    sizes = {}
    for column, title in enumerate(titles):
        has_numbers = any(is_number(row.cell(column)) for row in rows)
        if column in taken or _ROW_NUMBER_TITLE.fullmatch(title) or not has_numbers:
            continue
        name, _ = split_label(title)
        stem = re.sub(rf"{_NUMBER_IN_TITLE}$", "", name)
        series = [member for member in _numbered_columns(stem, titles) if member not in taken]
        if len(series) > 1 and series == _numbered_columns(stem, titles):
            sizes[stem] = len(series)
            taken.update(series)
        else:
            sizes[name] = 1
    if not sizes:
        raise InputError(f"{sheet.name} has no outputs. Give a column of numbers for each.")
    return sizes


def _find_header(sheet: Sheet, problem: Problem) -> Row:
    """Return the first line that names the most parameters, each in a cell of its own.

    It may be a comment, as numpy's `savetxt` writes a header.
    """

    def names_in(row: Row) -> int:
        titles = [unescape_formula(cell) for cell in row.cells]
        parameter_count = sum(bool(columns_named(name, titles)) for name in problem.space.names)
        if not parameter_count:
            return 0
        return parameter_count + bool(_find_output_columns(titles, [], problem))

    top_rows = [sheet.row(index) for index in range(min(len(sheet), _HEADER_SEARCH_ROWS))]
    header = max(sorted([*top_rows, *sheet.comments]), key=names_in, default=None)
    if header is None or not names_in(header):
        raise _wrong_columns(sheet.name, problem, "has no header of this model's columns")
    return header


def _find_columns(table_name: str, titles: list[str], problem: Problem) -> _Columns:
    """Find the columns of the parameters, the outputs and the reason by their titles."""
    parameter_columns = [
        _find_parameter_column(table_name, titles, parameter, problem)
        for parameter in problem.space
    ]
    output_columns = _find_output_columns(titles, parameter_columns, problem)
    if not output_columns:
        raise _wrong_columns(table_name, problem, "does not have this model's columns")
    units = [signal.unit for signal in problem.signals for _ in range(signal.given_size)]
    for column, unit in zip(output_columns, units, strict=True):
        if conflicting_unit(titles[column], unit):
            raise InputError(f"{table_name} has a column '{titles[column]}'. Convert it to {unit}.")
    reason_columns = columns_named("reason", titles)
    return _Columns(
        parameters=parameter_columns,
        outputs=output_columns,
        reason=reason_columns[0] if reason_columns else None,
    )


def _find_output_columns(titles: list[str], taken: list[int], problem: Problem) -> list[int]:
    """Return the columns of all the outputs, or none. Those that are `taken` are passed over."""
    titles = ["" if column in taken else title for column, title in enumerate(titles)]
    sizes = problem.given_sizes
    by_name = []
    for name, size in sizes.items():
        alone = columns_named(name, titles) if size == 1 else []
        by_name.append(alone or _numbered_columns(name, titles))
    if [len(columns) for columns in by_name] == list(sizes.values()):
        return [column for columns in by_name for column in columns]
    by_number = _numbered_columns(_ANY_OUTPUT, titles)
    return by_number if len(by_number) == sum(sizes.values()) else []


def _numbered_columns(name: str, titles: list[str]) -> list[int]:
    """Return the columns that a name and a number head, as in "y3", "flow_3" or "flow[3]".

    They are in the order of their numbers, which must count up from 0 or 1. If not, there are none.
    """
    pattern = re.compile(re.escape(name) + _NUMBER_IN_TITLE, re.IGNORECASE)
    numbered = []
    for column, title in enumerate(titles):
        without_unit, _ = split_label(title)
        if match := pattern.fullmatch(title.strip()) or pattern.fullmatch(without_unit):
            numbered.append((int(match[1]), column))
    numbered.sort()
    numbers = [number for number, _ in numbered]
    if numbers not in (list(range(len(numbers))), list(range(1, len(numbers) + 1))):
        return []
    return [column for _, column in numbered]


def _find_parameter_column(
    table_name: str, titles: list[str], parameter: Parameter, problem: Problem
) -> int:
    """Return the one column of a parameter, whose title must not state a different unit."""
    matching = columns_named(parameter.name, titles)
    if not matching:
        raise _wrong_columns(table_name, problem, f"has no column for {parameter.name}")
    if len(matching) > 1:
        raise _wrong_columns(table_name, problem, f"has several columns for {parameter.name}")
    (column,) = matching
    if unit := conflicting_unit(titles[column], parameter.unit):
        raise InputError(
            f"{table_name} has {parameter.name} in {unit}. Convert it to {parameter.unit}."
        )
    return column


def _rows_of_runs(sheet: Sheet, header: Row, columns: _Columns) -> list[Row]:
    """Return the rows below the header, less a row of units above the runs and any footer."""

    def holds_a_run(row: Row) -> bool:
        return any(is_number(row.cell(column)) for column in columns.parameters)

    rows = [row for row in sheet if row.line > header.line]
    run_indices = [index for index, row in enumerate(rows) if holds_a_run(row)]
    if not run_indices:
        raise InputError(f"{sheet.name} holds no runs. Give one on each line below the header.")
    return rows[run_indices[0] : run_indices[-1] + 1]


def _require_no_other_numbers(
    table_name: str, titles: list[str], columns: _Columns, rows: list[Row]
) -> None:
    """Refuse a further column of numbers, which may be a parameter that moved the outputs."""
    used_columns = {*columns.parameters, *columns.outputs, columns.reason}
    for column, title in enumerate(titles):
        if column in used_columns or _ROW_NUMBER_TITLE.fullmatch(title):
            continue
        if all(is_number(row.cell(column)) for row in rows):
            raise InputError(
                f"{table_name} has a column '{title[:_MAX_QUOTED_CHARACTERS]}', which is no "
                "parameter of this model. Import it into the model that made it, or remove the "
                "column if it moved no output."
            )
    for row in rows:
        if any(is_number(cell) for cell in row.cells[len(titles) :]):
            raise InputError(
                f"{table_name}, line {row.line}, has more numbers than the header has titles. "
                "Mend it."
            )


def _read_theta(sheet: Sheet, row: Row, columns: _Columns, problem: Problem) -> Floats:
    """Read the parameters of one run, which must lie within their bounds."""
    theta = _read_numbers(sheet, row, columns.parameters)
    for parameter, number in zip(problem.space, theta, strict=True):
        lowest, highest = parameter.ends
        if not lowest <= number <= highest:
            raise InputError(
                f"{sheet.name}, line {row.line}: {parameter.name} = {number:g} is outside its "
                "bounds. Remove the run or widen the bounds."
            )
    return theta


def _require_no_gap(sheet: Sheet, row: Row, columns: _Columns) -> None:
    """Refuse a run that lacks an output, and gives no reason."""
    empty_count = sum(not row.cell(column) for column in columns.outputs)
    if empty_count and not _read_reason(row, columns):
        raise InputError(
            f"{sheet.name}, line {row.line}, lacks {empty_count} of its {len(columns.outputs)} "
            "outputs. If that run has failed, write nan for them, or fill in a column 'reason'. "
            "If it has not ended, leave the line out for now."
        )


def _read_reason(row: Row, columns: _Columns) -> str:
    """Return the stated reason for which a run failed, or "" if there is none."""
    if columns.reason is None or is_missing(row.cell(columns.reason)):
        return ""
    return unescape_formula(row.cell(columns.reason))


def _read_outcome(sheet: Sheet, row: Row, columns: _Columns, problem: Problem) -> Outcome:
    """Read the outputs of one run, or the reason for which it failed."""
    outputs = _read_numbers(sheet, row, columns.outputs)
    if reason := _read_reason(row, columns):
        return problem.simulator.failure(reason)
    if not np.isfinite(outputs).all():
        return problem.simulator.failure(f"{NOT_FINITE}: an imported output is missing")
    return outputs, ""


def _read_numbers(sheet: Sheet, row: Row, columns: list[int]) -> Floats:
    """Read some cells of a row. One that is empty or not finite is NaN, and other text an error."""
    cells = [row.cell(column) for column in columns]
    numbers = to_numbers(cells, sheet.decimal)
    for index in np.flatnonzero(np.isnan(numbers)).tolist():
        cell = cells[index]
        if not (is_missing(cell) or _NOT_FINITE_CELL.fullmatch(cell)):
            raise InputError(
                f"{sheet.name}, line {row.line}, has '{cell[:_MAX_QUOTED_CHARACTERS]}', which is "
                "no number. Mend it, or leave the cell empty."
            )
    return numbers


def _wrong_columns(table_name: str, problem: Problem, fault: str) -> InputError:
    """Return the error for a table's columns, which lists those that the model needs."""
    sizes = problem.given_sizes
    if not sizes:
        return InputError(
            f"{table_name} {fault}. Give {', '.join(problem.space.names)}, and then the outputs."
        )
    first_name, first_size = next(iter(sizes.items()))
    example = first_name if first_size == 1 else f"{first_name}_0 to {first_name}_{first_size - 1}"
    return InputError(
        f"{table_name} {fault}. Give {', '.join(problem.space.names)}, and the outputs y0 to "
        f"y{sum(sizes.values()) - 1}. Or name the outputs as the signals are, as in {example}."
    )
