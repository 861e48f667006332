import base64
import re
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import emuinfer
from emuinfer import InputError, Study
from emuinfer.machinery.files import write_csv
from emuinfer.readers.networks.formats import read_network
from tests.readers import human

WRITTEN_BY_VTK = sorted(Path(__file__).with_name("vtk").glob("*.vtp"))
SPHERE = "MaximumInscribedSphereRadius"


def path_lengths(network):
    lengths = {None: 0.0}
    for vessel in network.vessels:
        lengths[vessel.name] = lengths[vessel.parent] + vessel.length
    return sorted(lengths[network.vessels[index].name] for index in network.outlets)


def read(points, lines, cell_data=None, notes=None, unit=None, **point_data):
    def arrays(named):
        text = '<DataArray type="Float64" Name="{}" format="ascii">{}</DataArray>'
        return "".join(text.format(n, " ".join(map(str, np.ravel(v)))) for n, v in named.items())

    cells = {"connectivity": np.concatenate(lines), "offsets": np.cumsum(list(map(len, lines)))}
    sections = {
        "PointData": point_data,
        "CellData": cell_data or {},
        "Points": {"Points": points},
        "Lines": cells,
    }
    piece = "".join(f"<{name}>{arrays(own)}</{name}>" for name, own in sections.items())
    Path("c.vtp").write_text(f"<VTKFile><PolyData><Piece>{piece}</Piece></PolyData></VTKFile>")
    return read_network(Path("c.vtp"), [] if notes is None else notes, unit=unit).network


def three_paths():
    """A trunk of 20 cm that tapers, and side branches of 6 and 8 cm that leave it at 5 and 12."""
    points, radii = [], []
    for fork, length in ((20, 0), (5, 6), (12, 8)):
        along = np.linspace(0, fork + length, 10 * (fork + length) + 1)
        beyond = (along - fork).clip(0)
        points.append(np.column_stack([along - 0.4 * beyond, 0.8 * beyond, 0 * along]))
        radii.append(np.where(beyond > 0, 0.4, np.exp(-along / 50)))
    return points, radii


def as_vmtk(points, radii, step=1, **options):
    lines = np.split(np.arange(sum(map(len, radii))), np.cumsum(list(map(len, radii)))[:-1])
    lines = [line[::step] for line in lines]
    return read(np.vstack(points), lines, **{SPHERE: np.concatenate(radii)}, **options)


def assert_three_paths(network):
    np.testing.assert_allclose(path_lengths(network), [11, 20, 20], rtol=1e-3)
    assert len(network) == 5
    assert network.vessels[0].radius == pytest.approx(1, rel=0.02)
    ends = sorted(network.vessels[index].outlet_radius for index in network.outlets)
    np.testing.assert_allclose(ends, [0.4, 0.4, np.exp(-0.4)], rtol=0.02)


@pytest.mark.parametrize("path", WRITTEN_BY_VTK, ids=lambda path: path.stem)
def test_every_encoding_that_vtk_writes(path):
    network = read_network(path, []).network
    np.testing.assert_allclose(path_lengths(network), [9, 9], rtol=1e-3)
    np.testing.assert_allclose([v.radius for v in network.vessels], [0.5, 0.3, 0.3], rtol=0.01)


@pytest.mark.parametrize("step", [1, -1])
def test_whole_paths_in_either_direction(step):
    assert_three_paths(as_vmtk(*three_paths(), step))


def short_lines():
    (trunk, *sides), radii = three_paths()
    points, sizes, lines = trunk, radii[0], [[k, k + 1] for k in range(200)]
    for side, own, fork in zip(sides, radii[1:], (50, 120), strict=True):
        chain = [fork, *range(len(points), len(points) + len(side) - fork - 1)]
        lines += [chain[k : k + 2] for k in range(len(chain) - 1)]
        points, sizes = np.vstack([points, side[fork + 1 :]]), np.append(sizes, own[fork + 1 :])
    return points, sizes, np.array(lines)


