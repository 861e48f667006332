"""A text file as a sheet: finding its comments, its separator and its quotes."""

import csv
import re
from collections import Counter
from functools import partial
from pathlib import Path
from typing import NamedTuple

from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS
from emuinfer.machinery.text import read_text, without_typography
from emuinfer.tables.numbers import is_missing, is_number, is_sample
from emuinfer.tables.sheet import (
    MAX_COMMENTS,
    Row,
    Sheet,
    check_size,
    drop_trailing_blanks,
    spread_sample,
)

# The start of a comment line. A spreadsheet's error, such as #N/A, is a cell and not a comment.
COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|[,;])|%|//|```|sep=.$)")
_COMMENT_MARKS = ("#", "%", "//", "`", "sep=")
_TRAILING_COMMENT = re.compile(r"(?<=\d)\s+(?:#(?![A-Z]/|[A-Z/0]+[!?])|//).*")
_SEPARATORS = ("\t", ";", "|", ",", " ")  # in order of preference
# A cell between spaces. A bracket stays with the word before it, so "Flow (ml/s)" is one cell.
_WORD = re.compile(r""""[^"]{0,200}"|'[^']{0,200}'|[(\[]\S*|\S+(?:\s[(\[][^)\]]{0,80}[)\]])?""")
_QUOTE_OR_BRACKET = re.compile(r"""["'(\[]""")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"[^"]*$')
_SINGLY_QUOTED = re.compile(r" *'([^']|'')*' *([,;\t|]|$)")

# These limits bound the time and the memory that an odd file can take.
_MAX_CELL_LINES = 10  # over which a quoted cell may run
_PEEKED_CHARACTERS = 2000  # of a line, when only its start is needed
_BLOCK_CHARACTERS = 2**20  # whose words are counted at a time


def read_delimited(path: Path, decimal: str | None) -> Sheet:
    """Read a text file as a sheet, finding its separator."""
    return sheet_from_text(path.name, read_text(path), decimal)


def sheet_from_text(name: str, text: str, decimal: str | None) -> Sheet:
    """Split a text into rows of cells.

    Args:
        name: What messages call the text.
        text: The table.
        decimal: The decimal mark, if the user stated it. It settles whether "12,5" is one cell.
    """
    text = without_typography(text)
    check_size(name, text.count("\n"), max(map(text.count, ",;\t|")))
    lines = text.split("\n")
    comments = _take_comments(lines) if any(mark in text for mark in _COMMENT_MARKS) else {}
    if '"' in text:
        _join_quoted_lines(lines)
    sampled_lines = spread_sample([line for line in lines if line.strip()])
    separator = _find_separator(
        [line[:_PEEKED_CHARACTERS] for line in sampled_lines], decimal, name
    )
    _check_cell_counts(name, lines, separator)
    padding = f"{separator} \t\f\v\"'"
    line_numbers = [number for number, line in enumerate(lines, 1) if line.strip(padding)]
    return Sheet(
        name=name,
        lines=line_numbers,
        raw_rows=[lines[number - 1] for number in line_numbers],
        split=partial(_split, separator),
        split_start=partial(_split_start, separator),
        comments=[Row(number, _split_start(separator, line)) for number, line in comments.items()],
        separator=separator,
    )


def _take_comments(lines: list[str]) -> dict[int, str]:
    """Remove the comments from `lines`, and return those that fill a line, by line number."""
    comments: dict[int, str] = {}
    for index, line in enumerate(lines):
        if mark := COMMENT.match(line):
            lines[index] = ""
            if len(comments) < MAX_COMMENTS and line[mark.end() :].strip():
                comments[index + 1] = line[mark.end() :]
        elif "#" in line or "//" in line:
            lines[index] = _TRAILING_COMMENT.sub("", line)
    return comments


def _join_quoted_lines(lines: list[str]) -> None:
    """Join the lines over which a quoted cell runs, as a header with its unit below it does.

    Empty lines take their place, so that the line numbers still hold.
    """
    for index, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line[-_PEEKED_CHARACTERS:]):
            for last in range(index + 1, min(index + _MAX_CELL_LINES, len(lines))):
                if lines[last].count('"') % 2:
                    joined = " ".join(lines[index : last + 1])
                    lines[index : last + 1] = [joined] + [""] * (last - index)
                    break


def _check_cell_counts(name: str, lines: list[str], separator: str) -> None:
    """Refuse a table with too many cells in all, or in one row, without keeping the cells."""
    if separator == " " and sum(map(len, lines)) > MAX_TABLE_CELLS:
        _count_words(name, "\n".join(lines))
    long_lines = [line for line in lines if len(line) > MAX_TABLE_ROWS]
    if separator == " ":  # Spaces may pad the cells, so it is the words that count.
        widths = [_count_words(name, line) for line in long_lines]
    else:
        widths = [line.count(separator) for line in long_lines]
    check_size(name, max(widths, default=0), 0)


