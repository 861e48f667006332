"""The tables of a person's result, in a clinic's words and units."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from emuinfer.core.units import MMHG
from emuinfer.report.blocks import ReportTable
from emuinfer.report.numbers import median_and_limits, number, percent, to_precision
from emuinfer.report.posterior.answer import FROM_DATA, with_caveats
from emuinfer.results.inference import ModelResult, Quantity
from emuinfer.study.description_types import (
    PersonDescription,
    SingleValueDescription,
    SubjectDescription,
    WaveformDescription,
)

DISCLAIMER = (
    "This is research software, and no medical device. Its central pressure, stroke volume and "
    "wave speed have never been checked against a catheter or a scan in real people."
)
_ML_PER_SECOND = 1 / 0.06  # in one l/min


class Unit(NamedTuple):
    """A unit in which a quantity is shown, and how many of it there are in the result's own."""

    name: str
    factor: float


WOOD_UNITS = Unit("Wood units", _ML_PER_SECOND)
_CGS_RESISTANCE = Unit("dyn s/cm⁵", MMHG)


class _Row(NamedTuple):
    """A derived quantity as the clinic knows it."""

    label: str
    quantity: str
    unit: Unit | None = None  # if it is not the result's own

    def unit_for(self, quantity: Quantity) -> Unit:
        return self.unit or Unit(quantity.unit, 1.0)


class _TextbookEstimate(NamedTuple):
    """What a usual formula makes of the measurements."""

    row: _Row
    formula: str
    value: float  # in the result's own unit


class _Pressures(NamedTuple):
    systolic: float
    diastolic: float
    mean: float | None


_ROWS_OF_BODY = (
    _Row("Central systolic pressure", "central_systolic_pressure"),
    _Row("Brachial systolic pressure", "brachial_systolic_pressure"),
    _Row("Central diastolic pressure", "central_diastolic_pressure"),
    _Row("Brachial diastolic pressure", "brachial_diastolic_pressure"),
    _Row("Central pulse pressure", "central_pulse_pressure"),
    _Row("Brachial pulse pressure", "brachial_pulse_pressure"),
    _Row("Stroke volume", "stroke_volume"),
    _Row("Cardiac output", "cardiac_output"),
    _Row("Carotid-femoral wave speed", "carotid_femoral_speed"),
    _Row("Mean pressure / output", "total_resistance", _CGS_RESISTANCE),
    _Row("Vascular resistance", "vascular_resistance", WOOD_UNITS),
    _Row("Arterial compliance", "total_compliance"),
)
_ROWS_OF_LUNG = (
    _Row("Systolic pressure", "central_systolic_pressure"),
    _Row("Diastolic pressure", "central_diastolic_pressure"),
    _Row("Mean pressure", "mean_pressure"),
    _Row("Stroke volume", "stroke_volume"),
    _Row("Cardiac output", "cardiac_output"),
    _Row("Vascular resistance", "vascular_resistance", WOOD_UNITS),
    _Row("Arterial compliance", "total_compliance"),
    _Row("Wave speed", "pulse_wave_speed"),
)


def is_of_person(result: ModelResult) -> bool:
    """Tell whether a model's result has these tables."""
    return bool(result.study and result.study.person and result.derived)


def clinic_table(result: ModelResult) -> ReportTable:
    """Tabulate each value of a person beside the range that most healthy people have."""
    assert result.study and result.study.person
    person = result.study.person
    shown: tuple[_Row, ...]
    if _is_systemic(result):
        title, shown = "The circulation", _ROWS_OF_BODY
        whose = f"at {person.age:g}" if person.age else "in adults"
        note = (
            "The usual ranges are of a simulated healthy population. The vascular resistance "
            "counts only the pressure above the small vessels' closing pressure."
        )
    else:
        title, shown, whose = "The pulmonary artery", _ROWS_OF_LUNG, "in adults"
        note = "The vascular resistance is the mean less the wedge pressure, over the output."
    rows = []
    for row in shown:
        quantity = result.derived[row.quantity]
        unit = row.unit_for(quantity)
        median, lower, upper = median_and_limits(quantity, unit.factor)
        usual_limits = person.ranges.get(row.quantity, ())
        usual = " to ".join(number(unit.factor * limit, 2) for limit in usual_limits)
        interval = f"{lower} to {upper}"
        rows.append([row.label, unit.name, median, interval, usual, percent(quantity.data_share)])
    header = ["", "unit", "median", "95% interval", f"usual {whose}", FROM_DATA]
    table = ReportTable(with_caveats(title, result), header, rows, note, label_columns=2)
    return table.with_marks([result.prior_led.get(row.quantity) for row in shown])


