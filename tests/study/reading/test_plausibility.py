"""Notes on measurements and networks that cannot be as they were read."""

from pathlib import Path

import pytest

from tests.readers import human
from tests.study.studies import LEFT_FLOW, LOADS


def test_flows_that_cannot_add_up_are_noted(load_mouse):
    def notes(value):
        return load_mouse(
            LOADS + LEFT_FLOW + f'statistic = "mean"\nvalue = {value}\nsd = 0.001'
        ).inputs.notes

    assert notes(0.03) == ()
    assert "cannot add up" in notes(0.3)[0]


def test_twigs_on_a_wide_branch_are_named_and_a_split_by_size_solves():
    Path("ct.csv").write_text(
        "name,parent,length,radius\nmain,,3,1.3\nleft,main,4,1\nright,main,4,1\n"
        "twig,left,1,0.04\nsprig,left,2,0.04"
    )
    choked = human.study(network="ct.csv")
    assert "Outlet 'twig'" in choked.inputs.notes[0]
    for text in (choked.inputs.notes[0], choked.simulate({"f": 5e5}).reason):
        assert 'split = "outlet-radius"' in text
    study = human.study(network="ct.csv", keys='split = "outlet-radius"')
    assert study.inputs.notes == ()
    flows = study.simulate({"f": 5e5}, at=[("right", 1), ("twig", 1)]).flow.mean(axis=1)
    assert flows[1] / flows[0] == pytest.approx(0.04**3, rel=0.05)
