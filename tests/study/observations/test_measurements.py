"""How a solved beat predicts each kind of measurement."""

import numpy as np
import pytest

from tests.study.studies import (
    BODY,
    CUFF,
    LEFT_FLOW,
    LOADS,
    STIFFNESS,
    WRIST,
    load_study,
    model_table,
    record_wrist,
)


def test_measurements_are_what_the_beat_shows(load_mouse):
    beat = load_mouse(LOADS).simulate(STIFFNESS, at=[("2", 0.5)], points=2048)
    flow, area = beat.flow[0], beat.area[0]
    np.savetxt("left.txt", np.column_stack([beat.times, flow])[::16])
    text = LEFT_FLOW + 'file = "left.txt"\nshift = "lag"\noffset = "bias"\n'
    singles = {
        ("pressure", "max"): beat.pressure.max(),
        ("area", "min"): area.min(),
        ("diameter", "mean"): np.sqrt(4 * area / np.pi).mean(),
        ("velocity", "max"): (flow / area).max(),
    }
    for (quantity, statistic), value in singles.items():
        text += LEFT_FLOW.replace("left", quantity).replace('"flow"', f'"{quantity}"')
        text += f'statistic = "{statistic}"\nvalue = {value}\nsd = 1\n'
    text += "[parameters.lag]\nbounds = [-1, 1]\n[parameters.bias]\nbounds = [-1, 1]\n"
    simulator = load_mouse(LOADS + text + model_table("f", "lag", "bias")).simulator()
    outputs = simulator([[STIFFNESS["f"], beat.times[100], 0.5]])[0]
    np.testing.assert_allclose(outputs[:128], np.roll(flow, -100)[::16] + 0.5, atol=1e-6)
    np.testing.assert_allclose(outputs[128:], list(singles.values()), rtol=1e-3)


def test_a_steep_rebound_from_the_notch_is_not_taken_for_the_upstroke():
    def speed(reverse_volume):
        shape = f"heart_rate = 68\nreverse_volume = {reverse_volume}\npeak_time = 0.15\n"
        measured = '[[measurement]]\nquantity = "carotid_femoral_speed"\nvalue = 12\nsd = 1\n'
        problem = load_study(f"{BODY}age = 82\n[inflow]\n{shape}{measured}").problem()
        return problem.simulator(problem.space.from_prior(np.full((1, len(problem.space)), 0.5)))

    assert speed(6).item() == pytest.approx(speed(0.1).item(), rel=0.1)


def test_an_uncalibrated_wave_says_the_same_in_any_units():
    def misfit(gain, zero):
        record_wrist(gain, zero)
        problem = load_study(f"{BODY}age = 70\n{CUFF}{WRIST}calibrated = false\n").problem()
        theta = problem.space.from_prior(np.full((1, len(problem.space)), 0.5))[0]
        residual = problem.observations - problem.simulator.solve(theta)[0]
        wave = problem.slices[[signal.name for signal in problem.signals].index("pressure")]
        return residual[wave] / gain

    assert np.std(misfit(1, 0)) > 1
    np.testing.assert_allclose(misfit(0.02, -3), misfit(1, 0), atol=1e-3)
