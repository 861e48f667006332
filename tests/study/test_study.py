"""A whole study: its description, and the posterior that it leads to."""

import json
from pathlib import Path

import numpy as np
import pytest
from pydantic import TypeAdapter

import emuinfer
from emuinfer import Study
from emuinfer.machinery.plain_data import plain
from emuinfer.study.description import describe_subject
from emuinfer.study.description_types import StudyDescription, SubjectDescription
from tests.study.studies import (
    BODY,
    CUFF,
    WRIST,
    load_study,
    record_wrist,
)


@pytest.mark.slow
def test_a_human_artery_is_inferred_with_the_default_bounds():
    times = np.arange(200) / 200
    inflow = 4 + 12 * np.sin(np.pi * np.minimum(times / 0.35, 1)) ** 2
    np.savetxt("q.txt", np.column_stack([times, inflow]))
    Path("n.csv").write_text(
        "name,parent,length,radius,stiffness,R1,R2,C\na,,12,0.3,2e6,2500,18000,1.8e-5"
    )
    keys = '[network]\nfile = "n.csv"\n[inflow]\nfile = "q.txt"\n[physics]\nwall = "root"\n'
    Path("s.toml").write_text(keys)
    truth = {"f": 1.5e6, "r1": 0.3, "r2": -0.2, "c": 0.4}
    beat = Study.load("s.toml").simulate(truth, points=200)
    np.savetxt("p.txt", beat.pressure[0] + np.random.default_rng(0).normal(0, 0.3, 200))
    result = emuinfer.infer(Study.load("s.toml", pressure="p.txt"), "4d", min_ess=200)
    assert result.converged
    for name, value in truth.items():
        assert abs(result.posterior[name].mean - value) < 3.5 * result.posterior[name].sd
    derived = {name: values["mean"] for name, values in result.derived.items()}
    assert derived["systolic_pressure"] == pytest.approx(beat.pressure.max(), abs=0.3)
    assert derived["total_resistance"] == pytest.approx(
        beat.pressure.mean() / inflow.mean(), rel=0.002
    )
    modulus = (4 / 3 * result.posterior["f"].mean + beat.pressure.mean() * 1333.22) / 2
    assert derived["pulse_wave_speed"] == pytest.approx(np.sqrt(modulus / 1.055) / 100, rel=0.03)
    compliance = 0.8 * 1.8e-5 + 12 * beat.area.mean() / modulus
    assert derived["total_compliance"] == pytest.approx(1333.22 * compliance, rel=0.05)


@pytest.mark.slow
def test_the_in_vitro_network_matches_its_reference(shared):
    reference = json.loads((shared / "reference/in_vitro_37.json").read_text())
    study = Study.load(shared / "data" / reference["study"])
    result = emuinfer.infer(study, noise="iid", min_ess=200)
    assert result.converged
    for name, value in reference["mle"].items():
        assert result.mle[name] == pytest.approx(value, rel=0.01)
    problem, reference_errors = study.problem(), list(reference["rms_error_at_mle"].values())
    residual = problem.simulator([list(reference["mle"].values())])[0] - problem.observations
    at_reference = [np.sqrt(np.mean(residual[part] ** 2)) for part in problem.slices]
    np.testing.assert_allclose(at_reference, reference_errors, rtol=0.01)
    at_our_fit = [fit["rms_error"] for fit in result.measurements.values()]
    assert (
        np.log(np.divide(at_our_fit, at_reference)) @ [signal.size for signal in problem.signals]
        <= 0
    )


@pytest.mark.parametrize("driver", ["inflow.heart_rate = 70\n", "heart.heart_rate = 70\n"])
def test_a_description_has_exactly_its_declared_types(driver):
    record_wrist()
    stenosis = '[[stenosis]]\nvessel = "left_femoral"\nlength = 2\nseverity = "narrowing"\n'
    state = "[parameters.narrowing]\nbounds = [0, 0.9]\n[states.stent]\nset = { narrowing = 0 }\n"
    study = load_study(driver + BODY + CUFF + WRIST + stenosis + state)
    descriptions = {
        StudyDescription: study.describe(),
        SubjectDescription: plain(describe_subject(study.inputs, study.catalogue, ["person"])),
    }
    for declared_type, description in descriptions.items():
        checked = TypeAdapter(declared_type).validate_json(json.dumps(description), strict=True)
        assert plain(checked) == description
