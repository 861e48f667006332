"""The times of the ejection and of the pulse's foot."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from emuinfer.study.observations.timings import ejection_times, transit_time
from tests.study.studies import BODY, CUFF, load_study

SHARES = np.arange(1024) / 1024
SPEED = '[[measurement]]\nquantity = "carotid_femoral_speed"\nvalue = 8\nsd = 1\n'


def lobe(start, duration):
    return np.sin(np.pi * np.minimum((SHARES - start) % 1 / duration, 1)) ** 2


def rise(since, duration):
    return np.sin(np.pi / 2 * np.clip(since / duration, 0, 1)) ** 2


@pytest.mark.parametrize("start", [0.0, 0.4003, 0.9])
def test_the_ejection_is_found_wherever_the_beat_begins(start):
    ejection = ejection_times(lobe(start, 0.3) - 0.2 * lobe(start + 0.3, 0.03))
    hidden = 0.3 * np.arcsin(0.02**0.5) / np.pi  # at each end, below 2% of the peak
    assert ejection.duration == pytest.approx(0.3 - 2 * hidden, abs=1e-4)
    assert (ejection.peak - start) % 1 == pytest.approx(0.15, abs=1e-4)


@pytest.mark.parametrize("start", [0.0, 0.95])
def test_neither_a_steeper_reflection_nor_a_steeper_rebound_is_the_foot(start):
    def wave(delay, reflection, rebound):
        onset = start + delay
        since = (SHARES - onset) % 1
        pressure = rise(since, 0.06) + reflection * rise(since - 0.1, 0.03)
        pressure *= 1 - rise(since - 0.3, 0.6)
        again = rebound * lobe(onset + 0.34, 0.02)
        return pressure + again, lobe(onset, 0.18) + again

    (near, near_flow), (far, far_flow) = wave(0.02, 1.5, 0.8), wave(0.09, 0, 0)
    transit = transit_time(np.array([near, far]), np.array([near_flow, far_flow]), lobe(start, 0.3))
    assert transit == pytest.approx(0.07, abs=1e-3)


def foot_by_curvature(times, pressure):
    """The greatest second derivative before the pressure has made a third of its first rise."""
    early = times < 0.4
    times, pressure = times[early], pressure[early]
    trough = pressure[times < 0.25].argmin()
    risen = trough + np.argmax(pressure[trough:] > pressure[trough] + np.ptp(pressure) / 3)
    fine = np.linspace(times[max(trough - 2, 0)], times[risen], 2000)
    return fine[CubicSpline(times, pressure)(fine, 2).argmax()]


@pytest.mark.slow
@pytest.mark.parametrize("age", [25, 82])
def test_the_speed_agrees_with_another_method_over_the_priors(age):
    study = load_study(f"{BODY}age = {age}\nheight = 170\n[inflow]\nheart_rate = 60\n{SPEED}")
    network, space = study.inputs.model.network, study.problem().space
    distance = network.distance_to(network.site("femoral"))
    distance -= network.distance_to(network.site("carotid"))
    thetas = space.from_prior(np.random.default_rng(age).random((40, len(space))))
    ratios = []
    for theta, (speed,) in zip(thetas, study.simulator()(thetas), strict=True):
        if np.isnan(speed):  # a great stroke volume may choke the softest arteries
            continue
        values = dict(zip(space.names, theta, strict=True))
        beat = study.simulate(values, at=["carotid", "femoral"], model="person")
        near, far = (foot_by_curvature(beat.times, wave) for wave in beat.pressure)
        ratios.append(speed * 100 * (far - near) / distance)
    assert len(ratios) >= 38 and np.median(ratios) == pytest.approx(1, abs=0.1)
    assert min(ratios) > 0.7 and max(ratios) < 1.2


def test_the_speed_rises_smoothly_with_the_stiffness():
    study = load_study(f"{BODY}age = 82\nheight = 165\n{SPEED}")
    space = study.problem().space
    thetas = np.tile(space.from_prior(np.full((1, len(space)), 0.5)), (60, 1))
    thetas[:, space.names.index("wall_stiffness")] *= np.geomspace(0.3, 5, 60)
    steps = np.diff(np.log(study.simulator()(thetas)[:, 0]))
    assert steps.min() > 0 and np.abs(np.diff(steps)).max() < 0.1 * steps.mean()


def test_an_ejection_time_can_be_measured():
    measured = '[[measurement]]\nquantity = "ejection_time"\nvalue = 0.3\nsd = 0.01\n'
    study = load_study(f"{BODY}{CUFF}[inflow]\nejection_time = 0.33\n{measured}")
    space = study.problem().space
    outputs = study.simulator()(space.from_prior(np.full((1, len(space)), 0.5)))
    assert outputs[0, -1] == pytest.approx(0.33, abs=0.008)
