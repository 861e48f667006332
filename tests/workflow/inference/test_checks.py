"""The checks of a fit: a good verdict means that the result can be believed."""

import logging

import numpy as np
import pytest

import emuinfer
from emuinfer import Parameter, Problem, Signal, Study
from emuinfer.assessment.misfit import relative_misfit
from emuinfer.assessment.residuals import find_outliers
from emuinfer.inference.sampling import runner
from tests.support import TIMES, decay, decay_problem

PHASES = np.arange(100) / 100
NOISE = np.random.default_rng(0).normal(size=100)
QUICK = {"noise": "auto", "min_ess": 100, "runs_dir": None}


def pulse(phases):
    return np.exp(2 * np.sin(2 * np.pi * phases))


def conclusion(result):
    """Return the headline and the warnings that a result shows first."""
    return result._contents()[0]


def beside_a_good_signal(values):
    signals = [
        Signal("good", pulse(PHASES) + 0.01 * NOISE, PHASES, period=1),
        Signal("other", values + 0.02 * NOISE[::-1], PHASES, period=1),
    ]
    return Problem(lambda x: [x * pulse(PHASES)] * 2, [Parameter("a", 0, 5)], signals)


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        (pulse(PHASES + 0.1), "shift of about 0.1,"),
        (pulse(PHASES) - 2, "level is off by -2"),
        (0.5 * pulse(PHASES), "0.5 times the model's"),
        (pulse(2 * PHASES), "free more parameters"),
    ],
    ids=["shift", "offset", "scale", "other"],
)
def test_a_missed_signal_is_named_with_its_remedy(values, remedy):
    result = emuinfer.infer(beside_a_good_signal(values), out="out", **QUICK)
    assert not result.fits
    assert not emuinfer.load("out").fits
    assert result.verdict == "warning"
    assert "misses other." in conclusion(result).headline
    assert remedy in conclusion(result).warnings[0]


def test_a_good_fit_is_good_and_a_small_shift_is_only_told():
    result = emuinfer.infer(beside_a_good_signal(pulse(PHASES)), **QUICK)
    assert (result.fits, result.warnings, result.verdict) == (True, [], "good")
    result = emuinfer.infer(beside_a_good_signal(pulse(PHASES - 0.02)), **QUICK)
    assert result.fits
    assert "shift of about -0.02," in result.warnings[0]


def test_a_miss_is_told_once_and_before_any_sampling(monkeypatch, caplog):
    logs_at_sampling, advance = [], runner.advance_all

    def record_log_and_advance(*arguments):
        logs_at_sampling.append(caplog.text)
        return advance(*arguments)

    monkeypatch.setattr(runner, "advance_all", record_log_and_advance)
    with caplog.at_level(logging.WARNING):
        emuinfer.infer(beside_a_good_signal(pulse(PHASES + 0.1)), **QUICK)
    assert (
        logs_at_sampling[0].count("The model misses 'other'")
        == caplog.text.count("The model misses")
        == 1
    )


@pytest.mark.parametrize("size", [8, 20, 100])
def test_white_noise_is_neither_a_misfit_nor_wild(size):
    rows = np.random.default_rng(size).normal(size=(1000, size))
    assert np.mean([relative_misfit(row, row) > 0.5 for row in rows]) < 0.005
    assert np.mean([find_outliers(row).size > 0 for row in rows]) < 0.005
    assert np.mean([relative_misfit(row, 0.1 * row + 2) > 0.5 for row in rows]) == 1


@pytest.mark.parametrize("place", [0, 17])
def test_an_outlier_is_told_and_the_remedy_cures_it(place):
    clean = decay([3, 0.9, 0.5]) + 0.1 * NOISE[:40]
    values, space = clean + 3 * (np.arange(40) == place), decay_problem().space
    result = emuinfer.infer(Problem(decay, space, values, times=TIMES), **QUICK)
    assert result.verdict != "good"
    assert f"outliers (at time {TIMES[place]:.4g}" in result.warnings[-1]
    cured = emuinfer.infer(Problem(decay, space, values), noise="student-t", min_ess=100)
    assert cured.verdict == "good"
    assert abs(cured.posterior["rate"].mean - 0.9) < 3 * cured.posterior["rate"].sd < 0.3


def test_auto_assumes_independence_only_where_the_data_show_it():
    def chosen(size):
        values = np.random.default_rng(1).normal(size=size)
        problem = Problem(lambda x: x * np.ones(size), [Parameter("a", -3, 3)], Signal("y", values))
        return emuinfer.infer(problem, **QUICK).noise

    assert (chosen(20), chosen(400)) == ("correlated", "iid")


