"""A table of subjects, each of whose rows fills in one template of a study."""

import re
from dataclasses import dataclass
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
    if not 1 < len(sheet) <= MAX_SUBJECTS + 1:
        raise InputError(
            f"{table_path.name} has {len(sheet) - 1:,} rows below its header. Give from 1 to "
            f"{MAX_SUBJECTS:,}, one for each subject."
        )
    header, *rows = sheet
    used = _used_columns(template, template_path.name, header.cells, table_path.name)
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


def _used_columns(
    template: dict[str, Any], template_name: str, header: list[str], table_name: str
) -> dict[str, int]:
    """Return the place of each column that a template names."""
    used = dict.fromkeys(column for _, column in placeholders_in(template))
    if not used:
        raise InputError(
            f"{template_name} names no column, so every subject would be the same. Write a value "
            'as in age = "{age}".'
        )
    for column in used:
        if header.count(column) > 1:
            raise InputError(f"{table_name} has two columns named '{column}'. Rename one.")
        if column not in header:
            raise InputError(
                f"{template_name} names the column '{column}', which the first row of "
                f"{table_name} lacks. {did_you_mean(column, header)}"
            )
    return {column: header.index(column) for column in used}


def _fault_in_name(name: str, earlier_line: int | None) -> str:
    """Say why a subject cannot have this name, or return "" if it can."""
    if earlier_line:
        return f"'{name}' is on line {earlier_line} too. Give each subject a name of its own."
    try:
        require_folder_names("subject", [name])
    except InputError as error:
        return str(error)
    return ""
