"""Opening a table, in whichever format it is."""

from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.tables.arrays import read_arrays
from emuinfer.tables.columns import Table
from emuinfer.tables.delimited import read_delimited
from emuinfer.tables.layout import table_from_sheet
from emuinfer.tables.numbers import find_decimal_mark
from emuinfer.tables.physionet import read_wfdb
from emuinfer.tables.sheet import Sheet
from emuinfer.tables.workbook import read_workbook

_ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
_WFDB_SUFFIX = ".hea"
_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_UNSUPPORTED_SUFFIXES = (".xls", ".ods", ".numbers")


def read_sheet(path: Path, sheet_name: str | None = None, decimal: str | None = None) -> Sheet:
    """Read a text file or a workbook as rows of cells.

    Args:
        path: The file. Its suffix gives the format, and an unknown suffix means text.
        sheet_name: The sheet of a workbook. By default it is the one that holds numbers.
        decimal: The decimal mark. By default it is found from the cells.
    """
    suffix = path.suffix.lower()
    if suffix in _UNSUPPORTED_SUFFIXES:
        raise InputError(f"{path.name} cannot be read. Save it as .xlsx or .csv.")
    if suffix in _ARRAY_SUFFIXES:
        raise InputError(
            f"{path.name} holds arrays, from which only waveforms are read. Save this table as "
            ".csv or .xlsx, with a header row."
        )
    if suffix in _WORKBOOK_SUFFIXES:
        sheet = read_workbook(path, sheet_name)
    else:
        sheet = read_delimited(path, decimal)
    if len(sheet) == 0:
        fault = "holds only comments" if sheet.comments else "is empty"
        raise InputError(f"{path.name} {fault}. Export it again.")
    cells = (cell for row in sheet.sampled_rows() for cell in row.cells)
    if not decimal:
        decimal = find_decimal_mark(cells, sheet.separator, path.name)
    return sheet.with_decimal(decimal)


def read_table(path: Path, sheet_name: str | None = None, decimal: str | None = None) -> Table:
    """Read any supported file as labelled columns of numbers. Arguments are as in `read_sheet`."""
    if path.suffix.lower() in _ARRAY_SUFFIXES:
        return read_arrays(path)
    if path.suffix == _WFDB_SUFFIX:
        return read_wfdb(path)
    if path.suffix == ".dat" and path.with_suffix(_WFDB_SUFFIX).exists():  # that record's samples
        return read_wfdb(path.with_suffix(_WFDB_SUFFIX))
    return table_from_sheet(read_sheet(path, sheet_name, decimal))
