"""The priors of a person, and the default grid over them."""

import numpy as np
import pytest

from tests.study.studies import BODY, CUFF, free_parameters, load_study
from tests.support import emuinfer_command


def median(keys, name, rate=65):
    study = load_study(f"{BODY}{keys}\n{CUFF}heart_rate = {rate}")
    return np.exp(free_parameters(study)[name].prior_mean)


def test_the_stroke_volume_is_the_measured_one_for_the_sex_age_and_size():
    """A height of 180 cm and a weight of 80 kg make a surface of 2 m²."""
    size = "height = 180\nweight = 80\n"
    assert median(f'{size}sex = "male"\nage = 50', "stroke_volume") == pytest.approx(2 * 46)
    assert median(f'{size}sex = "F"\nage = 70', "stroke_volume") == pytest.approx(2 * 40)
    assert median('sex = "female"', "height") < median("", "height") < median('sex = "m"', "height")
    assert median("", "stroke_volume", rate=120) < 0.8 * median("", "stroke_volume")


@pytest.mark.parametrize("keys", ["age = 25\nweight = 50", 'age = 75\nsex = "male"\nweight = 110'])
@pytest.mark.parametrize("rate", [45, 110])
def test_the_medians_together_make_a_usual_mean_pressure(keys, rate):
    study = load_study(f"{BODY}{keys}\n{CUFF}heart_rate = {rate}")
    medians = {name: np.exp(free.prior_mean) for name, free in free_parameters(study).items()}
    usual = study.inputs.person.typical("mean_pressure")
    assert study.simulate(medians).pressure.mean() == pytest.approx(usual, rel=0.05)


def test_check_shows_what_shapes_a_result():
    load_study(f'{BODY}sex = "female"\nweight = 61\nheight = 160\n{CUFF}')
    printed = emuinfer_command("check", "study.toml").stdout
    for words in ("female", "61 kg", "draining to outflow_pressure", "venous pressure of 5"):
        assert words in printed
    assert "outflow_pressure" not in free_parameters(
        load_study(f"{BODY}{CUFF}[outlets]\npressure = 20")
    )


@pytest.mark.slow
@pytest.mark.parametrize(("age", "rate"), [(25, 45), (60, 75), (80, 120)])
def test_the_default_grid_is_accurate_over_the_priors(age, rate):
    keys = f"{BODY}age = {age}\n{CUFF}heart_rate = {rate}\n"
    usual, fine = load_study(keys), load_study(f"{keys}[solver]\nrefinement = 2")
    space, errors = usual.problem().space, []
    for theta in space.from_prior(np.random.default_rng(age).random((12, len(space)))):
        values = dict(zip(space.names, theta, strict=True))
        found, true = (
            study.simulate(values, at=["aortic_root", "radial"]).pressure for study in (usual, fine)
        )
        errors.append((np.abs(found - true).max(axis=1) / np.ptp(true, axis=1)).max())
    assert np.isfinite(errors).sum() >= 11 and np.nanmax(errors) < 0.01


@pytest.mark.parametrize(
    "values", [{"reverse_volume": 30}, {"ejection_time": 0.08, "peak_time": 0.023}]
)
def test_a_sharp_inflow_fails_with_a_remedy_that_works(values):
    reason = load_study(f"{BODY}age = 62").simulate(values).reason
    assert "too sharp" in reason
    advised = reason.partition("Set ")[2].removesuffix(" under [solver]")
    found, true = (
        load_study(f"{BODY}age = 62\n[solver]\n{keys}").simulate(values).pressure
        for keys in (advised, "refinement = 4")
    )
    assert np.abs(found - true).max() < 0.01 * np.ptp(true)


def test_no_pulse_leaks_through_an_occlusion():
    stenosis = '[[stenosis]]\nvessel = "left_femoral"\nlength = 1.0\nseverity = 0.9999'
    beat = load_study(BODY + stenosis).simulate(at=[("left_femoral", 0.9)])
    assert 0 <= beat.flow.min() < beat.flow.max() < 1e-3
    assert np.ptp(beat.pressure) < 0.01
