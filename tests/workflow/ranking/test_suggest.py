"""Expected information against closed forms and quadrature, and `suggest` on a study."""

import numpy as np
import pytest

import emuinfer
from emuinfer import Candidate, InputError, Parameter, Problem, Signal
from scripts.common import MILD_PRIORS, small_study

NORMAL = [Parameter(name, -9, 9, prior_mean=0.0, prior_sd=1.0) for name in "abc"]


def near(nats):
    return pytest.approx(nats, abs=0.05 + 0.07 * nats)


def rank(subject, target=None, **candidates):
    return emuinfer.suggest(subject, candidates=candidates, target=target, runs_dir=None)


@pytest.mark.parametrize("target", [None, ["a"], ["b", "c"]])
def test_linear_candidates_match_the_closed_form(target):
    rng = np.random.default_rng(0)
    first = rng.normal(size=(4, 3))
    problem = Problem(lambda theta: first @ theta, NORMAL, Signal("y", np.zeros(4), sd=2.0))
    designs = {"weak": (2, 2.0), "middling": (3, 0.3), "dense": (40, 0.05)}
    designs = {name: (rng.normal(size=(rows, 3)), sd) for name, (rows, sd) in designs.items()}
    candidates = {name: Candidate(design.__matmul__, sd) for name, (design, sd) in designs.items()}
    ranking = emuinfer.suggest(  # with as many draws of the posterior as it can use
        problem, candidates=candidates, target=target, min_ess=2000, runs_dir=None
    )
    precision = np.eye(3) + first.T @ first / 4
    rows = ["abc".index(name) for name in target or "abc"]
    block = np.ix_(rows, rows)
    for name, (design, sd) in designs.items():
        before, after = map(np.linalg.inv, (precision, precision + design.T @ design / sd**2))
        exact = 0.5 * np.log(np.linalg.det(before[block]) / np.linalg.det(after[block]))
        worth = ranking.candidates[name]
        assert worth.information == near(exact)
        assert abs(worth.information - exact) < 4 * worth.error < 0.6
        ratios = np.sqrt(after.diagonal() / before.diagonal())
        assert list(worth.sd_ratio.values()) == pytest.approx(ratios, rel=0.1)
    assert list(ranking.candidates) == ["dense", "middling", "weak"]
    if target is None:
        assert exact > 10


def test_huan_and_marzouks_case():
    exact = {0.0: 3.008, 0.2: 3.242, 0.5: 3.171, 1.0: 3.377}
    candidates = {
        str(d): Candidate(lambda t, d=d: t**3 * d**2 + t * np.exp(-abs(0.2 - d)), 0.01)
        for d in exact
    }
    ranking = rank([Parameter("theta", 0, 1)], **candidates)
    assert [ranking.candidates[str(d)].information for d in exact] == pytest.approx(
        [*exact.values()], abs=0.06
    )
    assert list(ranking.candidates) == ["1.0", "0.2", "0.5", "0.0"]


@pytest.mark.parametrize(("target", "exact"), [(None, np.log(2)), ("a", np.log(2)), ("b", 0)])
def test_a_side_is_worth_one_bit_however_precise(target, exact):
    worth = rank(NORMAL, target, side=Candidate(lambda t: t[0] > 0, 1e-4)).candidates["side"]
    assert worth.information == pytest.approx(exact, abs=0.03)
    assert worth.sd_ratio == pytest.approx({"a": (1 - 2 / np.pi) ** 0.5, "b": 1, "c": 1}, abs=0.04)


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda t: np.sin(8 * t[0]), 1.696),
        (lambda t: np.sin(8 * t[0]) + 0.3 * t[1], 0.825),
        (lambda t: t[0] ** 2 + t[1], 0.428),
        (lambda t: t[0] * t[1], 0.335),
    ],
)
def test_a_target_of_a_nonlinear_candidate_is_within_its_error(function, exact):
    """The right values are by quadrature."""
    worth = rank(NORMAL, "a", curve=Candidate(function, 0.1)).candidates["curve"]
    assert abs(worth.information - exact) < 2 * worth.error < 0.2


def test_the_best_pair_is_not_the_two_best_singles():
    ranking = rank(
        NORMAL,
        a=Candidate(lambda t: t[0], 0.01),
        again=Candidate(lambda t: t[0], 0.02),
        b=Candidate(lambda t: t[1], 0.1),
        c=Candidate(lambda t: t[2], 0.3),
    )
    assert list(ranking.candidates)[:2] == ["a", "again"]
    assert (ranking.best_pair.names, ranking.best_triple.names) == (("a", "b"), ("a", "b", "c"))
    assert ranking.best_pair.information == near(0.5 * np.log(10001 * 101))


