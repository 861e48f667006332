"""Reading a network, in whichever of the three formats it is."""

from dataclasses import dataclass
from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.physics import Physics
from emuinfer.readers.networks.connectivity import vessels_from_connectivity
from emuinfer.readers.networks.openbf import read_openbf
from emuinfer.readers.networks.table import find_header, vessels_from_table
from emuinfer.readers.tables.numbers import is_number
from emuinfer.readers.tables.sheets import read_sheet
from emuinfer.readers.tables.units import factor


@dataclass(frozen=True, eq=False)
class NetworkFile:
    """A network, the physics that its format implies, and the files that it came from."""

    network: Network
    physics: Physics
    paths: tuple[Path, ...]


def read_network(
    path: Path,
    notes: list[str],
    *,
    dimensions: Path | None = None,
    unit: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> NetworkFile:
    """Read a table of vessels, an openBF file, or connectivity with its dimensions."""
    if path.suffix.lower() in (".yaml", ".yml"):
        vessels, physics = read_openbf(path, notes)
        return NetworkFile(Network(vessels), physics, (path,))
    table = read_sheet(path, sheet, decimal)
    if (header := find_header(table)) is not None:
        vessels = vessels_from_table(table, header, unit, notes)
        return NetworkFile(Network(vessels), Physics(), (path,))
    if not all(is_number(cell) for cell in table.rows[0].cells if cell):
        raise InputError(
            f"{path.name} has no header row. Name the columns name, parent, length and radius."
        )
    beside = [other for other in path.parent.iterdir() if other.name.lower() == "dimensions.txt"]
    dimensions = dimensions or next(iter(beside), None)
    if dimensions is None or dimensions == path:
        raise InputError(
            f"{path.name} holds bare numbers. Under [network], set file to the connectivity and "
            "dimensions to the lengths and radii; or give a table with a header row."
        )
    scale = factor(unit or "cm", "length")
    vessels = vessels_from_connectivity(table, read_sheet(dimensions, None, decimal), scale)
    return NetworkFile(Network(vessels), Physics(), (path, dimensions))
