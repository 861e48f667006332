"""A table of subjects, each of whose rows fills in one template of a study."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from emuinfer.core import progress
from emuinfer.core.errors import InputError, did_you_mean
from emuinfer.core.limits import MAX_SUBJECTS
from emuinfer.machinery.folder_names import require_folder_names
from emuinfer.study.keys.study_file import read_toml, validated
from emuinfer.study.keys.template import filled, placeholders_in
from emuinfer.study.study import Study
from emuinfer.tables.formats import read_sheet
from emuinfer.tables.numbers import is_missing
from emuinfer.tables.sheet import Sheet

_MOST_TITLE_ROWS = 20  # above the header
_SUMMARY_ROWS = {"total", "sum", "mean", "average", "median", "sd", "min", "max"}
_POUNDS = re.compile(r"(?<![a-z])(lbs?|pounds)(?![a-z])", re.IGNORECASE)


class RowError(InputError):
    """A fault in a row. Its `place` is the line and the columns, which give nothing away."""

    def __init__(self, table: str, place: str, cause: str) -> None:
        super().__init__(f"In {table}, {place}: {cause}")
        self.place = place


@dataclass(frozen=True)
class SubjectRow:
    """One subject of a table.

    Attributes:
        template: The parsed template, which all rows share.
        path: Its file, from whose folder the others are found.
        table: The name of the table's file.
        line: The row's, in that file.
        cells: Those that the template uses, by the names of their columns.
        decimal: The table's decimal mark.
        fault: The column and the cause of what is wrong, whatever the template makes of the row.
    """

    template: dict[str, Any]
    path: Path
    table: str
    line: int
    cells: dict[str, str]
    decimal: str
    fault: tuple[str, str] | None = None

    @property
    def empty_columns(self) -> list[str]:
        """The columns that the template names, and in which this row has no value."""
        return [column for column, cell in self.cells.items() if is_missing(cell)]

    def study(self) -> Study:
        """Return its study. An error names the line, and the columns that it is likely to be in."""
        if self.fault:
            column, cause = self.fault
            raise RowError(self.table, f"line {self.line}, column '{column}'", cause)
        try:
            keys = validated(filled(self.template, self.cells, self.decimal), self.path)
            study = Study.of_keys(keys, self.path, {})
            if not study.inputs.measurements:
                raise InputError(
                    "Nothing was measured. Fill in the file or the value of something."
                )
        except InputError as error:
            place = f"line {self.line}{self._columns_in(str(error))}"
            raise RowError(self.table, place, str(error)) from None
        return study

    def _columns_in(self, message: str) -> str:
        """Name the columns that a message speaks of most: by their cell, and then by their key."""

        def is_mentioned(text: str) -> bool:
            return bool(text and re.search(rf"(?<![\w.]){re.escape(text)}(?!\w|\.\d)", message))

        scores: dict[str, int] = {}
        for key, column in placeholders_in(self.template):
            cell = self.cells[column]
            spellings = (cell, cell.replace(",", "."), Path(cell).name)
            score = 2 * any(map(is_mentioned, spellings)) + is_mentioned(key)
            scores[column] = max(scores.get(column, 0), score)
        best = [
            f"'{column}'" for column, score in scores.items() if score == max(scores.values()) > 0
        ]
        return f", column {' or '.join(best)}" if best else ""


@dataclass(frozen=True)
class TableCheck:
    """What a template makes of a table's rows, before any solve.

    Attributes:
        errors: Why each row that cannot be used cannot, by its subject's name.
        empty_columns: For each other subject, the template's columns in which it has no value.
        first_study: The study of the first of those, if there is one.
    """

    errors: dict[str, str]
    empty_columns: dict[str, list[str]]
    first_study: Study | None


def check_table(template: str | Path, subjects: str | Path) -> TableCheck:
    """Read every row of a table as `infer_table` would, and infer nothing.

    Args:
        template: A study file, in which a value such as "{age}" stands for that column's cell.
        subjects: The table, as CSV or a workbook. Its first column names the subjects.
    """
    rows = read_rows(Path(template), Path(subjects))
    errors, empty_columns, first_study = {}, {}, None
    with progress.stage("Checking the rows") as update:
        for done, (name, row) in enumerate(rows.items(), 1):
            try:
                study = row.study()
            except RowError as error:
                errors[name] = str(error)
            else:
                empty_columns[name] = row.empty_columns
                first_study = first_study or study
            update(done, len(rows))
    return TableCheck(errors, empty_columns, first_study)


def read_rows(template_path: Path, table_path: Path) -> dict[str, SubjectRow]:
    """Return each row by its subject's name. One whose name cannot be used is named by its line."""
    template, sheet = read_toml(template_path), read_sheet(table_path)
    columns = _named_columns(template, template_path.name)
    header_index = _find_header(sheet, columns)
    row_count = len(sheet) - header_index - 1
    if not 0 < row_count <= MAX_SUBJECTS:
        raise InputError(
            f"{table_path.name} has {row_count:,} rows below its header. Give from 1 to "
            f"{MAX_SUBJECTS:,}, one for each subject."
        )
    header, *rows = islice(sheet, header_index, None)
    used = _places_of(columns, template_path.name, header.cells, table_path.name)
    subjects: dict[str, SubjectRow] = {}
    line_of: dict[str, int] = {}  # by a name, as a file system that ignores case sees it
    for row in rows:
        name, fault = row.cell(0), None
        if cause := _fault_in_name(name, line_of.get(name.casefold())):
            name, fault = f"<line {row.line}>", (header.cell(0), cause)
        elif len(row.cells) > len(header.cells):
            fault = header.cells[-1], "More cells follow it. Put any text with a comma in quotes."
        line_of.setdefault(name.casefold(), row.line)
        cells = {column: row.cell(index) for column, index in used.items()}
        subjects[name] = SubjectRow(
            template, template_path, table_path.name, row.line, cells, sheet.decimal, fault
        )
    return subjects