@pytest.mark.slow
def test_a_pair_can_teach_what_neither_does():
    others = {f"weak{k}": Candidate(lambda t: t[0], 3.0) for k in range(6)}
    total, nuisance = (
        Candidate(lambda t: t[0] + 9 * t[1], 0.05),
        Candidate(lambda t: 9 * t[1], 0.05),
    )
    ranking = rank(NORMAL, "a", total=total, nuisance=nuisance, **others)
    assert (
        set(list(ranking.candidates)[-2:]) == set(ranking.best_pair.names) == {"total", "nuisance"}
    )


def test_correlated_noise_is_allowed_for():
    correlation = 0.9 ** np.abs(np.subtract.outer(*[np.arange(30)] * 2))
    level = Candidate(lambda t: np.full(30, t[0]), 1.0, correlation)
    exact = 0.5 * np.log1p(np.linalg.inv(correlation).sum())
    assert rank(NORMAL, level=level).candidates["level"].information == near(exact)


def test_failures_are_told_and_bad_input_is_refused():
    ranking = rank(NORMAL, root=Candidate(lambda t: t[0] if t[1] < 1 else np.nan, 0.1))
    assert "draws failed" in ranking.warnings[0]
    for words, call in {
        "Unknown target": lambda: rank(NORMAL, "z", a=Candidate(np.sum, 1.0)),
        "Give the candidates": lambda: rank(NORMAL),
        "positive": lambda: Candidate(np.sum, 0.0),
        "positive definite": lambda: Candidate(np.abs, 1.0, np.ones((3, 3))),
        "'a'.*3 values": lambda: rank(NORMAL, a=Candidate(np.abs, [1.0, 2.0])),
        "'a'.*every draw": lambda: rank(NORMAL, a=Candidate(lambda t: t[9], 1.0)),
    }.items():
        with pytest.raises(InputError, match=words):
            call()


def candidate(name, **keys):
    keys = {"name": name, "quantity": "pressure", "sd": 0.3} | keys
    return "[[candidate]]\n" + "".join(f"{key} = {setting!r}\n" for key, setting in keys.items())


def unmeasured(folder, keys):
    small_study(folder, MILD_PRIORS + keys)
    path = folder / "study.toml"
    path.write_text(path.read_text().replace('[pressure]\nfile = "beat.csv"\n', ""))
    return emuinfer.Study.load(path)


def test_a_study_is_ranked_from_its_prior(tmp_path):
    keys = "[states.stiff]\nset = { f = 9e4 }\n[parameters.zero]\nbounds = [-20.0, 20.0]\n"
    keys += candidate("coarse", samples=64) + candidate("fine", samples=1024)
    keys += candidate("white", samples=1024, noise="iid") + candidate("fixed", state="stiff")
    keys += candidate("mean", statistic="mean") + candidate(
        "drift", statistic="mean", offset="zero"
    )
    ranking = emuinfer.suggest(unmeasured(tmp_path, keys), draws=200, out="out")
    nats = {name: worth.information for name, worth in ranking.candidates.items()}
    assert (ranking.basis, ranking.solves) == ("prior", 200)
    assert nats["fine"] == pytest.approx(nats["coarse"], abs=0.1)
    assert nats["white"] > nats["fine"] + 3
    assert nats["drift"] < 0.2 < 1 < nats["mean"]
    assert (
        ranking.candidates["fixed"].sd_ratio["f"] > 0.9 > ranking.candidates["white"].sd_ratio["f"]
    )
    assert (tmp_path / "out" / "figures" / "suggest-pressure.png").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (candidate("a", vessel="99"), "In candidate 'a'"),
        (candidate("a", state="none"), "unknown state"),
        (candidate("a") * 2, "Two candidates"),
        (candidate("a", statistic="max", samples=3), "single value"),
        (candidate("a", file="x.csv"), "'file' in ..candidate"),
        (candidate("a", shift="lag"), "not a single parameter"),
    ],
)
def test_a_bad_candidate_is_refused_when_the_study_is_read(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        small_study(tmp_path, keys)


@pytest.mark.slow
def test_a_finished_inference_is_used_and_every_vessel_is_tried(sample_study, tmp_path):
    study = emuinfer.Study.load(sample_study)
    emuinfer.infer(study, "4d", min_ess=200, seed=3, out="out")
    before = (tmp_path / "out" / "summary.json").read_bytes()
    ranking = emuinfer.suggest(study, "4d", target="c", out="out", runs_dir="unused")
    assert len(ranking.candidates) == 42 and ranking.solves <= 500
    assert not list(tmp_path.glob("unused/*/*.npz"))
    assert (tmp_path / "out" / "summary.json").read_bytes() == before
    assert "What to measure next" in (tmp_path / "out" / "report.html").read_text()
