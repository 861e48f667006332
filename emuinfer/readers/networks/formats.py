"""Reading a network, in whichever format it is."""

from collections.abc import Sequence
from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_VESSELS
from emuinfer.haemodynamics.network import Network
from emuinfer.readers.networks.centrelines import network_from_centrelines
from emuinfer.readers.networks.connectivity import vessels_from_connectivity
from emuinfer.readers.networks.foreign import refuse_foreign
from emuinfer.readers.networks.network_file import NetworkFile
from emuinfer.readers.networks.openbf import read_openbf
from emuinfer.readers.networks.svonedsolver import read_svonedsolver
from emuinfer.readers.networks.table import find_header, vessels_from_table
from emuinfer.tables.formats import read_sheet
from emuinfer.tables.sheet import Sheet
from emuinfer.tables.units import conversion_factor

_MAX_ROWS = MAX_VESSELS + 200  # which leaves room for titles and headers
_MAX_SIZE = 1000 * MAX_VESSELS  # characters, or cells of a workbook


def read_network(
    path: Path,
    notes: list[str],
    *,
    dimensions: Path | None = None,
    unit: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    inlets: Sequence[str] = (),
) -> NetworkFile:
    """Read a table, centrelines, a file of openBF or svOneDSolver, or connectivity and dimensions.

    Args:
        path: The file. Its suffix gives the format, and an unknown suffix means a table.
        notes: Gains what the user should know of how the file was read.
        dimensions: The sizes that go with a file of connectivity. By default they are in
            Dimensions.txt beside it.
        unit: The unit of length, if the file states none. By default it is cm.
        sheet: The sheet of a workbook.
        decimal: The decimal mark of a table.
        inlets: The names of the vessels that the study drives.
    """
    refuse_foreign(path)
    suffix = path.suffix.lower()
    if suffix == ".vtp":
        return network_from_centrelines(path, unit, notes)
    if suffix in (".yaml", ".yml"):
        return read_openbf(path, notes, inlets)
    if suffix in (".in", ".json"):
        return read_svonedsolver(path, notes)
    table = _read_limited_sheet(path, sheet, decimal)
    if header := find_header(table):
        return NetworkFile(Network(vessels_from_table(table, header, unit, notes, inlets)), (path,))
    if dimensions is None:
        dimensions = _dimensions_beside(path)
    if dimensions is None or dimensions == path:
        raise InputError(
            f"{path.name} starts with bare numbers. Under [network], set file to the connectivity "
            "and dimensions to the lengths and radii; or give a table with a header row."
        )
    sizes = _read_limited_sheet(dimensions, None, decimal)
    to_cm = conversion_factor(unit, "length") if unit else 1.0
    return NetworkFile(Network(vessels_from_connectivity(table, sizes, to_cm)), (path, dimensions))


def _dimensions_beside(path: Path) -> Path | None:
    """Find Dimensions.txt in the same folder, whatever its case."""
    for neighbour in path.parent.iterdir():
        if neighbour.name.lower() == "dimensions.txt":
            return neighbour
    return None


def _read_limited_sheet(path: Path, sheet_name: str | None, decimal: str | None) -> Sheet:
    """Read a sheet, and refuse one that is too large for a network before its rows are split."""
    sheet = read_sheet(path, sheet_name, decimal)
    if len(sheet) > _MAX_ROWS or sum(map(len, sheet.raw_rows)) > _MAX_SIZE:
        raise InputError(
            f"{sheet.name} has {len(sheet):,} rows, and is larger than a table of {MAX_VESSELS:,} "
            "vessels, which is the limit. Keep only the vessels and their columns."
        )
    return sheet
