"""The main job on the measured mice."""

import json

import pytest

import emuinfer
from emuinfer import Study


@pytest.mark.parametrize("name", ["control_fixed_friction", "hypoxic_fixed_friction"])
@pytest.mark.slow
def test_the_reference_posteriors(shared, name):
    references = json.loads((shared / "reference/posteriors.json").read_text())
    comparison = emuinfer.compare(Study.load(shared / f"data/mice/{name}.toml"), seed=1)
    assert comparison.converged
    assert comparison.selection.choice == "5d"
    for model, result in comparison.models.items():
        reference = references[f"{name}/{model}"]
        assert result.mle["rss"] == pytest.approx(reference["mle"]["rss"], rel=0.01)
        for parameter, expected in reference["posterior"].items():
            assert result.posterior[parameter].mean == pytest.approx(
                expected["mean"], abs=expected["sd"]
            )
            assert result.posterior[parameter].sd == pytest.approx(expected["sd"], rel=0.2)
        for criterion, expected in reference["criteria"].items():
            assert getattr(result.criteria, criterion) == pytest.approx(expected, abs=12)
        on_edge = reference["mle"]["r1"] == 2
        assert any("r1 presses on its upper bound" in text for text in result.warnings) == on_edge
    assert comparison.models["4d"].prior_led == {}


@pytest.mark.parametrize("name", ["control", "hypoxic"])
@pytest.mark.slow
def test_the_default_physics_converges(shared, name):
    assert emuinfer.compare(Study.load(shared / f"data/mice/{name}.toml"), min_ess=400).converged


@pytest.mark.slow
def test_the_113_vessel_tree(shared):
    tree = shared / "data/wild/mouse_113/connectivity.txt"
    study = Study.load(shared / "data/mice/control.toml", network=tree)
    assert (study.describe()["vessels"], study.describe()["outlets"]) == (113, 57)
    assert emuinfer.infer(study, "4d", min_ess=100).converged
