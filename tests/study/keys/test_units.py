"""Every number that a study can bind or derive has a unit, and there is no default."""

from typing import get_args

import pytest

from emuinfer.study.keys import schema
from emuinfer.study.keys.units import UNITS, unit_of


@pytest.mark.parametrize(
    "table",
    [
        schema.InflowTable,
        schema.HeartTable,
        schema.StenosisTable,
        schema.ResponseTable,
        schema.StiffnessTable,
        schema.PhysicsTable,
        schema.OutletsTable,
    ],
)
def test_every_key_that_takes_a_parameter_has_a_unit(table):
    bindable = {
        key
        for key, field in table.model_fields.items()
        if schema.Named in get_args(field.annotation)
    }
    assert bindable
    assert bindable <= UNITS.keys()


def test_a_stenosis_of_any_name_has_the_units_of_its_quantities():
    assert unit_of("left_kidney_peak_drop") == "mmHg"
    assert unit_of("left_kidney_pressure_ratio") == ""


def test_an_unknown_quantity_has_no_unit():
    with pytest.raises(KeyError):
        unit_of("pulse_quality")
