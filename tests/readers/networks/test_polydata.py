"""VTK files in every encoding, whole and damaged."""

import base64
import zlib
from pathlib import Path

import numpy as np
import pytest

from emuinfer import InputError
from emuinfer.readers.networks.formats import read_network

WRITTEN_BY_VTK = sorted(Path(__file__).with_name("vtk").glob("*.vtp"))


def path_lengths(network):
    lengths = {None: 0.0}
    for vessel in network.vessels:
        lengths[vessel.name] = lengths[vessel.parent] + vessel.length
    return sorted(lengths[network.vessels[index].name] for index in network.outlets)


@pytest.mark.parametrize("path", WRITTEN_BY_VTK, ids=lambda path: path.stem)
def test_every_encoding_that_vtk_writes(path):
    assert len(WRITTEN_BY_VTK) == 13
    network = read_network(path, []).network
    np.testing.assert_allclose(path_lengths(network), [9, 9], rtol=1e-3)
    np.testing.assert_allclose(
        [vessel.radius for vessel in network.vessels], [0.5, 0.3, 0.3], rtol=0.01
    )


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
