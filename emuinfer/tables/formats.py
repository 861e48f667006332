"""Opening a table, in whichever format it is."""

from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.tables.arrays import read_arrays
from emuinfer.tables.columns import Table
from emuinfer.tables.delimited import read_delimited
from emuinfer.tables.layout import table_of
from emuinfer.tables.numbers import decimal_mark
from emuinfer.tables.sheet import Sheet
from emuinfer.tables.workbook import read_workbook

_ARRAYS = (".npy", ".npz", ".mat")


def read_sheet(path: Path, sheet: str | None = None, decimal: str | None = None) -> Sheet:
    """Read a text file or a workbook as rows of cells, and find its decimal mark."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path.name} cannot be read. Save it as .xlsx or .csv.")
    if path.suffix.lower() in _ARRAYS:
        raise InputError(
            f"{path.name} holds arrays, from which only waveforms are read. Save this table as "
            ".csv or .xlsx, with a header row."
        )
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm")
    found = read_workbook(path, sheet) if is_workbook else read_delimited(path, decimal)
    if not found:
        content = "holds only comments" if found.comments else "is empty"
        raise InputError(f"{path.name} {content}. Export it again.")
    cells = (cell for row in found.sample() for cell in row.cells)
    return found.with_decimal(decimal or decimal_mark(cells, found.separator, path.name))


def read_table(path: Path, sheet: str | None = None, decimal: str | None = None) -> Table:
    """Read any supported file as labelled columns of numbers."""
    if path.suffix.lower() in _ARRAYS:
        return read_arrays(path)
    return table_of(read_sheet(path, sheet, decimal))