def _count_words(name: str, text: str) -> int:
    """Count the words of a text in blocks, and refuse it as soon as there are too many."""
    count = 0
    for start in range(0, len(text), _BLOCK_CHARACTERS):
        count += len(text[start : start + _BLOCK_CHARACTERS].split())
        check_size(name, 0, count)
    return count


def _split(separator: str, line: str) -> list[str]:
    """Split a line into cells, without their padding and quotes."""
    if not _QUOTE_OR_BRACKET.search(line):
        if separator == " ":
            return line.split()
        return drop_trailing_blanks([cell.strip() for cell in line.split(separator)])
    cells = _WORD.findall(line) if separator == " " else _split_quoted(separator, line)
    return drop_trailing_blanks([_unquote(cell.strip()) for cell in cells])


def _split_quoted(separator: str, line: str) -> list[str]:
    """Split a line whose quoted cells may hold the separator."""
    quote = "'" if _SINGLY_QUOTED.match(line) else '"'
    try:
        return next(csv.reader([line], delimiter=separator, quotechar=quote, skipinitialspace=True))
    except csv.Error:  # A quote that never closes stays in its cell, which is then no number.
        return line.split(separator)


def _unquote(cell: str) -> str:
    """Remove a pair of quotes from round a cell."""
    if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"":
        return cell[1:-1].strip()
    return cell


def _split_start(separator: str, line: str) -> list[str]:
    """Split a line, or only the start of a very long one."""
    if len(line) <= _PEEKED_CHARACTERS:
        return _split(separator, line)
    cells = _split(separator, line.lstrip(" ")[:_PEEKED_CHARACTERS])
    return cells[:-1] if len(cells) > 1 else cells  # The last may have been cut short.


class _Score(NamedTuple):
    """How well a separator splits the lines. Scores are compared field by field."""

    numbers: float  # the share of cells that are samples, times the root of the count of rows
    regularity: float  # the share of rows that have the commonest width


def _find_separator(lines: list[str], decimal: str | None, name: str) -> str:
    """Choose the separator that leaves the largest share of numbers, in rows of one width."""
    candidates = [
        separator
        for separator in _SEPARATORS
        if separator == " " or any(separator in line for line in lines)
    ]
    scores = {separator: _score_separator(separator, lines) for separator in candidates}
    best = max(scores, key=scores.__getitem__)
    if scores[best].numbers == 0:
        return candidates[0]
    numeric_lines = [line.strip() for line in lines if is_number(line.strip())]
    if best in (",", " ") and len(numeric_lines) > 0.5 * len(lines):
        return _separator_of_numeric_lines(lines, numeric_lines, decimal, name)
    return best


def _score_separator(separator: str, lines: list[str]) -> _Score:
    """Score a separator on those lines in which it finds a sample."""
    all_rows = [_split(separator, line) for line in lines]
    rows = [row for row in all_rows if any(map(is_sample, row))]
    cells = [cell for row in rows for cell in row if not is_missing(cell)]
    # It must find samples in two lines, or in a fifth of fewer than ten.
    if len(rows) < 0.2 * min(len(lines), 10) or not cells:
        return _Score(0.0, 0.0)
    if separator == "," and all(row[0].count(";") > 1 for row in rows):
        return _Score(0.0, 0.0)  # The commas are decimal marks, after columns of words.
    _, rows_of_usual_width = Counter(map(len, rows)).most_common(1)[0]
    numbers = sum(map(is_sample, cells)) / len(cells) * len(rows) ** 0.5
    return _Score(round(numbers, 6), rows_of_usual_width / len(rows))


def _separator_of_numeric_lines(
    lines: list[str], numeric_lines: list[str], decimal: str | None, name: str
) -> str:
    """Decide whether lines such as "12,5", which read as one number, hold one column or two.

    For one column the answer is a tab, which leaves each line whole.
    """
    one_column, two_columns = "\t", ","
    if any(" " in line for line in numeric_lines):
        return " "
    pairs = [line.split(",") for line in numeric_lines if "," in line]
    if not pairs:
        return one_column
    if decimal:
        return two_columns if decimal == "." else one_column
    has_leading_zero = any(re.match(r"0\d", pair[1]) for pair in pairs)  # as in "12,05"
    if len(pairs) < len(numeric_lines) or has_leading_zero:
        return one_column
    first_cells = [pair[0] for pair in pairs]
    none_repeats = len(set(first_cells)) == len(first_cells)  # so they are times or indices
    if none_repeats or any("." in line for line in numeric_lines):
        return two_columns
    header_has_one_name = not is_number(lines[0].strip()) and "," not in lines[0]
    if header_has_one_name:
        return one_column
    raise InputError(
        f"In {name}, '{','.join(pairs[0])}' may be one number or two. "
        'Set decimal = "," or decimal = "." beside the file in the study.'
    )
