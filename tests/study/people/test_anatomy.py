"""The arteries of the human presets."""

import numpy as np
import pytest

import emuinfer
from emuinfer.haemodynamics.ejection import EJECTION_KEYS
from tests.study.studies import BODY, LUNG, load_study


@pytest.mark.parametrize("age", [25, 35, 45, 55, 65, 75])
def test_the_preset_is_another_solvers_typical_person(shared, age):
    path = shared / f"data/virtual_people/typical_{age}.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)

    def errors(age):
        study = load_study(f"{BODY}age = {age}\n[inflow]\nfile = '{path}'\n")
        beat = study.simulate(at=["aortic_root", "carotid", "brachial", "femoral"], points=1000)
        period = beat.times[1] * 1000
        simulated = [
            np.interp(table[:, 0], beat.times, pressure, period=period)
            for pressure in beat.pressure
        ]
        return np.sqrt(np.square(simulated - table[:, 2:].T).mean(axis=1))

    assert errors(age).max() < 2 < errors(age + 30 if age < 50 else age - 30).max()


def test_the_pulse_grows_towards_the_wrist_and_less_so_with_age():
    def amplification(age):
        pulses = np.ptp(
            load_study(f"{BODY}age = {age}").simulate(at=["aortic_root", "radial"]).pressure, axis=1
        )
        return pulses[1] / pulses[0]

    assert 1.0 < amplification(75) < 1.4 < amplification(25) < 2.0


def test_a_taller_person_has_longer_arteries_and_the_same_pressure():
    short, tall = (load_study(f"{BODY}age = 40\nheight = {height}") for height in (155, 195))
    lengths = [study.inputs.model.network.vessels[40].length for study in (short, tall)]
    assert lengths[1] / lengths[0] == pytest.approx(195 / 155)
    beats = [study.simulate() for study in (short, tall)]
    assert beats[0].pressure.mean() == pytest.approx(beats[1].pressure.mean(), abs=0.5)
    assert beats[1].flow.mean() > 1.3 * beats[0].flow.mean()


def test_the_lung_drains_to_its_wedge_pressure():
    keys = "[inflow]\nheart_rate = 60\nstroke_volume = 80\n[outlets]\npressure = {}"
    low, high = (load_study(LUNG + keys.format(wedge)).simulate() for wedge in (5, 15))
    assert low.flow.mean() == pytest.approx(80, rel=2e-3)
    assert high.pressure.mean() - low.pressure.mean() == pytest.approx(10, abs=0.2)


@pytest.mark.parametrize("preset", [BODY, LUNG])
def test_a_written_preset_solves_as_it_did(preset):
    shape = "[inflow]\nheart_rate = 70\n" + "".join(
        f"{name} = {value}\n"
        for name, value in zip(EJECTION_KEYS, (70, 0.3, 0.08, 1, 3), strict=True)
    )
    before = load_study(f"{preset}age = 55\n{shape}").simulate().pressure
    keys = emuinfer.write_network("study.toml", "table.csv")
    after = load_study(f'[network]\nfile = "table.csv"\n{shape}{keys}').simulate().pressure
    assert np.abs(after - before).max() < 0.5
