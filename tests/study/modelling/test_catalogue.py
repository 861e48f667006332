"""The models that a study's keys resolve into, and the studies that are refused."""

import json
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from tests.readers import human
from tests.study.studies import (
    LEFT_FACTOR,
    LEFT_FLOW,
    LOADS,
    MEAN_FLOW,
    STIFFNESS,
    model_table,
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MEAN_FLOW, "'left' is a single value.*Give its sd"),
        (MEAN_FLOW.replace('"2"', '"99"') + "sd = 0.1", "In measurement 'left'.*vessel '99'"),
        (2 * (MEAN_FLOW + "sd = 0.1\n"), "Two measurements are named 'left'"),
        (MEAN_FLOW + "sd = 0.1\nshift = 0.01", "takes no shift"),
        (MEAN_FLOW + 'file = "inflow.csv"', "a file and also a statistic"),
        (LEFT_FLOW + 'file = "inflow.csv"\nshift = "lag"', r"Define it under \[parameters.lag\]"),
        ("[parameters.lag]\nbounds = [0, 1]", "Nothing uses the parameter 'lag'"),
        (LEFT_FACTOR.replace('"2"', '"x"'), "In parameter 'left'.*vessel 'x'"),
        (LEFT_FACTOR.replace('subtree = "2"', 'vessels = ["2"]'), "which is no outlet"),
        (LEFT_FACTOR.replace("0.3", "-1"), "positive bounds"),
        (LEFT_FACTOR + model_table("f", "lft"), "Did you mean 'left'"),
        (LEFT_FACTOR + model_table("left"), "no stiffness"),
        (LEFT_FACTOR + 'prior = "log-normal"', "both prior_mean and prior_sd"),
        (
            '[physics]\nviscosity = "mu"\n[parameters.mu]\nbounds = [-1, 1]\n'
            + model_table("f", "mu"),
            "viscosity may be -1",
        ),
        ("[outlets]\npressure = 20", "mean pressure is only 15"),
        ('[models.5d]\nparameters = ["f"]', "cannot be named '5d'"),
    ],
)
def test_a_meaningless_study_gets_one_message(load_mouse, text, message):
    with pytest.raises(InputError, match=message):
        load_mouse(LOADS + text)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("[states.Drug]\nperiod = 0.7\n[states.drug]\nperiod = 0.6", "would share a folder"),
        ('[models.a]\nparameters = ["f"]\n[models.A]\nparameters = ["c"]', "would share a folder"),
        ('[models.CON]\nparameters = ["f"]', "for a device"),
        ("[states.lpt1]\nperiod = 0.7", "for a device"),
        ('[models.Figures]\nparameters = ["f"]', "own files"),
        ('[models.4D]\nparameters = ["f"]', "built in"),
    ],
)
def test_a_model_or_state_needs_a_name_that_suits_a_folder(keys, cause):
    with pytest.raises(InputError, match=cause):
        human.study(keys=keys)


@pytest.mark.slow
def test_named_models_may_differ_in_physics_and_the_true_one_wins(load_mouse):
    truth = STIFFNESS | {"left": 1.8}
    physics = '[physics]\nwall = "root"\n'
    beat = load_mouse(LOADS + physics + LEFT_FACTOR).simulate(
        truth, at=[("1", 0.0), ("2", 0.5)], points=64
    )
    noise = np.random.default_rng(0).normal(size=(2, 64))
    np.savetxt("p.txt", beat.pressure[0] + 0.05 * noise[0])
    np.savetxt("q.txt", beat.flow[1] + 0.002 * noise[1])
    text = f'{LOADS}{physics}{LEFT_FACTOR}[pressure]\nfile = "p.txt"\n{LEFT_FLOW}file = "q.txt"\n'
    text += '[models.plain]\nparameters = ["f", "r2"]\n' + model_table("f", "left")
    text += '[models.other]\nparameters = ["f", "left"]\nphysics = { wall = "inverse-root" }'
    comparison = emuinfer.compare(load_mouse(text), min_ess=200, out="out")
    result = comparison.models["chosen"]
    assert comparison.converged
    assert comparison.selection.choice == "chosen"
    for name, value in (truth | {"sigma2_pressure": 0.05**2, "sigma2_left": 0.002**2}).items():
        assert abs(result.posterior[name].mean - value) < 3.5 * result.posterior[name].sd
    stored = json.loads(Path("out/summary.json").read_text())["models"]["chosen"]["measurements"]
    assert stored["left"]["rms_error"] == pytest.approx(0.002 * noise[1].std(), rel=0.1)
    emuinfer.sensitivity(load_mouse(text), "chosen", samples=64, training_runs=64, out="out")


def test_the_nominal_model_has_the_studys_keys_and_nothing_free(load_mouse):
    keys = '[physics]\nviscosity = "mu"\n[parameters.mu]\nnominal = 0.03\nbounds = [0.02, 0.05]\n'
    keys += '[models.nominal]\nparameters = ["f", "mu"]\nphysics.wall = "root"\n'
    catalogue = load_mouse(LOADS + keys).catalogue
    nominal = catalogue.nominal
    assert (nominal.free, nominal.fixed) == ((), {"mu": 0.03})
    assert (nominal.flow_model.physics.viscosity, nominal.flow_model.physics.wall) == (
        0.03,
        "inverse-root",
    )
    assert catalogue["nominal"].flow_model.physics.wall == "root"
