"""Files of solvers that are not supported."""

from pathlib import Path

import pytest

from emuinfer import InputError
from emuinfer.readers.networks.formats import read_network


@pytest.mark.parametrize(
    ("name", "text", "program"),
    [
        (
            "a.in",
            "9 parameter list\n0 EQTYPE\nMesh -- expansion order -- quadrature order",
            "Nektar1D",
        ),
        ("a.xml", "<net><simulationContext><CFL>0.8</CFL></simulationContext></net>", "STARFiSh"),
        ("a.json", '{"simulation_parameters": {}, "vessels": []}', "svZeroDSolver"),
        ("a.vtk", "# vtk DataFile Version 3.0", "legacy format"),
    ],
)
def test_other_solvers_files_are_refused_by_name(name, text, program):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=program):
        read_network(Path(name), [])
