"""Networks from files of connectivity and dimensions."""

from pathlib import Path

import pytest

from emuinfer.readers.networks.formats import read_network


def read_text(content, name="net.csv", **keys):
    Path(name).write_text(content, encoding="utf-8")
    return read_network(Path(name), [], **keys)


@pytest.mark.parametrize(
    ("connectivity", "parents"),
    [
        ("0 1 2 3\n1 4 0 0\n2 0 0 0", [None, "0", "0", "0", "1"]),
        ("1 2 3 4\n2 5 0 0", [None, "1", "1", "1", "2"]),
    ],
)
def test_connectivity_from_zero_or_one(connectivity, parents):
    Path("Dimensions.txt").write_text("0.4\t0.05\t0.04\n" * 5)
    vessels = read_text(connectivity, "connectivity.txt").network.vessels
    assert [vessel.parent for vessel in vessels] == parents
    assert (vessels[4].length, vessels[4].radius, vessels[4].radius_out) == (0.4, 0.05, 0.04)
