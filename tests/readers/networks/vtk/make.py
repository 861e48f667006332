"""Write the files beside this one with VTK itself, which the tests do not need otherwise."""

from itertools import product
from pathlib import Path

import vtk

# A trunk of 4 cm and radius 0.5, and from its end two branches of 5 cm and radius 0.3.
data = vtk.vtkPolyData()
points = vtk.vtkPoints()
lines = vtk.vtkCellArray()
radii = vtk.vtkDoubleArray()
radii.SetName("MaximumInscribedSphereRadius")
for side in (-1, 1):
    lines.InsertNextCell(19)
    for along in (step / 2 for step in range(19)):
        beyond = max(along - 4, 0)
        lines.InsertCellPoint(points.InsertNextPoint(along - 0.4 * beyond, side * 0.8 * beyond, 0))
        radii.InsertNextValue(0.3 if beyond else 0.5)
data.SetPoints(points)
data.SetLines(lines)
data.GetPointData().AddArray(radii)

forms = [
    ("Ascii", "None"),
    *product(("Binary", "Appended", "Raw"), ("None", "ZLib", "LZ4", "LZMA")),
]
for number, (mode, compressor) in enumerate(forms):
    writer = vtk.vtkXMLPolyDataWriter()
    writer.SetInputData(data)
    writer.SetFileName(str(Path(__file__).with_name(f"{mode}-{compressor}.vtp".lower())))
    getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.SetEncodeAppendedData(mode != "Raw")
    writer.SetHeaderType(64 if number % 3 else 32)
    writer.SetByteOrder(number % 2)
    writer.SetBlockSize(152)
    writer.Write()
