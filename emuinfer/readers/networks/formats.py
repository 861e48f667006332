"""Reading a network, in whichever format it is."""

from collections.abc import Sequence
from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.core.limits import MAX_VESSELS
from emuinfer.haemodynamics.network import Network
from emuinfer.readers.networks.centrelines import network_from_centrelines
from emuinfer.readers.networks.connectivity import vessels_from_connectivity
from emuinfer.readers.networks.foreign import refuse_foreign
from emuinfer.readers.networks.openbf import read_openbf
from emuinfer.readers.networks.source import NetworkFile
from emuinfer.readers.networks.svonedsolver import read_svonedsolver
from emuinfer.readers.networks.table import find_header, vessels_from_table
from emuinfer.tables.formats import read_sheet
from emuinfer.tables.sheet import Sheet
from emuinfer.tables.units import factor

_MAX_ROWS = MAX_VESSELS + 200  # with titles and headers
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
    """Read a table, centrelines, a file of openBF or svOneDSolver, or connectivity and sizes.

    `inlets` names vessels that the study drives.
    """
    refuse_foreign(path)
    if path.suffix.lower() == ".vtp":
        return network_from_centrelines(path, unit, notes)
    if path.suffix.lower() in (".yaml", ".yml"):
        return read_openbf(path, notes, inlets)
    if path.suffix.lower() in (".in", ".json"):
        return read_svonedsolver(path, notes)
    table = _limited(read_sheet(path, sheet, decimal))
    if header := find_header(table):
        return NetworkFile(Network(vessels_from_table(table, header, unit, notes, inlets)), (path,))
    beside = [other for other in path.parent.iterdir() if other.name.lower() == "dimensions.txt"]
    dimensions = dimensions or next(iter(beside), None)
    if dimensions is None or dimensions == path:
        raise InputError(
            f"{path.name} starts with bare numbers. Under [network], set file to the connectivity "
            "and dimensions to the lengths and radii; or give a table with a header row."
        )
    sizes = _limited(read_sheet(dimensions, None, decimal))
    vessels = vessels_from_connectivity(table, sizes, factor(unit or "cm", "length"))
    return NetworkFile(Network(vessels), (path, dimensions))


def _limited(sheet: Sheet) -> Sheet:
    if len(sheet) > _MAX_ROWS or sum(map(len, sheet.entries)) > _MAX_SIZE:
        raise InputError(
            f"{sheet.name} has {len(sheet):,} rows, and is larger than a table of {MAX_VESSELS:,} "
            "vessels, which is the limit. Keep only the vessels and their columns."
        )
    return sheet
