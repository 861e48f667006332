"""Files of other solvers, which are recognised only to be refused by name."""

import re
from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.machinery.text import read_text

_CHECKED_SUFFIXES = (".in", ".json", ".xml", ".txt", ".dat", ".vtk", "")
_AS_A_TABLE = (
    "List its vessels in a table, with name, parent, length, radius, stiffness, R1, R2 and C"
)
# For each program, a pattern that only its files have, and what the user can do instead.
_FOREIGN_FORMATS = {
    "Nektar1D": (
        r"(?i)expansion order|\bNdomains\b|\bEQTYPE\b",
        f"{_AS_A_TABLE}. Its beta gives the stiffness as 0.75 beta √A0; name the SI units in the "
        "header.",
    ),
    "STARFiSh": (
        r"<simulationContext\b|<leftDaughter\b",
        f"{_AS_A_TABLE}; name the SI units in the header.",
    ),
    "svZeroDSolver": (
        r'"zero_d_element_type"|"simulation_parameters"',
        "Its vessels are lumped, and have no radii. Give the centrelines (.vtp) that it was made "
        "from, or SimVascular's input for svOneDSolver.",
    ),
    "VTK's legacy format": (r"^# vtk DataFile", "Save the centrelines as XML PolyData (.vtp)."),
}


def refuse_foreign(path: Path) -> None:
    """Refuse a file of another solver that is not supported, and say how to convert it."""
    if path.suffix.lower() not in _CHECKED_SUFFIXES:
        return
    if path.suffix.lower() == ".vtk":  # It may be binary, so it is not opened.
        text = "# vtk DataFile"
    else:  # A comment may mention another program, so comments are left out.
        text = re.sub(r"(?m)^#(?! vtk).*", "", read_text(path))
    for program, (pattern, remedy) in _FOREIGN_FORMATS.items():
        if re.search(pattern, text):
            raise InputError(f"{path.name} is a file of {program}, which is not read. {remedy}")