def textbook_tables(result: ModelResult) -> Iterator[ReportTable]:
    """Yield what the usual formulas make of a person's measurements, if any of them applies."""
    if not (result.study and result.study.person and result.derived):
        return
    rows, marks = [], []
    for row, formula, value in _textbook(result.study, result.study.person, _is_systemic(result)):
        quantity = result.derived[row.quantity]
        unit = row.unit_for(quantity)
        inferred = to_precision(unit.factor * quantity.median, unit.factor * quantity.sd)
        rows.append([row.label, formula, unit.name, number(unit.factor * value), inferred])
        marks.append(result.prior_led.get(row.quantity))
    if rows:
        header = ["", "formula", "unit", "textbook", "model"]
        table = ReportTable("Beside the textbook's estimates", header, rows, label_columns=3)
        yield table.with_marks(marks)


def _is_systemic(result: ModelResult) -> bool:
    return "brachial_systolic_pressure" in result.derived


def _textbook(
    study: SubjectDescription, person: PersonDescription, is_systemic: bool
) -> Iterator[_TextbookEstimate]:
    """Yield each estimate for which the measurements of the listed state are enough."""
    measurements = [measured for measured in study.measurements.values() if not measured.state]
    pressures = _measured_pressures(measurements)
    if pressures is None:
        return
    pulse = pressures.systolic - pressures.diastolic
    usual_mean = pressures.diastolic + pulse / 3
    yield _TextbookEstimate(
        _Row("Mean pressure", "mean_pressure"), "diastolic + pulse/3", usual_mean
    )
    if is_systemic and any(measured.vessel == "left_brachial" for measured in measurements):
        yield _central_from_brachial(pressures.systolic, person)
    flow = _measured_flow(measurements, study)
    if not flow:
        return
    mean = pressures.mean or usual_mean
    if is_systemic:
        row = _Row("Resistance", "total_resistance", _CGS_RESISTANCE)
        yield _TextbookEstimate(row, "mean/output", mean / flow)
    elif isinstance(wedge := person.outlet_pressure, float):
        row = _Row("Resistance", "vascular_resistance", WOOD_UNITS)
        yield _TextbookEstimate(row, "(mean − wedge)/output", (mean - wedge) / flow)
    row = _Row("Compliance", "total_compliance")
    yield _TextbookEstimate(row, "stroke volume/pulse", flow * study.period / pulse)


def _central_from_brachial(systolic: float, person: PersonDescription) -> _TextbookEstimate:
    """Lower the arm's systolic pressure by the amplification that is usual at the person's age."""
    brachial = sum(person.ranges["brachial_systolic_pressure"]) / 2
    central = sum(person.ranges["central_systolic_pressure"]) / 2
    return _TextbookEstimate(
        _Row("Central systolic", "central_systolic_pressure"),
        f"systolic − {brachial - central:.0f}, as is usual",
        systolic - brachial + central,
    )


def _measured_pressures(
    measurements: list[WaveformDescription | SingleValueDescription],
) -> _Pressures | None:
    """Return the calibrated pressures that were measured, by preference those of a wave."""
    by_statistic = {}
    for measured in measurements:
        if measured.quantity != "pressure" or not measured.unit:
            continue
        if isinstance(measured, WaveformDescription):
            return _Pressures(measured.max, measured.min, measured.mean)
        by_statistic[measured.statistic] = measured.value
    systolic, diastolic = by_statistic.get("max", 0), by_statistic.get("min", math.inf)
    if systolic > diastolic:
        return _Pressures(systolic, diastolic, by_statistic.get("mean"))
    return None


def _measured_flow(
    measurements: list[WaveformDescription | SingleValueDescription], study: SubjectDescription
) -> float | None:
    """Return the mean flow into the network in ml/s, if that was measured."""
    for measured in measurements:
        if isinstance(measured, SingleValueDescription) and measured.vessel == study.tree[0].name:
            if measured.quantity == "cardiac_output":
                return measured.value * _ML_PER_SECOND
            if measured.quantity == "stroke_volume":
                return measured.value / study.period
    if study.inflow and not (study.shape or study.heart):
        return study.inflow.mean
    return None
