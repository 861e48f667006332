"""Pooling the subjects of a batch into a population."""

import json
import shutil
from pathlib import Path

import pytest

import emuinfer
from emuinfer import InputError
from tests.support import lines_labelled


def test_pooling_on_a_table_of_covariates(batch_of_levels):
    folders = [batch_of_levels.out / f"s{k}" for k in range(8)]
    rows = "".join(f"s{k};{'yes' if k % 2 else 'no'};{k},5\n" for k in reversed(range(12)))
    Path("c.csv").write_text(f"Our cohort\nsubject;treated;age\n{rows}")
    cohort = emuinfer.cohort(
        folders, pool=["level"], covariates="c.csv", covariate=["treated"], out="c"
    )
    population = cohort.population["level"]
    assert (population.mean.mean, population.slopes["treated"].mean) == pytest.approx(
        (1.0, 2.0), abs=0.1
    )
    assert cohort.pooled["s2"]["level"].mean > cohort.unpooled["s2"]["level"].mean + 0.05
    assert "It rises with treated" in Path("c/report.html").read_text()
    by_rank, by_covariate = cohort.plot("population-level").axes
    assert (by_rank.get_ylabel(), by_covariate.get_xlabel()) == ("level", "treated")
    for label, estimates in (("pooled", cohort.pooled), ("on its own", cohort.unpooled)):
        (points,) = lines_labelled(by_covariate, label)
        assert points[:, 1].tolist() == [estimates[f"s{k}"]["level"].median for k in range(8)]
        assert points[:, 0].round().tolist() == [0, 1] * 4
    grouped = emuinfer.cohort(groups={"a": folders[::2], "b": folders[1::2]}, pool="level")
    assert grouped.population["level"].slopes["b"].mean == pytest.approx(2.0, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pool": ["levl"]}, "Did you mean 'level'"),
        ({"covariates": {"s0": {"age": 1}}}, "for pooling"),
        ({"pool": "level", "covariates": {"s0": {"age": 1}}}, "s1 has no age"),
        ({"pool": "level", "covariates": {f"s{k}": {"age": 1} for k in range(8)}}, "do not vary"),
        ({"pool": "level", "priors": {"level": {"sd": 3}}}, "frozen scipy"),
    ],
)
def test_what_cannot_be_pooled_is_refused(batch_of_levels, options, message):
    with pytest.raises(InputError, match=message):
        emuinfer.cohort([batch_of_levels.out / f"s{k}" for k in range(8)], **options)


def test_an_earlier_result_is_told_what_it_lacks(batch_of_levels):
    for name in ("s0", "s1"):
        shutil.copytree(batch_of_levels.out / name, name)
    summary = json.loads(Path("s0/summary.json").read_text())
    summary["format"] = 1
    del summary["models"]["model"]["own_priors"]
    Path("s0/summary.json").write_text(json.dumps(summary))
    with pytest.raises(InputError, match="lacks the density and the bounds"):
        emuinfer.cohort(["s0", "s1"], pool="level")
