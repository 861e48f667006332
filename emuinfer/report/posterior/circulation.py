"""The tables of a closed circulation, in a catheter laboratory's words and units."""

from collections.abc import Iterator

from emuinfer.report.blocks import ReportTable
from emuinfer.report.numbers import median_and_limits, percent
from emuinfer.report.posterior.answer import FROM_DATA, with_caveats
from emuinfer.report.posterior.person import CGS_RESISTANCE, PER_CENT, WOOD_UNITS, Row, table_of
from emuinfer.results.inference import ModelResult
from emuinfer.study.description_types import CirculationDescription

ROWS_OF_LOOP = (
    Row("Systolic pressure", "systemic_systolic_pressure"),
    Row("Diastolic pressure", "systemic_diastolic_pressure"),
    Row("Mean pressure", "systemic_mean_pressure"),
    Row("Brachial systolic pressure", "brachial_systolic_pressure"),
    Row("Brachial diastolic pressure", "brachial_diastolic_pressure"),
    Row("Central venous pressure", "venous_pressure"),
    Row("Pulmonary systolic pressure", "pulmonary_systolic_pressure"),
    Row("Pulmonary diastolic pressure", "pulmonary_diastolic_pressure"),
    Row("Pulmonary mean pressure", "pulmonary_mean_pressure"),
    Row("Wedge pressure", "wedge_pressure"),
    Row("Stroke volume", "stroke_volume"),
    Row("Cardiac output", "cardiac_output"),
    Row("Cardiac index", "cardiac_index"),
    Row("Systemic vascular resistance", "systemic_resistance", CGS_RESISTANCE),
    Row("Pulmonary vascular resistance", "pulmonary_resistance", WOOD_UNITS),
    Row("Left ejection fraction", "ejection_fraction", PER_CENT),
    Row("Right ejection fraction", "right_ejection_fraction", PER_CENT),
    Row("Left end-diastolic volume", "end_diastolic_volume"),
    Row("Right end-diastolic volume", "right_end_diastolic_volume"),
)
# The numbers that are shown if they were inferred, by their part and their key.
_LABELS_OF_NUMBERS = {
    ("left_ventricle", "max_elastance"): "Left contractility, Ees",
    ("right_ventricle", "max_elastance"): "Right contractility, Ees",
    ("left_ventricle", "min_elastance"): "Left diastolic elastance",
    ("right_ventricle", "min_elastance"): "Right diastolic elastance",
    ("systemic_arteries", "compliance"): "Systemic arterial compliance",
    ("pulmonary_arteries", "compliance"): "Pulmonary arterial compliance",
    ("", "volume"): "Stressed volume, with the chambers'",
}


def is_of_circulation(result: ModelResult) -> bool:
    """Tell whether a model's result has these tables."""
    return bool(result.study and result.study.circulation and result.derived)


def circulation_tables(result: ModelResult) -> Iterator[ReportTable]:
    """Yield what a catheter and an echo would find, and then what lies behind it."""
    assert result.study and result.study.circulation
    note = (
        "The wedge and the venous pressure are the means in the left and the right atrium. Each "
        "resistance is the fall in mean pressure to one of those, over the output."
    )
    yield table_of("The circulation", ROWS_OF_LOOP, result, note)
    if inferred := _inferred_numbers(result, result.study.circulation):
        rows = []
        for name, label in inferred.items():
            quantity = result.quantity(name)
            median, lower, upper = median_and_limits(quantity)
            share = percent(quantity.data_share)
            rows.append([label, quantity.unit, median, f"{lower} to {upper}", share])
        header = ["", "unit", "median", "95% interval", FROM_DATA]
        title = with_caveats("The heart and the vessels", result)
        table = ReportTable(title, header, rows, label_columns=2)
        yield table.with_marks([result.prior_led.get(name) for name in inferred])


def _inferred_numbers(result: ModelResult, circulation: CirculationDescription) -> dict[str, str]:
    """Return the label of each parameter that stands for one of the numbers that are shown."""
    numbers = circulation.parts | {"": {"volume": circulation.volume}}
    labels = {}
    for (part, key), label in _LABELS_OF_NUMBERS.items():
        source = numbers.get(part, {}).get(key)
        if isinstance(source, str) and source in result.mle:
            labels[source] = label
    return labels
