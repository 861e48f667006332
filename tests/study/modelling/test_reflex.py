"""The response of the systemic resistance in a state."""

import numpy as np
import pytest

import emuinfer
from emuinfer import InputError
from emuinfer.study.interpretation.assumptions import held_fixed_finding
from tests.study.studies import BODY, CUFF, LUNG, load_study, load_tube

RATE = "[inflow]\nheart_rate = 70\n"
LOOP = "[circulation]\nheart_rate = 70\n"
STRONGER, FULLER = "times.stroke_volume = 1.4", "times.volume = 1.25"


def states(change, *reflexes):
    return "".join(
        f"[states.s{number}]\n{change}\nreflex = {reflex}\n"
        for number, reflex in enumerate(reflexes)
    )


@pytest.mark.parametrize(
    ("keys", "change", "site"),
    [
        (BODY + RATE, STRONGER, "aortic_root"),
        (BODY + "[heart]\nheart_rate = 70\n", "times.filling_pressure = 0.8", "aortic_root"),
        (LOOP, FULLER, "systemic_arteries"),
        (LOOP + BODY, FULLER, "aortic_root"),
        (LOOP + LUNG, FULLER, "systemic_arteries"),
    ],
)
def test_a_reflex_of_one_restores_the_mean_pressure_and_one_of_a_half_goes_halfway(
    keys, change, site
):
    study = load_study(keys + states(change, 0, 0.5, 1))
    listed, none, half, whole = (
        study.simulate(at=[site], state=state).pressure.mean() for state in (None, "s0", "s1", "s2")
    )
    assert abs(none - listed) > 8
    assert whole == pytest.approx(listed, abs=0.1)
    assert (half - listed) / (none - listed) == pytest.approx(0.5, abs=0.08)


def drawn_and_said(study):
    """Name what the state draws from its priors, and return what its finding says."""
    listed = study.catalogue[study.main_model]
    changed = study.catalogue.states.model_in("s", listed, may_draw=True)
    return changed.free_names[len(listed.free) :], held_fixed_finding("s", changed, listed).text


@pytest.mark.parametrize(
    ("keys", "responds"),
    [
        (f"{BODY}{RATE}[states.s]\n{STRONGER}", True),
        (f"{LOOP}[states.s]\n{FULLER}", True),
        (f"{LOOP}{LUNG}[states.s]\ntimes.pulmonary_arteries.resistance = 2", True),
        (f"{BODY}{RATE}[states.s]\n{STRONGER}\nreflex = 0", False),
        (f"{BODY}{RATE}[states.s]\ntimes.peripheral_resistance = 0.7", False),
        (f"{LOOP}[states.s]\ntimes.systemic_arteries.resistance = 0.7", False),
        (f"{LOOP}[states.s]\nset.systemic_arteries_resistance = 0.7", False),
        (f"{LOOP}{BODY}[states.s]\ntimes.systemic_arteries.resistance = 0.7", False),
        (f"{LUNG}{RATE}[states.s]\n{STRONGER}", False),
    ],
)
def test_a_persons_prediction_responds_unless_it_sets_the_resistance_or_has_no_reflex(
    keys, responds
):
    drawn, said = drawn_and_said(load_study(keys))
    assert drawn == (["reflex_gain", "resistance_scatter"] if responds else [])
    assert ("uncertain reflex" in said, "what-if" in said) == (responds, not responds)


def test_on_any_other_network_a_state_is_a_what_if():
    drawn, said = drawn_and_said(load_tube(f"{RATE}stroke_volume = 70\n[states.s]\n{STRONGER}"))
    assert not drawn
    assert "what-if" in said


def test_a_lung_alone_has_no_reflex():
    with pytest.raises(InputError, match="only a lung"):
        load_study(LUNG + RATE + states(STRONGER, 0.5))


@pytest.mark.slow
def test_a_prediction_that_responds_is_nearer_to_rest_and_less_sure():
    keys = f"{BODY}{RATE}{CUFF}[states.usual]\n{STRONGER}\n{states(STRONGER, 0, 1)}"
    result = emuinfer.infer(load_study(keys), min_ess=200, runs_dir=None)
    usual, fixed, restored = (state.change["mean_pressure"] for state in result.states.values())
    assert 0.2 * fixed.median < usual.median < 0.6 * fixed.median
    assert usual.sd > 2 * fixed.sd
    assert max(abs(restored.lower), abs(restored.upper)) < 1.5
    # The resistance that is reported is the one that was solved with.
    ratios = result.state_predictions["s1"].derived["distal_resistance"]
    ratios = ratios / result.predictions.derived["distal_resistance"]
    assert np.median(ratios) == pytest.approx(1 / 1.4, abs=0.05)
