"""The sample studies of people give back what they were made with."""

import json
from pathlib import Path

import pytest

import emuinfer
from emuinfer import Study
from tests.support import emuinfer_command


@pytest.mark.slow
def test_the_sample_lung_gives_back_its_resistance():
    assert emuinfer_command("init", "lung", "--example", "lung").returncode == 0
    study = Study.load("lung/study.toml")
    result = emuinfer.infer(study, min_ess=100, out="out")
    derived = json.loads(Path("out/summary.json").read_text("utf-8"))["models"]["person"]["derived"]
    assert result.verdict == "good"
    assert (
        derived["vascular_resistance"]["lower"]
        < 0.45
        < derived["vascular_resistance"]["upper"]
        < 0.6
    )
    assert derived["stroke_volume"]["lower"] < 55 < derived["stroke_volume"]["upper"]
    assert "flow_main_pulmonary" in emuinfer.suggest(study, out="out").candidates
