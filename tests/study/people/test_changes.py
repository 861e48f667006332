"""What a trend lets change between its windows."""

import pytest

from emuinfer.study.people.changes import priors_of_changes
from tests.study.studies import BODY, load_study


def test_only_the_anatomy_and_the_valves_reverse_volume_stay_the_same():
    study = load_study(f"{BODY}age = 60\n[cuff]\nsystolic = 120\ndiastolic = 80")
    inferred = {parameter.name for parameter in study.problem().space}
    unchanging = inferred - set(priors_of_changes(1, 1))
    assert unchanging == {"aortic_diameter", "height", "reverse_volume"}


def test_a_higher_pressure_is_expected_to_stiffen_and_a_longer_beat_to_eject_for_longer():
    priors = priors_of_changes(period_ratio=1.44, pressure_ratio=1.25)
    assert priors["wall_stiffness"].median == pytest.approx(1.25)
    assert priors["peripheral_compliance"].median == pytest.approx(0.8)
    assert priors["ejection_time"].median == pytest.approx(1.2)
