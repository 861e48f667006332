"""Factors of a study's own, and groups of them."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from tests.study.studies import LEFT_FACTOR, LOADS, STIFFNESS, model_table


@pytest.mark.parametrize(("scales", "column"), [("length", 2), ("radius", 3)])
def test_a_factor_is_the_same_as_editing_the_network(load_mouse, scales, column):
    def write(factor):
        rows = [["a", "", 0.5, 0.05], ["b", "a", 0.4, 0.04], ["c", "a", 0.3, 0.03]]
        rows[1][column] *= factor
        loads = ["", "4e4,2e5,5e-7", "5e4,2e5,5e-7"]
        lines = [",".join(map(str, [*row, load])) for row, load in zip(rows, loads, strict=True)]
        Path("network.csv").write_text("\n".join(["name,parent,length,radius,R1,R2,C", *lines]))

    write(1.0)
    tables = (f'[parameters.{name}]\nscales = "{scales}"\nvessels = ["b"]\n' for name in "uv")
    study = load_mouse("".join(tables))
    scaled, plain = (
        study.simulate(STIFFNESS | factors).pressure for factors in ({"u": 1.5, "v": 0.8}, {})
    )
    write(1.2)
    edited = load_mouse("").simulate(STIFFNESS).pressure
    assert np.abs(scaled - edited).max() < 0.05 * np.abs(plain - edited).max()


def test_a_group_has_a_parameter_for_every_member(load_mouse):
    study = load_mouse(LOADS + LEFT_FACTOR + "each = true\n" + model_table("f", "left"))
    assert study.describe()["models"] == {
        "chosen": ["f", *(f"left_{n}" for n in (5, 9, 11, 12, 13))]
    }


@pytest.mark.slow
def test_a_parameter_for_every_vessel_is_drawn_as_a_forest_and_on_the_network(load_mouse):
    beat = load_mouse(LOADS).simulate(STIFFNESS, points=64)
    np.savetxt("p.txt", beat.pressure[0] + 0.3 * np.random.default_rng(0).normal(size=64))
    text = f'{LOADS}[pressure]\nfile = "p.txt"\n{model_table("f", "wall")}'
    text += '[parameters.wall]\nscales = "stiffness"\neach = true\nbounds = [0.3, 3.0]\n'
    text += 'prior = "log-normal"\nprior_mean = 0.0\nprior_sd = 0.1\n'
    result = emuinfer.infer(load_mouse(text), min_ess=20, training_runs=400, out="out")
    assert result.sampler == "hmc"
    assert [prior.group for prior in result.prior.values()].count("wall") == 21
    assert Path("out/figures/chosen-group-wall.pdf").exists()
