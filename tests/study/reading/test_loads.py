"""The loads that are derived where a network lists none."""

from pathlib import Path

import numpy as np
import pytest

from emuinfer import InputError
from tests.study.studies import LOADS, MEAN_FLOW, STIFFNESS


def test_without_a_pressure_the_loads_must_be_given(load_mouse):
    with pytest.raises(InputError, match="no loads"):
        load_mouse(MEAN_FLOW + "sd = 0.01")


@pytest.mark.parametrize("column", ["", ",p_out", ",p_out (kPa)"])
def test_nominal_loads_allow_for_the_outlet_pressure(load_mouse, column):
    drains = [6.0, 2.0] if column else [4.0, 4.0]
    mmhg_per_unit = 7.50062 if "kPa" in column else 1
    cells = [f",{drain / mmhg_per_unit}" if column else "" for drain in drains]
    Path("network.csv").write_text(
        f"name,parent,length,radius{column}\na,,0.1,0.09\nb,a,0.1,0.07{cells[0]}\n"
        f"c,a,0.1,0.07{cells[1]}"
    )
    study = load_mouse(LOADS + ("" if column else "[outlets]\npressure = 4"))
    beat = study.simulate(STIFFNESS, at=[("b", 1), ("c", 1)])
    np.testing.assert_allclose(beat.pressure.mean(axis=1), 15, rtol=2e-3)
    np.testing.assert_allclose(*beat.flow.mean(axis=1), rtol=2e-3)
    halved = study.simulate(STIFFNESS | {"r1": 1, "r2": 1}).pressure.mean()
    assert halved == pytest.approx(15 - 1 / np.sum(1 / (15 - np.array(drains))), rel=0.01)
