"""A trend through a long recording whose stroke volume and resistance are known to change."""

from pathlib import Path

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.report.figures.trend import trend_figure
from tests.study.studies import BODY, load_study

EVERY, RATE = 10, 125
LINE = f'[pressure]\nfile = "line.csv"\nvessel = "radial"\n[trend]\nevery = {EVERY}\n'
VOLUMES, RESISTANCES = np.array([60, 60, 45, 45, 80, 80]), np.array([1, 1.3, 1.3, 1.3, 0.7, 0.7])
HEART_RATES = [66, 66, 90, 90, 72, 72]


def record(flush=None):
    """Write a line of six windows, with a flush of a second in one of them."""
    times, parts = np.arange(EVERY * RATE) / RATE, []
    for volume, resistance, rate in zip(VOLUMES, RESISTANCES, HEART_RATES, strict=True):
        study = load_study(f"{BODY}age = 60\n[inflow]\nheart_rate = {rate}")
        beat = study.simulate(
            {"stroke_volume": volume, "peripheral_resistance": resistance}, at=["radial"]
        )
        parts.append(np.interp(times, beat.times, beat.pressure[0], period=60 / rate))
    pressure = np.concatenate(parts) + np.random.default_rng(0).normal(0, 0.5, 6 * times.size)
    if flush is not None:
        pressure[int(flush * RATE) : int((flush + 1) * RATE)] = 300
    rows = np.c_[np.arange(pressure.size) / RATE, pressure]
    np.savetxt("line.csv", rows, delimiter=",", header="time (s),pressure (mmHg)", comments="")


def output_at(time, window, sd=0.15):
    value = VOLUMES[window] * HEART_RATES[window] / 1000
    return (
        f'[[measurement]]\nname = "at {time}"\nquantity = "cardiac_output"\n'
        f"value = {value}\nsd = {sd}\ntime = {time}\n"
    )


def holds(trend, name, truth):
    return (trend[f"{name}_lower"] <= truth) & (truth <= trend[f"{name}_upper"])


@pytest.mark.slow
def test_the_changes_are_found_and_a_flush_is_a_gap():
    record(flush=34)
    emuinfer.infer(load_study(f"{BODY}age = 60\n{LINE}"), min_ess=200, out="out")
    result = emuinfer.load("out")
    trend, is_kept = result.trend, np.arange(6) != 3
    assert result.verdict == "good" and result.has_finding("trend-gaps")
    np.testing.assert_allclose(trend["time"], 5 + 10 * np.arange(6))
    np.testing.assert_allclose(
        trend["heart_rate"], np.where(is_kept, HEART_RATES, np.nan), rtol=0.01
    )
    for name, truth in (("stroke_volume", VOLUMES), ("peripheral_resistance", RESISTANCES)):
        assert holds(trend, f"{name}_ratio", truth / truth[0])[is_kept].all()
    assert not holds(trend, "stroke_volume_ratio", 1)[[2, 4, 5]].any()
    assert np.ptp(trend["aortic_diameter"][is_kept]) < 1e-9  # there is one anatomy
    assert "person-trend" in Path("out/report.html").read_text("utf-8")


@pytest.mark.slow
def test_single_values_calibrate_the_whole_trend():
    record()

    def widths(keys):
        trend = emuinfer.infer(load_study(f"{BODY}age = 60\n{LINE}{keys}"), min_ess=200).trend
        assert holds(trend, "stroke_volume", VOLUMES).all()
        return np.log(trend["stroke_volume_upper"] / trend["stroke_volume_lower"])

    alone, once = widths(""), widths(output_at(24, 2))
    assert (once < 0.7 * alone).all() and once.argmin() == 2
    rough = output_at(24, 2, sd=1.5)
    assert widths(rough + output_at(55, 5))[0] < 0.8 * widths(rough)[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("every = 10", "every = 50", "less than two windows"),
        ("[trend]", "calibrated = false\n[trend]", "not calibrated"),
        ('"radial"', '"left_ulnar_2"', "does not cover"),
        ("[pressure]", "[heart]\n[pressure]", "no \\[heart\\]"),
        ("[pressure]", "[inflow]\nheart_rate = 70\n[pressure]", "heart rate of its own"),
        ("[trend]", output_at(240, 0) + "[trend]", "time 240, but the trend runs from 0 to 60"),
        ("[trend]", output_at(35, 0) + "[trend]", "round 35 s, which is a gap"),
        ("[trend]\nevery = 10", "window = [0, 9]\n" + output_at(5, 0), "only for a single value"),
    ],
)
def test_what_a_trend_cannot_follow_is_refused(old, new, message):
    record(flush=34)
    with pytest.raises(InputError, match=message):
        load_study(BODY + LINE.replace(old, new))


def test_a_steady_rate_is_drawn_as_steady():
    rates = 75 + 1e-8 * np.arange(3)
    trend = {"time": np.arange(3.0)}
    for end in ("", "_lower", "_upper"):
        trend |= {f"rate{end}": rates, f"rate_ratio{end}": rates / rates[0]}
    level, change = trend_figure(trend, [("rate", "Rate", 1.0)]).axes
    assert level.get_ylim() == pytest.approx((73.5, 76.5))
    assert change.get_ylim() == pytest.approx((-2, 2), abs=1e-3)
