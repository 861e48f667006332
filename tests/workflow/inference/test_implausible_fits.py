"""A fit that a physiologist would not believe is not good, alone or in what is built on it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import Candidate, Finding, InputError, Study
from emuinfer.report.media import page
from emuinfer.workflow.inference.selection import choose_model
from tests.readers import human
from tests.support import finding_codes

TIMES = np.arange(80) / 100
FLOW = 2 + human.flow(TIMES / 0.8 + 0.05)
NOISE = np.random.default_rng(0).normal(size=TIMES.size)
QUICK = {"min_ess": 100, "runs_dir": None}
TUBE = """
network.file = "net.csv"
inflow.file = "beat.csv"
physics.wall = "root"
parameters.tone = { scales = "resistance", bounds = [0.05, 4] }
"""
MEASURED = 'pressure.file = "beat.csv"\n'
TONE = 'models.m.parameters = ["tone"]\n'


def load_tube(keys, name="s"):
    Path(f"{name}.toml").write_text(TUBE + keys)
    return Study.load(f"{name}.toml")


def write_beat(pressure, name="beat.csv"):
    human.write(name, TIMES, FLOW, pressure, header="time (s),flow (ml/s),pressure (mmHg)")


@pytest.fixture(autouse=True)
def pressure(_in_empty_folder, monkeypatch):
    """Write a tube and its beat, and return the pressure."""
    monkeypatch.setattr(page, "_draw", lambda sections: {})
    Path("net.csv").write_text(
        "name,parent,length,radius,stiffness,R1,R2,C\ntube,,30,1.2,8e5,100,1500,9e-4"
    )
    write_beat(0 * FLOW)
    measured = load_tube("").simulate(points=TIMES.size).pressure[0] + 0.3 * NOISE
    write_beat(measured)
    return measured


def test_a_ventricle_is_not_taken_for_an_artery():
    keys = (
        'pressure.file = "beat.csv"\nnoise.model = "auto"\nmodels.m.parameters = ["f", "tone", "c"]'
    )
    assert emuinfer.infer(load_tube(keys), **QUICK).verdict == "good"
    write_beat(3 + 6 * TIMES + 90 * np.exp(-(((TIMES - 0.17) / 0.15) ** 4)))
    result = emuinfer.infer(load_tube(keys), **QUICK)
    (finding,) = (finding for finding in result.findings if finding.code == "not-arterial")
    assert (finding.level, finding.about) == ("warning", "pressure")
    assert "ventricle" in finding.text


@pytest.mark.parametrize("file", ["beat.csv", "apart.csv"])
def test_a_shift_is_advised_and_believed_only_between_two_clocks(pressure, file):
    write_beat(np.roll(pressure, 32), file)
    keys, is_apart = f'{TONE}pressure.file = "{file}"\n', file == "apart.csv"
    study = load_tube(keys)
    plain = emuinfer.infer(study, **QUICK)
    assert "misfit" in finding_codes(plain)
    assert ("shift" in " ".join([*study.inputs.notes, *plain.warnings])) == is_apart
    shifted = emuinfer.infer(load_tube(f"{keys}pressure.shift = -0.32"), **QUICK)
    assert shifted.fits
    assert finding_codes(shifted) == (set() if is_apart else {"implausible-lag"})


def test_an_inferred_lag_is_judged_too(pressure):
    keys = 'pressure = { file = "beat.csv", shift = "lag" }\nmodels.m.parameters = ["lag"]\n'
    for samples, verdict in ((2, "good"), (32, "warning")):
        write_beat(np.roll(pressure, samples))
        result = emuinfer.infer(load_tube(f"{keys}parameters.lag.bounds = [-0.4, 0.1]"), **QUICK)
        assert result.posterior["lag"].median == pytest.approx(-samples / 100, abs=0.005)
        assert result.verdict == verdict


def test_a_pressure_at_the_inlet_fixes_the_level_and_the_rest_is_prior_led():
    single = (
        f'[[measurement]]\nquantity = "flow"\nstatistic = "mean"\nvalue = {FLOW.mean()}\nsd = 2\n'
    )
    keys = f'models.m.parameters = ["tone", "c"]\n{single}'
    assert "free-level" in finding_codes(emuinfer.infer(load_tube(keys), **QUICK))
    inlet = '[[inlet]]\nvessel = "tube"\nquantity = "pressure"\nfile = "beat.csv"'
    Path("p.toml").write_text(TUBE.replace('inflow.file = "beat.csv"', "") + keys + inlet)
    result = emuinfer.infer(Study.load("p.toml"), min_ess=400, runs_dir=None)
    assert (result.verdict, finding_codes(result)) == ("good", {"prior-led"})
    assert {"c", "total_compliance"} <= {*result.prior_led}
    assert not {"tone", "total_resistance", "mean_pressure"} & {*result.prior_led}


@pytest.mark.parametrize(("bound", "marks"), [(0.3, {"c": "lower"}), (-3, {})])
def test_a_bound_is_told_in_physical_words_wherever_the_number_is_shown(bound, marks):
    keys = f'{MEASURED}parameters.c.bounds = [{bound}, 2]\nmodels.m.parameters = ["c"]'
    result = emuinfer.infer(load_tube(keys), noise="correlated", out="a", **QUICK)
    assert result.verdict == "good"
    assert marks.items() <= result.prior_led.items() == emuinfer.load("a").prior_led.items()
    words = [finding.text for finding in result.findings if finding.about == "total_compliance"]
    assert len(words) == len(marks)
    assert all("total compliance may be higher" in text for text in words)
    emuinfer.infer(load_tube(keys), noise="correlated", out="b", seed=1, **QUICK)
    for text in (repr(result), repr(emuinfer.cohort(["a", "b"]))):
        rows = [line for line in text.splitlines() if line.strip().startswith("total compliance")]
        assert rows
        assert all(("may be higher" in row) == bool(marks) for row in rows)


def test_a_prediction_says_what_it_holds_fixed_on_the_first_screen():
    states = "states = { drug.set.tone = 1.3, fast.period = 0.6, seen.set.f = 8e5 }\n"
    seen = '[[measurement]]\nquantity = "pressure"\nfile = "beat.csv"\nstate = "seen"'
    result = emuinfer.infer(
        load_tube(f'{TONE}pressure.file = "beat.csv"\n{states}{seen}'), out="a", **QUICK
    )
    held = {
        finding.about: finding.text for finding in result.findings if finding.code == "held-fixed"
    }
    assert (result.verdict, [*held]) == ("good", ["drug", "fast"])
    assert "the heart rate" in held["drug"] and "the heart rate" not in held["fast"]
    assert "resistance" in held["fast"] and "resistance" not in held["drug"]
    first_screen = Path("a/report.html").read_text("utf-8").partition("<figure>")[0]
    assert first_screen.index("systolic pressure") < first_screen.index("holds fixed the inflow")


def area_study(name, tone):
    """Return a study that measures only an area, which a high tone and pressure explain."""
    area = load_tube("").simulate({"tone": tone}, points=TIMES.size).area[0] + 0.002 * NOISE
    human.write(f"{name}.csv", TIMES, area, header="time (s),area (cm2)")
    return load_tube(f'{TONE}[[measurement]]\nquantity = "area"\nfile = "{name}.csv"', name)


def test_whatever_rests_on_an_implausible_fit_says_so():
    studies = {name: area_study(name, tone) for name, tone in {"a": 1, "b": 1.1, "c": 3}.items()}
    batch = emuinfer.infer_many(studies, out="all", workers=1, **QUICK)
    grave = [(finding.code, finding.about) for finding in batch.findings if finding.level != "note"]
    assert (batch.verdict, grave) == ("warning", [("implausible-pressure", "c")])
    assert batch.subjects["c"]["text"].startswith("Converged, but")
    assert batch.subjects["c"]["verdict"] == "warning"
    folders = [f"all/{name}" for name in "abc"]
    assert emuinfer.cohort(folders, out="cohort").verdict == "warning"
    assert json.loads(Path("cohort/cohort.json").read_text())["verdict"] == "warning"
    rest = emuinfer.cohort(folders, skip_troubled=True)
    assert ([*rest.subjects], rest.verdict) == (["a", "b"], "good")
    with pytest.raises(InputError, match="Without c, too few"):
        emuinfer.cohort(folders[1:], skip_troubled=True)
    options = {"candidates": {"next": Candidate(lambda x: x, sd=0.001)}, "draws": 100, **QUICK}
    for name, verdict in (("a", "good"), ("c", "warning")):
        assert emuinfer.suggest(studies[name], out=f"all/{name}", **options).verdict == verdict


@pytest.mark.slow
def test_a_validation_passes_on_what_it_validated():
    validation = emuinfer.validate(area_study("c", 3), **QUICK)
    assert (validation.passed, validation.verdict) == (True, "warning")
    assert "implausible-pressure" in finding_codes(validation)


def test_an_implausible_model_is_never_chosen():
    keys = f'{MEASURED}{TONE}models.off = {{ parameters = ["f"], physics.viscosity = 0.9 }}'
    results = emuinfer.compare(load_tube(keys), noise="correlated", seed=1, **QUICK).models
    assert choose_model(results).choice == "m"
    implausible = [Finding.of("implausible-pressure", "")]
    selection = choose_model(results | {"m": replace(results["m"], findings=implausible)})
    assert selection.choice is None
    assert "implausible-pressure" in finding_codes(selection)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "wanted", "unwanted"),
    [
        ("compliance_set_by_bound/study", "4d", "prior-led", "misfit"),
        ("ventricle_as_artery/study", "m", "not-arterial", "not-converged"),
        ("half_a_beat_of_lag/study", "m", "implausible-lag", "not-converged"),
        ("pressure_inlet_note/study", "4d", "prior-led", "free-level"),
        ("cuff_search_never_ends/study", "5d", "prior-led", "misfit"),
    ],
)
def test_reported_studies(shared, name, model, wanted, unwanted):
    study = Study.load(shared / f"cases/files/{name}.toml")
    codes = finding_codes(emuinfer.infer(study, model, min_ess=200, runs_dir=None))
    assert wanted in codes
    assert unwanted not in codes