def test_a_memory_longer_than_a_short_record_is_told():
    def warnings(memory):
        times = TIMES[::2]
        root = np.linalg.cholesky(np.exp(-np.abs(times[:, None] - times) / memory))
        signal = Signal("y", decay([3, 0.9, 0.5])[::2] + 0.3 * root @ NOISE[:20], times, sd=0.3)
        problem = Problem(lambda theta: decay(theta)[::2], decay_problem().space, signal)
        return " ".join(emuinfer.infer(problem, **QUICK).warnings)

    assert "The memory of the noise in 'y' presses on its limit" in warnings(40)
    assert "memory" not in warnings(0.3)


def test_what_only_fills_its_prior_is_marked():
    parameters = [
        *decay_problem().space,
        Parameter("idle", 0, 1),
        Parameter("other", 1, 9, log=True),
    ]
    result = emuinfer.infer(Problem(decay, parameters, decay_problem().observations), min_ess=200)
    assert result.prior_led == dict.fromkeys(["idle", "other"], "higher or lower")
    assert [finding.about for finding in result.findings] == ["idle", "other"]
    assert result.posterior["idle"].data_share < 0.2 < 0.9 < result.posterior["rate"].data_share


def area_study(folder, sample_study, velocity_factor=1.0, keys=""):
    """Return the sample mouse, with an area and a velocity measured in place of its pressure."""
    study = Study.load(sample_study)
    beat = study.simulate({"f": 8e4, "r1": 0, "r2": 0, "c": 0}, at=[("1", 0.5)], points=64)
    noise = 1 + 0.002 * NOISE[:64]
    columns = (
        beat.times,
        beat.area[0] * noise,
        velocity_factor * beat.flow[0] / beat.area[0] * noise,
    )
    np.savetxt(
        folder / "mri.csv", np.transpose(columns), delimiter=",", comments="",
        header="time (s),area (cm2),velocity (cm/s)",
    )  # fmt: skip
    site = 'vessel = "1"\nposition = 0.5\nfile = "mri.csv"\n'
    inputs, home = study.inputs, sample_study.parent
    (folder / "mri.toml").write_text(
        f"[network]\nfile = '{home / inputs.keys.network.file}'\n"
        f"[inflow]\nfile = '{home / inputs.keys.inflow.file}'\nperiod = 0.11\n"
        f"[windkessel]\ntime_constant = 0.13\n{keys or 'mean_pressure = 16'}\n"
        f'[[measurement]]\nquantity = "area"\n{site}[[measurement]]\nquantity = "velocity"\n{site}'
    )
    return Study.load(folder / "mri.toml")


def test_flows_that_come_as_area_and_velocity_must_add_up(tmp_path, sample_study):
    assert not any("add up" in note for note in area_study(tmp_path, sample_study).inputs.notes)
    assert "cannot add up" in area_study(tmp_path, sample_study, 0.5).inputs.notes[-1]


@pytest.mark.slow
def test_a_pressure_that_nothing_fixes_or_that_is_far_from_the_stated(tmp_path, sample_study):
    near = emuinfer.infer(area_study(tmp_path, sample_study), "4d", **QUICK)
    assert "No measurement fixes the level" in near.warnings[-1]
    assert near.verdict == "good", near.warnings
    far = emuinfer.infer(
        area_study(tmp_path, sample_study, keys="mean_pressure = 8"), "4d", **QUICK
    )
    assert "far from the stated 8" in conclusion(far).warnings[0]
    assert far.verdict == "warning"


@pytest.mark.slow
@pytest.mark.parametrize("person", ["p01", "p13"])
def test_correlated_noise_keeps_a_real_beat(shared, person, tmp_path):
    """The least RSS is taken without the steep tapers that the prior rules out."""
    path, bounded = shared / f"data/patients/{person}/study.toml", tmp_path / "bounded.toml"
    result = emuinfer.infer(Study.load(path), "5d", min_ess=200)
    text = path.read_text().replace('file = "', f'file = "{path.parent.as_posix()}/')
    bounded.write_text(text + "[parameters.xi]\nbounds = [-1.0, 0.5]\n")
    least = emuinfer.optimize(Study.load(bounded), "5d", noise="iid")["rss"]
    assert (result.noise, result.fits) == ("correlated", True)
    assert np.square(result.bands["median"] - result.bands["observed"]).sum() < 1.5**2 * least


@pytest.mark.slow
def test_the_advised_shift_cures_an_early_pressure(shared, tmp_path):
    folder = shared / "cases/files/small_phase_error"
    result = emuinfer.infer(Study.load(folder / "study.toml"), "4d", **QUICK)
    shift = float(" ".join(result.warnings).partition("shift of about ")[2].partition(",")[0])
    text = (folder / "study.toml").read_text().replace('file = "', f'file = "{folder.as_posix()}/')
    (tmp_path / "cured.toml").write_text(f"{text}shift = {shift}\n")
    cured = emuinfer.infer(Study.load(tmp_path / "cured.toml"), "4d", **QUICK)
    assert (result.fits, cured.fits) == (False, True)
    assert shift == pytest.approx(0.06, abs=0.006)
    assert cured.posterior["f"].median == pytest.approx(4e5, rel=0.15)
