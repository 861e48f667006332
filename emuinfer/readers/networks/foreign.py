"""Files of other solvers, which are recognised only to be refused by name."""

import re
from pathlib import Path

from emuinfer.core.errors import InputError
from emuinfer.machinery.text import read_text

_TEXT_FILES = (".in", ".json", ".xml", ".txt", ".dat", ".vtk", "")
_AS_A_TABLE = (
    "List its vessels in a table, with name, parent, length, radius, stiffness, R1, R2 and C"
)
_SIGNS = {  # a pattern that only its files have, and what to do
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
    """Raise if the file is one that another program reads, and this one does not."""
    if path.suffix.lower() not in _TEXT_FILES:
        return
    if path.suffix.lower() == ".vtk":  # it may be binary
        text = "# vtk DataFile"
    else:
        text = re.sub(r"(?m)^#(?! vtk).*", "", read_text(path))
    for program, (sign, remedy) in _SIGNS.items():
        if re.search(sign, text):
            raise InputError(f"{path.name} is a file of {program}, which is not read. {remedy}")
