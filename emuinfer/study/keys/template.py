"""A study file as a template, whose "{column}" values are filled from a row of a table."""

from collections.abc import Iterator, Mapping
from typing import Any

from emuinfer.study.keys.study_file import PLACEHOLDER
from emuinfer.tables.numbers import is_missing, to_number

# A cell for one of these keys stays text, even if it looks like a number.
_TEXT_KEYS = {"name", "file", "dimensions", "sheet", "state", "prior_from"}
_TRUTH_VALUES = {"true": True, "false": False}
# A table is left out if a cell for one of these keys is empty.
_NEEDED_KEYS = {
    "cuff": {"systolic", "diastolic"},
    "pressure": {"file"},
    "measurement": {"quantity", "file", "statistic", "value"},
}


def placeholders_in(tables: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Yield each key of a parsed template that names a column, with that column."""
    if isinstance(tables, dict):
        for inner_key, inner in tables.items():
            yield from placeholders_in(inner, inner_key)
    elif isinstance(tables, list):
        for inner in tables:
            yield from placeholders_in(inner, key)
    elif isinstance(tables, str):
        yield from ((key, column) for column in PLACEHOLDER.findall(tables))


def filled(template: dict[str, Any], cells: Mapping[str, str], decimal: str) -> dict[str, Any]:
    """Return a parsed template with one row's cells in place of the columns' names.

    An empty cell leaves its key out, or else the whole measurement that needs the key.

    Args:
        template: The parsed file.
        cells: The row, by the names of its columns.
        decimal: The table's decimal mark.
    """

    tables = _filled("", template, cells, decimal)
    for name in ("cuff", "pressure"):
        if isinstance(template.get(name), dict) and not _is_kept(name, template[name], cells):
            dropped = tables.pop(name)
            if "heart_rate" in dropped:  # which is known even so
                section = next((key for key in ("circulation", "heart") if key in tables), "inflow")
                driver = tables.setdefault(section, {})
                driver.setdefault("heart_rate", dropped["heart_rate"])
    return tables


def _filled(key: str, value: Any, cells: Mapping[str, str], decimal: str) -> Any:
    """Fill in the value of one key, and all that it holds."""
    if isinstance(value, dict):
        return {
            inner_key: _filled(inner_key, inner, cells, decimal)
            for inner_key, inner in value.items()
            if _is_table(inner) or not _empty_keys(inner, cells)
        }
    if isinstance(value, list):
        return [
            _filled(key, inner, cells, decimal) for inner in value if _is_kept(key, inner, cells)
        ]
    if not isinstance(value, str):
        return value
    text = PLACEHOLDER.sub(lambda match: cells[match[1]], value)
    is_whole_cell = PLACEHOLDER.fullmatch(value) and key not in _TEXT_KEYS
    return _typed(text, decimal) if is_whole_cell else text


def _empty_keys(table: Any, cells: Mapping[str, str]) -> set[str]:
    return {key for key, column in placeholders_in(table) if is_missing(cells[column])}


def _is_kept(name: str, table: Any, cells: Mapping[str, str]) -> bool:
    """Tell whether a table has every key that it needs."""
    needed = _NEEDED_KEYS.get(name, set())
    if name == "measurement" and isinstance(table, dict) and "value" in table:
        needed = needed | {"sd"}
    return not needed & _empty_keys(table, cells)


def _is_table(value: Any) -> bool:
    """Tell whether a parsed value is a table of TOML, or a list of such."""
    return isinstance(value, dict) or (isinstance(value, list) and any(map(_is_table, value)))


def _typed(cell: str, decimal: str) -> Any:
    """Return a cell as a number or a truth value if it is one, or else as text."""
    number = to_number(cell, decimal)
    if number is None:
        return _TRUTH_VALUES.get(cell.lower(), cell)
    return int(number) if cell.isdigit() and number < 2**53 else number
