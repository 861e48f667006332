"""The solver against other people's solvers."""

import json

import numpy as np
import pytest

from emuinfer import Study


def read_table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.parametrize("index", range(4))
def test_the_mouse_waveforms_match_the_reference(shared, index):
    case = json.loads((shared / "reference/waveforms.json").read_text())[index]
    study = Study.load(shared / f"data/mice/{case['study']}.toml")
    beat = study.simulate(case["parameters"], at=[("1", 0.0), ("21", 1.0)])
    expected = read_table(shared / "reference" / case["file"])
    assert np.abs(beat.pressure[0] - expected["pressure"]).max() < 0.03
    if "outlet_21_flow" in expected.dtype.names:
        assert np.abs(beat.pressure[1] - expected["outlet_21_pressure"]).max() < 0.03
        assert np.abs(beat.flow[1] - expected["outlet_21_flow"]).max() < 0.01 * beat.flow[1].max()


@pytest.mark.parametrize(
    ("case", "vessel"),
    [
        ("carotid", "carotid"),
        ("thoracic", "aorta"),
        ("bifurcation", "aorta"),
        ("bifurcation", "left_iliac"),
    ],
)
def test_the_small_cases_of_boileau_et_al_are_matched(shared, case, vessel):
    folder = shared / "data/boileau" / case
    study = Study.load(folder / "study.toml")
    expected = read_table(folder / f"expected_{vessel}_mid.csv")
    beat = study.simulate(at=[(vessel, 0.5)], points=4096)
    pressure, flow = (
        np.interp(expected["time"], beat.times, signal[0], period=study.describe()["period"])
        for signal in (beat.pressure, beat.flow)
    )
    assert np.sqrt(np.mean((pressure / expected["pressure"] - 1) ** 2)) < 0.005
    assert np.abs(flow - expected["flow"]).max() < 0.01 * expected["flow"].max()


@pytest.mark.parametrize(
    ("name", "centre"),
    [
        ("control_fixed_friction", [68000, 1.99, 0.437, -2.22, 0.153]),
        ("hypoxic_fixed_friction", [172700, 0.85, 0.141, -0.271, 0.11]),
    ],
)
def test_the_log_likelihood_has_no_jump_across_the_posterior(shared, name, centre):
    problem = Study.load(shared / f"data/mice/{name}.toml").problem("5d")
    offsets = np.linspace(-1, 1, 200)
    thetas = centre + np.outer(offsets, [-0.02 * centre[0], 0.004, 0.015, -0.15, 0.025])
    log_likelihood = -512 * np.log(problem.rss(problem.simulator(thetas)))
    roughness = log_likelihood - np.polyval(np.polyfit(offsets, log_likelihood, 6), offsets)
    assert np.abs(np.diff(roughness)).max() < 0.05


def test_the_adan56_benchmark_is_matched(shared):
    expected = json.loads((shared / "reference/adan56.json").read_text())
    study, sites = Study.load(shared / "data/adan56/benchmark.toml"), expected["sites"]
    beat = study.simulate(at=[(name, 0.5) for name in sites], points=4000)
    for site, pressure, flow in zip(sites.values(), beat.pressure, beat.flow, strict=True):
        ratios = np.interp(expected["pressure_times"], beat.times, pressure) / site["pressure"]
        errors = np.interp(expected["flow_times"], beat.times, flow) - site["flow"]
        assert np.sqrt(np.mean((ratios - 1) ** 2)) < 0.005
        assert np.sqrt(np.mean(errors**2)) < 0.01 * max(site["flow"])