@pytest.mark.parametrize("step", [1, -1])
def test_the_direction_of_short_lines_gives_the_inlet_however_they_are_numbered(step):
    points, sizes, lines = short_lines()
    renumbered = np.random.default_rng(0).permutation(len(points) - 1 - lines[:, ::step])
    assert_three_paths(read(points[::-1], renumbered, **{SPHERE: sizes[::-1]}))


def test_short_lines_that_point_both_ways_get_a_note():
    (points, sizes, lines), notes = short_lines(), []
    lines[::3] = lines[::3, ::-1]
    assert_three_paths(read(points, lines, notes=notes, **{SPHERE: sizes}))
    assert "first point is taken for the inlet" in notes[0]


def test_a_sound_file_that_is_not_read_is_not_called_damaged():
    points, sizes, lines = short_lines()
    read(points, lines, **{SPHERE: sizes})
    Path("c.vtp").write_text(re.sub("<Piece>.*</Piece>", r"\g<0>" * 3, Path("c.vtp").read_text()))
    with pytest.raises(InputError, match=r"written in 3 pieces.*as a single piece"):
        read_network(Path("c.vtp"), [])
    savemat("network.mat", {"length": np.ones(9)})
    with pytest.raises(InputError, match="only waveforms are read"):
        read_network(Path("network.mat"), [])


@pytest.mark.parametrize("name", ["-RPA", "=1+1", "@a", "+", "'-x", "a, b", "l'aorte", "-1"])
def test_a_written_table_keeps_any_name(name):
    rows = [
        ["name", "parent", "length", "radius"],
        [f"{name}0", "", 6, 1],
        [name, f"{name}0", 5, 1],
    ]
    write_csv(Path("given.csv"), rows[0], [*rows[1:], ["last", name, 4, 1]])
    emuinfer.write_network("given.csv", "again.csv")
    vessels = read_network(Path("again.csv"), []).network.vessels
    assert [(v.name, v.parent) for v in vessels[1:]] == [(name, f"{name}0"), ("last", name)]
    assert not re.search(r"(?m)(^|,)[-+=@]", Path("again.csv").read_text())


def test_a_tree_of_short_lines_with_wild_sections_at_its_forks():
    points, sizes, lines = short_lines()
    areas = np.pi * sizes**2
    areas[[*range(48, 56), 121, 122, 203, 204]] *= 4
    areas[[30, 250]] = 0, np.nan
    assert_three_paths(read(points, lines, **{SPHERE: 0.9 * sizes, "CenterlineSectionArea": areas}))


def test_a_narrowing_that_a_taper_leaves_out_is_noted():
    (points, radii), notes = three_paths(), []
    radii[0][160:172] *= 0.5
    assert_three_paths(as_vmtk(points, radii, notes=notes))
    assert "50% narrower" in notes[0]
    assert "[[stenosis]]" in notes[0]


def test_millimetres_are_asked_for():
    points, radii = ([10 * own for own in part] for part in three_paths())
    with pytest.raises(InputError, match='most likely to "mm"'):
        as_vmtk(points, radii)
    assert_three_paths(as_vmtk(points, radii, unit="mm"))


def test_what_is_no_tree_of_centrelines_is_refused():
    square = [(0, 0, 0), (5, 0, 0), (5, 5, 0), (9, 5, 0), (20, 20, 0), (30, 20, 0)]
    sizes = {SPHERE: [0.3] * 6}
    for lines, data, message in (
        ([[0, 1], [1, 2], [2, 3], [3, 1]], sizes, "close a loop"),
        ([[0, 1], [4, 5]], sizes, "single inlet"),
        ([[0, 1]], {}, "gives no radii"),
        ([[0, 9]], sizes, "do not match its points"),
    ):
        with pytest.raises(InputError, match=message):
            read(square, lines, **data)


