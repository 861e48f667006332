"""A table of subjects, each of whose rows fills in one template."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError, Study
from emuinfer.workflow.batches.rows import read_rows
from emuinfer.workflow.cohorts.members import read_members, subjects_to_pool
from tests.study.studies import BODY, record_wrist
from tests.support import emuinfer_command

TEMPLATE = f"""{BODY}age = "{{age}}"
sex = "{{sex}}"
[cuff]
systolic = "{{sbp}}"
diastolic = "{{dbp}}"
heart_rate = "{{hr}}"
[[measurement]]
quantity = "carotid_femoral_speed"
value = "{{pwv}}"
sd = 0.5
"""
HEADER = "id,age,sex,sbp,dbp,hr,pwv"
YOUNG, OLD = "007,30,F,112,70,64,6.1", "old,75,M,158,76,70,12.5"
QUICK = {"method": "emulator", "min_ess": 100, "workers": 1}


def write(*rows, template=TEMPLATE, header=HEADER):
    Path("template.toml").write_text(template)
    Path("people.csv").write_text("\n".join([header, *rows]), "utf-8")
    return Path("template.toml"), Path("people.csv")


def study_of(row, **files):
    (subject,) = read_rows(*write(row, **files)).values()
    return subject.study()


def subjects_table(folder="out"):
    with Path(folder, "subjects.csv").open(encoding="utf-8") as file:
        return {row["subject"]: row for row in csv.DictReader(file)}


def test_a_row_is_the_study_that_it_spells_out():
    spelt = TEMPLATE
    for column, cell in zip(HEADER.split(","), OLD.replace("M", '"M"').split(","), strict=True):
        spelt = spelt.replace(f'"{{{column}}}"', cell)
    Path("old.toml").write_text(spelt)
    identity = Study.load("old.toml").problem().identity()
    assert study_of(OLD).problem().identity() == identity
    european = {"header": "\ufeff" + HEADER.replace(",", ";")}
    assert (
        study_of(OLD.replace(",", ";").replace(".", ","), **european).problem().identity()
        == identity
    )


@pytest.mark.parametrize(
    "header",
    [HEADER.upper(), f"The ageing study\nVisit 1,2024\n\n{HEADER}", f"Who,,,Cuff,,,\n{HEADER}"],
)
def test_the_header_may_have_titles_above_it_and_be_in_another_case(header):
    assert study_of(OLD, header=header).problem().identity() == study_of(OLD).problem().identity()


def test_an_empty_cell_leaves_out_its_key_or_its_measurement():
    def measured(row):
        return [measurement.name for measurement in study_of(row).inputs.measurements]

    assert study_of("a,,,120,80,60,7").inputs.person.age is None
    assert measured("a,50,F,120,80,60,NA") == ["cuff_systolic", "cuff_diastolic"]
    assert measured("a,50,F,,80,60,7") == ["carotid_femoral_speed"]
    assert study_of("a,50,F,,80,60,7").inputs.model.period == 1


def test_a_cell_stays_text_where_it_names_a_file():
    record_wrist()
    Path("wrist.csv").rename("0012")
    template = f'{BODY}[pressure]\nfile = "{{wave}}"\nvessel = "{{site}}"\n'
    assert study_of("a,0012,radial", template=template, header="id,wave,site").inputs.pressure
    with pytest.raises(InputError, match="line 2, column 'wave'"):
        study_of("a,lost.csv,radial", template=template, header="id,wave,site")
    with pytest.raises(InputError, match=r"line 2.*Nothing was measured"):
        study_of("a,,radial", template=template, header="id,wave,site")


@pytest.mark.parametrize(
    ("row", "column"),
    [
        ("a,old,F,120,80,60,7", "age"),
        ("a,7,F,120,80,60,7.5", "age"),
        ("a,50,X,120,80,60,7", "sex"),
        ("a,50,F,1200,80,60,7", "sbp"),
        ("a,50,F,120,80,600,7", "hr"),
        ("a,50,F,120,80,60,700", "pwv"),
        ("a,50,F,120,80,60,7,5", "pwv"),
        ("../a,50,F,120,80,60,7", "id"),
        (",50,F,120,80,60,7", "id"),
        ("Mean,50,,120,80,60,7", "id"),
    ],
)
def test_a_bad_row_is_named_by_its_line_and_column(row, column):
    *_, subject = read_rows(*write(YOUNG, row)).values()
    with pytest.raises(InputError, match=f"people.csv, line 3, column '{column}':"):
        subject.study()


def test_a_fault_of_the_whole_table_stops_it_at_once():
    for files, message in (
        ({"header": HEADER.replace("pwv", "pwv2")}, "names the column 'pwv'.*pwv2"),
        ({"template": f'{BODY}weight = "{{Weight (lb)}}"'}, "in pounds"),
        ({"header": HEADER + ",age"}, "two columns named 'age'"),
        ({"template": BODY}, "names no column"),
    ):
        with pytest.raises(InputError, match=message):
            emuinfer.infer_table(*write(YOUNG, **files), out="out")
    with pytest.raises(InputError, match="Give that table with --subjects"):
        Study.load(write()[0])


def test_a_table_is_checked_whole_before_any_solve():
    files = write("a,50,F,1234,80,60,7", YOUNG, "b,50,F,,80,60,NA", "c,50,F,120,80,60,")
    checked = emuinfer.check_table(*files)
    assert list(checked.errors) == ["a", "b"] and "line 2, column 'sbp'" in checked.errors["a"]
    assert checked.empty_columns == {"007": [], "c": ["pwv"]}
    assert checked.first_study.inputs.person.age == 30

    process = emuinfer_command("check", files[0], "--subjects", files[1])
    assert process.returncode == 2 and "Of 4 rows, 2 cannot be used" in process.stderr
    assert "aged 30" in process.stdout and "'pwv' is empty for c," in process.stdout
    assert checked.errors["a"] in process.stdout


@pytest.mark.slow
def test_a_tables_people_are_pooled_by_their_parameters_draws_and_summed_up_briefly():
    ages = range(30, 90, 10)
    rows = [f"p{age},{age},F,{100 + age // 2},78,66,{3 + age / 10}" for age in ages]
    rows[2] = rows[2].rpartition(",")[0] + ","
    template, people = write(*rows)
    batch = emuinfer.infer_table(template, people, out="out", **QUICK)
    assert [row["empty_columns"] for row in subjects_table().values()] == [
        "",
        "",
        "pwv",
        "",
        "",
        "",
    ]
    assert "'pwv' is empty for p50" in str(batch)

    # The stroke volume is a parameter, and also a derived quantity with fewer draws.
    names = ["wall_stiffness", "stroke_volume"]
    subjects = subjects_to_pool(read_members("out", {}, None), names)
    for name in names:
        assert np.array_equal(subjects["p30"].draws[name], batch["p30"].draws[name].ravel())
    pooled = emuinfer.cohort("out", pool=names[0], covariates=people, covariate=["age"])
    assert pooled.population["wall_stiffness"].slopes["age"].lower > 0

    printed = str(emuinfer.cohort("out"))
    assert "The subjects' medians" in printed and "p40 against p30" not in printed


@pytest.mark.slow
def test_a_table_goes_in_and_comes_out_and_resumes():
    rows = [YOUNG, "secret,50,F,1234,80,60,7", OLD, YOUNG]
    batch = emuinfer.infer_table(*write(*rows), out="out", **QUICK)
    table = subjects_table()
    assert [row["verdict"] for row in table.values()] == ["warning", "bad", "warning", "bad"]
    assert list(table)[:3] == ["007", "secret", "old"]
    for name, systolic, speed in (("007", 112, 6.1), ("old", 158, 12.5)):
        for quantity, measured in (
            ("brachial_systolic_pressure", systolic),
            ("carotid_femoral_speed", speed),
        ):
            lower, upper = (float(table[name][f"{quantity}_{end}"]) for end in ("lower", "upper"))
            assert lower < measured < upper < 1.5 * lower
        assert float(table[name]["stroke_volume"]) == batch[name].derived["stroke_volume"].median
    assert "1234" in batch.errors["secret"] and "line 3, column 'sbp'" in table["secret"]["why"]
    assert "is 1234" not in Path("out/batch.json").read_text() + Path("out/report.html").read_text(
        "utf-8"
    )
    assert not Path("out/old/report.html").exists()

    rows[1] = "secret,50,F,123,80,60,7"
    again = emuinfer.infer_table(*write(*rows[:3]), out="out", **QUICK)
    assert [outcome.solves > 0 for outcome in again.subjects.values()] == [False, True, False]
    assert subjects_table()["old"] == table["old"]
    assert list(emuinfer.cohort("out").subjects) == ["007", "secret", "old"]
    assert emuinfer_command("report", "out/old").returncode == 0


@pytest.mark.slow
def test_the_command_gives_exact_rows_with_reports_that_agree_with_the_quick_ones():
    template, people = write(YOUNG, OLD)
    process = emuinfer_command(
        "infer", template, "--subjects", people, "--out", "out", "--reports", "--min-ess", 400
    )
    assert process.returncode == 0 and Path("out/old/report.html").exists()
    emuinfer.infer_table(template, people, out="quick", **QUICK | {"min_ess": 400})
    for name, row in subjects_table().items():
        assert row["verdict"] == "good"
        for quantity, exact in json.loads(Path(f"out/{name}/summary.json").read_text())["models"][
            "person"
        ]["derived"].items():
            quick = float(subjects_table("quick")[name][quantity])
            assert abs(quick - exact["median"]) < 0.4 * exact["sd"], quantity


@pytest.mark.slow
def test_a_table_runs_on_a_cluster_as_it_does_here():
    from distributed import Client

    files = write(YOUNG, "bad,50,F,1234,80,60,7", OLD)
    emuinfer.infer_table(*files, out="here", **QUICK)
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        emuinfer.infer_table(*files, out="out", scheduler=client, **QUICK)
    assert subjects_table() == subjects_table("here")