def _named_columns(template: dict[str, Any], template_name: str) -> list[str]:
    """Return the columns that a template names."""
    placeholders = list(placeholders_in(template))
    if not placeholders:
        raise InputError(
            f"{template_name} names no column, so every subject would be the same. Write a value "
            'as in age = "{age}".'
        )
    for key, column in placeholders:
        if key == "weight" and _POUNDS.search(column):  # which would pass for kilograms
            raise InputError(f"The column '{column}' is in pounds. Give the weight in kg.")
    return list(dict.fromkeys(column for _, column in placeholders))


def _find_header(sheet: Sheet, columns: list[str]) -> int:
    """Return the index of the first of the top rows that has most of some columns' names."""
    top_rows = islice(sheet, _MOST_TITLE_ROWS + 1)
    counts = [sum(bool(_matches(column, row.cells)) for column in columns) for row in top_rows]
    return counts.index(max(counts)) if counts else 0


def _matches(column: str, header: list[str]) -> list[int]:
    """Return the places of a column's name in a header: as it is spelt, or else in any case."""
    exact = [place for place, title in enumerate(header) if title == column]
    return exact or [
        place for place, title in enumerate(header) if title.casefold() == column.casefold()
    ]


def _places_of(
    columns: list[str], template_name: str, header: list[str], table_name: str
) -> dict[str, int]:
    """Return the place of each column that a template names."""
    places = {}
    for column in columns:
        matches = _matches(column, header)
        if len(matches) > 1:
            raise InputError(f"{table_name} has two columns named '{column}'. Rename one.")
        if not matches:
            raise InputError(
                f"{template_name} names the column '{column}', which the header of {table_name} "
                f"lacks. {did_you_mean(column, header)}"
            )
        (places[column],) = matches
    return places


def _fault_in_name(name: str, earlier_line: int | None) -> str:
    """Say why a subject cannot have this name, or return "" if it can."""
    if earlier_line:
        return f"'{name}' is on line {earlier_line} too. Give each subject a name of its own."
    if name.casefold().rstrip(":") in _SUMMARY_ROWS:
        return f"'{name}' seems to sum up the other rows. Delete the row, or rename the subject."
    try:
        require_folder_names("subject", [name])
    except InputError as error:
        return str(error)
    return ""