@pytest.mark.parametrize("path", WRITTEN_BY_VTK, ids=lambda path: path.stem)
def test_a_damaged_file_gives_a_message_or_a_network(path):
    content, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for start in rng.integers(len(content), size=30):
        Path("c.vtp").write_bytes(content[:start] + content[start + rng.integers(1, 300) :])
        try:
            read_network(Path("c.vtp"), [])
        except InputError:
            refused += 1
    assert refused > 10


def test_a_file_that_would_unpack_too_far_is_refused_unread():
    block = zlib.compress(bytes(2**20))
    header = np.array([4000, 2**20, 0, *[len(block)] * 4000], "<u4").tobytes()
    text = (base64.b64encode(header) + base64.b64encode(block * 4000)).decode()
    Path("c.vtp").write_text(
        '<VTKFile compressor="vtkZLibDataCompressor"><PolyData><Piece><Points><DataArray '
        f'type="Float32" format="binary">{text}</DataArray></Points></Piece></PolyData></VTKFile>'
    )
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_network(Path("c.vtp"), [])


@pytest.mark.parametrize(
    ("name", "unit", "lengths", "flow", "mean"),
    [
        ("pulmonary_vmtk", "mm", [4.96, 5.37, 5.5, 5.53, 6.8], 0.02, 15),
        ("aorta_simvascular", "cm", [42.9, 44.9], 0.5, 90),
    ],
)
def test_published_centrelines_keep_their_lengths_and_solve(
    shared, name, unit, lengths, flow, mean
):
    times = np.linspace(0, 0.8, 81)
    human.write("q.csv", times, flow * human.flow(times / 0.8))
    Path("s.toml").write_text(
        f"[network]\nfile = '{shared}/data/wild/centrelines/{name}.vtp'\nunit = '{unit}'\n"
        f"[inflow]\nfile = 'q.csv'\n[windkessel]\nmean_pressure = {mean}\ntime_constant = 1"
    )
    study = Study.load("s.toml")
    np.testing.assert_allclose(path_lengths(study.inputs.model.network), lengths, rtol=0.005)
    assert study.simulate({"f": 5000 * mean}).pressure.mean() == pytest.approx(mean, rel=0.15)


@pytest.mark.parametrize(
    "source",
    [
        "adan56/adan56.yaml",
        "wild/svonedsolver/tube_stenosis_r.in",
        "wild/svonedsolver/tube_pressure.in",
    ],
)
def test_a_written_table_with_its_keys_is_the_same_model(shared, source):
    original = human.study(network=(shared / "data" / source).as_posix())
    keys = emuinfer.write_network("study.toml", "table.csv")
    copy = human.study(network="table.csv", keys=keys)
    np.testing.assert_allclose(copy.simulate().pressure, original.simulate().pressure, rtol=1e-5)
    with pytest.raises(InputError, match="exists"):
        emuinfer.write_network("study.toml", "table.csv")


def test_a_written_table_keeps_loops_and_directions():
    rows = "a,1,2,5,1,.9,\nb,2,3,6,.5,.4,\nc,3,2,7,.3,.6,\nd,4,3,8,.6,.7,1500"
    Path("n.csv").write_text(f"name,from,to,length,radius,radius_out,R1\n{rows}")
    emuinfer.write_network("n.csv", "copy.csv")
    first, second = (read_network(Path(name), []).network for name in ("n.csv", "copy.csv"))
    assert first.vessels == second.vessels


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


def test_of_two_columns_for_a_size_the_one_with_its_unit_is_taken():
    text = 'name,parent,Length [m],Length Segment,Radius [m]\na,,0.2,"1,2",0.012\nb,a,0.3,3,0.006'
    Path("n.csv").write_text(text)
    assert [v.length for v in read_network(Path("n.csv"), []).network.vessels] == [20, 30]
    Path("n.csv").write_text(text.replace("Length [m]", "L"))
    with pytest.raises(InputError, match="'L' and 'Length Segment'"):
        read_network(Path("n.csv"), [])
