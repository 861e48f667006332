"""A text file as a sheet: its comments, its separator and its quotes."""

import csv
import re
from collections import Counter
from functools import partial
from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS
from emuinfer.machinery.text import read_text, without_typography
from emuinfer.tables.numbers import is_missing, is_number, is_sample
from emuinfer.tables.sheet import MAX_COMMENTS, Row, Sheet, check_size, spread, trimmed

COMMENT = re.compile(r"\s*(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|[,;])|%|//|```|sep=.$)")
_TRAILING_COMMENT = re.compile(r"(?<=\d)\s+(?:#(?![A-Z]/|[A-Z/0]+[!?])|//).*")
_SEPARATORS = ("\t", ";", "|", ",", " ")
# A bracket stays with the word before it, so "Flow (ml/s)" is one cell.
_WORD = re.compile(r""""[^"]{0,200}"|'[^']{0,200}'|[(\[]\S*|\S+(?:\s[(\[][^)\]]{0,80}[)\]])?""")
_GROUPED = re.compile(r"""["'(\[]""")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"[^"]*$')
_SINGLY_QUOTED = re.compile(r" *'([^']|'')*' *([,;\t|]|$)")
_MAX_CELL_LINES = 10
_PEEKED = 2000  # characters of a line
_BLOCK = 2**20  # characters whose words are counted at a time


def read_delimited(path: Path, decimal: str | None) -> Sheet:
    """Read a file as a table, finding its separator."""
    return sheet_of_text(path.name, read_text(path), decimal)


def sheet_of_text(name: str, text: str, decimal: str | None) -> Sheet:
    """Split a text into rows of cells. Messages call it by the `name`."""
    text = without_typography(text)
    check_size(name, text.count("\n"), max(map(text.count, ",;\t|")))
    lines = text.split("\n")
    comments = _take_comments(lines) if any(map(text.count, ("#", "%", "//", "`", "sep="))) else {}
    if '"' in text:
        _join_quoted(lines)
    sample = [line[:_PEEKED] for line in spread([line for line in lines if line.strip()])]
    separator = _separator(sample, decimal, name)
    _check_words(name, lines, separator)
    blank = f"{separator} \t\f\v\"'"
    numbers = [number for number, line in enumerate(lines, 1) if line.strip(blank)]
    return Sheet(
        name,
        numbers,
        [lines[number - 1] for number in numbers],
        partial(_split, separator),
        partial(_split_start, separator),
        [Row(number, _split_start(separator, line)) for number, line in comments.items()],
        separator,
    )


def _take_comments(lines: list[str]) -> dict[int, str]:
    """Empty the lines that are comments, and return what they said, by line number."""
    comments: dict[int, str] = {}
    for index, line in enumerate(lines):
        if comment := COMMENT.match(line):
            lines[index] = ""
            if len(comments) < MAX_COMMENTS and line[comment.end() :].strip():
                comments[index + 1] = line[comment.end() :]
        elif "#" in line or "//" in line:
            lines[index] = _TRAILING_COMMENT.sub("", line)
    return comments


def _join_quoted(lines: list[str]) -> None:
    """A quoted cell may hold line ends, as a header with its unit on a second line does."""
    for index, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line[-_PEEKED:]):
            for last in range(index + 1, min(index + _MAX_CELL_LINES, len(lines))):
                if lines[last].count('"') % 2:
                    joined = " ".join(lines[index : last + 1])
                    lines[index : last + 1] = [joined, *[""] * (last - index)]
                    break


def _check_words(name: str, lines: list[str], separator: str) -> None:
    """Count cells without keeping them. Spaces may pad, so there it is the words that count."""

    def count(text: str) -> int:
        if separator != " ":
            return text.count(separator)
        words = 0
        for start in range(0, len(text), _BLOCK):
            words += len(text[start : start + _BLOCK].split())
            check_size(name, 0, words)
        return words

    if separator == " " and sum(map(len, lines)) > MAX_TABLE_CELLS:
        count("\n".join(lines))
    check_size(name, max((count(line) for line in lines if line[MAX_TABLE_ROWS:]), default=0), 0)


def _split(separator: str, line: str) -> list[str]:
    if not _GROUPED.search(line):
        if separator == " ":
            return line.split()
        return trimmed([cell.strip() for cell in line.split(separator)])
    cells = _WORD.findall(line) if separator == " " else _split_quoted(separator, line)
    return trimmed([_unquoted(cell.strip()) for cell in cells])


def _split_quoted(separator: str, line: str) -> list[str]:
    quote = "'" if _SINGLY_QUOTED.match(line) else '"'
    try:
        return next(csv.reader([line], delimiter=separator, quotechar=quote, skipinitialspace=True))
    except csv.Error:  # a quote that never closes; it stays in its cell, which is then no number
        return line.split(separator)


def _unquoted(cell: str) -> str:
    return (
        cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] and cell[0] in "'\"" else cell
    )


def _split_start(separator: str, line: str) -> list[str]:
    if len(line) <= _PEEKED:
        return _split(separator, line)
    cells = _split(separator, line.lstrip(" ")[:_PEEKED])
    return cells[:-1] or cells


def _separator(sample: list[str], decimal: str | None, name: str) -> str:
    """Choose the separator that leaves the largest share of numbers, in rows of one width."""

    def score(separator: str) -> tuple[float, float]:
        rows = [_split(separator, line) for line in sample]
        rows = [cells for cells in rows if any(map(is_sample, cells))]
        cells = [cell for cells in rows for cell in cells if not is_missing(cell)]
        if len(rows) < 0.2 * min(len(sample), 10) or not cells:
            return 0.0, 0.0
        if separator == "," and all(row[0].count(";") > 1 for row in rows):
            return 0.0, 0.0  # the commas are decimal, after columns of words
        regular = Counter(map(len, rows)).most_common(1)[0][1] / len(rows)
        return round(sum(map(is_sample, cells)) / len(cells) * len(rows) ** 0.5, 6), regular

    present = [s for s in _SEPARATORS if s == " " or any(s in line for line in sample)]
    scores = {separator: score(separator) for separator in present}
    best = max(scores, key=scores.__getitem__)
    if scores[best][0] == 0:
        return present[0]
    numeric = [line.strip() for line in sample if is_number(line.strip())]
    if best in ", " and len(numeric) > 0.5 * len(sample):
        return _one_column_or_two(sample, numeric, decimal, name)
    return best


def _one_column_or_two(
    sample: list[str], numeric: list[str], decimal: str | None, name: str
) -> str:
    """Each line reads as one number, but "12,5" could as well be two."""
    pairs = [line.split(",") for line in numeric if "," in line]
    if any(" " in line for line in numeric):
        return " "
    if decimal or not pairs:
        return "," if decimal == "." and pairs else "\t"
    if len(pairs) < len(numeric) or any(re.match(r"0\d", pair[1]) for pair in pairs):
        return "\t"
    firsts = [pair[0] for pair in pairs]
    if len(set(firsts)) == len(firsts) or any("." in line for line in numeric):
        return ","  # times or indices, as none repeats
    if not is_number(sample[0].strip()) and "," not in sample[0]:
        return "\t"
    raise InputError(
        f"In {name}, '{','.join(pairs[0])}' may be one number or two. "
        'Set decimal = "," or decimal = "." beside the file in the study.'
    )
