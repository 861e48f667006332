"""Networks from the centrelines of VMTK and SimVascular."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from emuinfer import InputError, Study
from emuinfer.readers.networks.formats import read_network
from tests.readers import human

SPHERE = "MaximumInscribedSphereRadius"


def path_lengths(network):
    lengths = {None: 0.0}
    for vessel in network.vessels:
        lengths[vessel.name] = lengths[vessel.parent] + vessel.length
    return sorted(lengths[network.vessels[index].name] for index in network.outlets)


def read_lines(points, lines, cell_data=None, notes=None, unit=None, **point_data):
    def arrays(named):
        text = '<DataArray type="Float64" Name="{}" format="ascii">{}</DataArray>'
        return "".join(
            text.format(name, " ".join(map(str, np.ravel(array)))) for name, array in named.items()
        )

    cells = {"connectivity": np.concatenate(lines), "offsets": np.cumsum(list(map(len, lines)))}
    sections = {
        "PointData": point_data,
        "CellData": cell_data or {},
        "Points": {"Points": points},
        "Lines": cells,
    }
    piece = "".join(f"<{name}>{arrays(section)}</{name}>" for name, section in sections.items())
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
    return read_lines(np.vstack(points), lines, **{SPHERE: np.concatenate(radii)}, **options)


def assert_three_paths(network):
    np.testing.assert_allclose(path_lengths(network), [11, 20, 20], rtol=1e-3)
    assert len(network) == 5
    assert network.vessels[0].radius == pytest.approx(1, rel=0.02)
    ends = sorted(network.vessels[index].outlet_radius for index in network.outlets)
    np.testing.assert_allclose(ends, [0.4, 0.4, np.exp(-0.4)], rtol=0.02)


def short_lines():
    (trunk, *sides), radii = three_paths()
    points, sizes, lines = trunk, radii[0], [[k, k + 1] for k in range(200)]
    for side, side_radii, fork in zip(sides, radii[1:], (50, 120), strict=True):
        chain = [fork, *range(len(points), len(points) + len(side) - fork - 1)]
        lines += [chain[k : k + 2] for k in range(len(chain) - 1)]
        points, sizes = (
            np.vstack([points, side[fork + 1 :]]),
            np.append(sizes, side_radii[fork + 1 :]),
        )
    return points, sizes, np.array(lines)


@pytest.mark.parametrize("step", [1, -1])
def test_whole_paths_in_either_direction(step):
    assert_three_paths(as_vmtk(*three_paths(), step))


@pytest.mark.parametrize("step", [1, -1])
def test_the_direction_of_short_lines_gives_the_inlet_however_they_are_numbered(step):
    points, sizes, lines = short_lines()
    renumbered = np.random.default_rng(0).permutation(len(points) - 1 - lines[:, ::step])
    assert_three_paths(read_lines(points[::-1], renumbered, **{SPHERE: sizes[::-1]}))


def test_short_lines_that_point_both_ways_get_a_note():
    (points, sizes, lines), notes = short_lines(), []
    lines[::3] = lines[::3, ::-1]
    assert_three_paths(read_lines(points, lines, notes=notes, **{SPHERE: sizes}))
    assert "first point is taken for the inlet" in notes[0]


def test_a_sound_file_that_is_not_read_is_not_called_damaged():
    points, sizes, lines = short_lines()
    read_lines(points, lines, **{SPHERE: sizes})
    Path("c.vtp").write_text(re.sub("<Piece>.*</Piece>", r"\g<0>" * 3, Path("c.vtp").read_text()))
    with pytest.raises(InputError, match=r"written in 3 pieces.*as a single piece"):
        read_network(Path("c.vtp"), [])
    savemat("network.mat", {"length": np.ones(9)})
    with pytest.raises(InputError, match="only waveforms are read"):
        read_network(Path("network.mat"), [])


def test_a_tree_of_short_lines_with_wild_sections_at_its_forks():
    points, sizes, lines = short_lines()
    areas = np.pi * sizes**2
    areas[[*range(48, 56), 121, 122, 203, 204]] *= 4
    areas[[30, 250]] = 0, np.nan
    assert_three_paths(
        read_lines(points, lines, **{SPHERE: 0.9 * sizes, "CenterlineSectionArea": areas})
    )


def test_a_narrowing_that_a_taper_leaves_out_is_noted():
    (points, radii), notes = three_paths(), []
    radii[0][160:172] *= 0.5
    assert_three_paths(as_vmtk(points, radii, notes=notes))
    assert "50% narrower" in notes[0]
    assert "[[stenosis]]" in notes[0]


def test_millimetres_are_asked_for():
    points, radii = ([10 * path for path in part] for part in three_paths())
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
            read_lines(square, lines, **data)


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
