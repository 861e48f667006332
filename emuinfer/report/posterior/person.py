"""The tables of a person's result, in a clinic's words and units."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from emuinfer.core.units import MMHG
from emuinfer.haemodynamics.quantities import PUMPING_QUANTITIES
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
from emuinfer.study.people.norms import (
    BODY_LANDMARKS,
    RESTATED_RESISTANCES,
    SYSTEMIC,
    VENOUS_PRESSURE,
)

DISCLAIMER = "This is research software, and not a medical device."
_ML_PER_SECOND = 1 / 0.06  # in one l/min


def disclaimer_for(person: PersonDescription) -> str:
    """Say what the software is not, and how little a body's central pressure has been checked."""
    if person.preset != SYSTEMIC:
        return DISCLAIMER
    return (
        f"{DISCLAIMER} Its central pressure has been checked against a catheter in one person only."
    )


class Unit(NamedTuple):
    """A unit in which a quantity is shown, and how many of it there are in the result's own."""

    name: str
    factor: float


WOOD_UNITS = Unit("Wood units", _ML_PER_SECOND)
CGS_RESISTANCE = Unit("dyn s/cm⁵", MMHG)
PER_CENT = Unit("%", 100.0)


class Row(NamedTuple):
    """A derived quantity as the clinic knows it."""

    label: str
    quantity: str
    unit: Unit | None = None  # if it is not the result's own
    definition: str = ""

    def unit_for(self, quantity: Quantity) -> Unit:
        return self.unit or Unit(quantity.unit, 1.0)


class _TextbookEstimate(NamedTuple):
    """What a usual formula makes of the measurements."""

    row: Row
    formula: str
    value: float  # in the result's own unit


class _Pressures(NamedTuple):
    systolic: float
    diastolic: float
    mean: float | None


_ROWS_OF_BODY = (
    Row("Central systolic pressure", "central_systolic_pressure"),
    Row("Brachial systolic pressure", "brachial_systolic_pressure"),
    Row("Central diastolic pressure", "central_diastolic_pressure"),
    Row("Brachial diastolic pressure", "brachial_diastolic_pressure"),
    Row("Central pulse pressure", "central_pulse_pressure"),
    Row("Brachial pulse pressure", "brachial_pulse_pressure"),
    Row("Mean pressure", "mean_pressure"),
    Row("Stroke volume", "stroke_volume"),
    Row("Cardiac output", "cardiac_output"),
    Row("Cardiac index", "cardiac_index"),
    Row("Systemic vascular resistance", "systemic_resistance", CGS_RESISTANCE),
    Row("Arterial compliance", "total_compliance"),
    Row("Carotid-femoral wave speed", "carotid_femoral_speed"),
)
_ROWS_OF_SITE = (
    Row("Systolic at the measured site", "systolic_pressure"),
    Row("Diastolic at the measured site", "diastolic_pressure"),
)
_ROWS_OF_LUNG = (
    Row("Systolic pressure", "central_systolic_pressure"),
    Row("Diastolic pressure", "central_diastolic_pressure"),
    Row("Mean pressure", "mean_pressure"),
    Row("Stroke volume", "stroke_volume"),
    Row("Cardiac output", "cardiac_output"),
    Row("Cardiac index", "cardiac_index"),
    Row("Pulmonary vascular resistance", "vascular_resistance", WOOD_UNITS),
    Row("Arterial compliance", "total_compliance"),
    Row("Wave speed", "pulse_wave_speed"),
)
_ROWS_OF_PULSE = (
    Row(
        "Augmentation pressure",
        "augmentation_pressure",
        definition="the late systolic peak, less the pressure at peak flow",
    ),
    Row("Augmentation index", "augmentation_index", PER_CENT, "that, over the central pulse"),
    Row(
        "Pulse amplification",
        "pulse_amplification",
        definition="the brachial pulse over the central one",
    ),
    Row(
        "Reflection magnitude",
        "reflection_magnitude",
        definition="the backward wave's height over the forward one's",
    ),
    Row(
        "Subendocardial viability",
        "subendocardial_viability",
        PER_CENT,
        "the area under the pressure in diastole over that in systole",
    ),
)


def is_of_person(result: ModelResult) -> bool:
    """Tell whether a model's result has these tables. A closed circulation has its own."""
    study = result.study
    return bool(study and study.person and not study.circulation and result.derived)


def clinic_table(result: ModelResult) -> ReportTable:
    """Tabulate each value of a person beside the range that most healthy people have."""
    if _is_systemic(result):
        note = (
            "The mean pressure is at the measured site. The resistance is the central mean less "
            f"{VENOUS_PRESSURE:g} mmHg, over the output; divide it by 80 for Wood units."
        )
        return table_of("The circulation", _rows_of_body(result), result, note)
    note = "The resistance is the mean less the wedge pressure, over the output."
    return table_of("The pulmonary artery", _ROWS_OF_LUNG, result, note)


def pulse_tables(result: ModelResult) -> Iterator[ReportTable]:
    """Yield the indices of the central wave with their definitions, if the result has them."""
    shown = [row for row in _ROWS_OF_PULSE if row.quantity in result.derived]
    if shown:
        note = " ".join(f"{row.label}: {row.definition}." for row in shown)
        yield table_of("Pulse wave analysis", shown, result, note)


def rows_for(quantities: Container[str]) -> tuple[Row, ...]:
    """Return the rows of the body if some derived quantities are a body's, and else the lung's."""
    return _ROWS_OF_BODY if "systemic_resistance" in quantities else _ROWS_OF_LUNG


def clinic_names(
    quantities: Iterable[str], units: Mapping[str, str], known: Iterable[Row]
) -> list[tuple[str, str, float]]:
    """Return the name, the label and the unit's factor of each quantity among some `known` rows."""
    rows = {row.quantity: row for row in known}
    named = []
    for name in quantities:
        if name in rows and name in units:
            unit = rows[name].unit or Unit(units[name], 1.0)
            named.append((name, f"{rows[name].label} ({unit.name})", unit.factor))
    return named


def quantities_shown(result: ModelResult) -> set[str]:
    """Name the derived quantities that a person's and the heart's tables give."""
    if not is_of_person(result):
        return set()
    rows = (*_ROWS_OF_BODY, *_ROWS_OF_SITE) if _is_systemic(result) else _ROWS_OF_LUNG
    shown = {*(row.quantity for row in (*rows, *_ROWS_OF_PULSE)), *PUMPING_QUANTITIES}
    if "reflection_magnitude" in result.derived:  # an earlier release's resistance has no row
        shown.update(RESTATED_RESISTANCES)
    if _site_is_tabulated(result):
        shown.update(row.quantity for row in _ROWS_OF_SITE)
    return shown


def _rows_of_body(result: ModelResult) -> list[Row]:
    """Return the body's rows, with the pressures at a measured site that they do not have."""
    rows = list(_ROWS_OF_BODY)
    if not _site_is_tabulated(result):
        place = [row.quantity for row in rows].index("mean_pressure")
        rows[place:place] = _ROWS_OF_SITE
    return rows


def _site_is_tabulated(result: ModelResult) -> bool:
    """Tell whether the measured site is the central or the brachial one."""
    assert result.study
    site = result.study.site.vessel, result.study.site.position
    return site in ((result.study.tree[0].name, 0.0), BODY_LANDMARKS["brachial"])


def table_of(title: str, rows: Sequence[Row], result: ModelResult, note: str) -> ReportTable:
    """Tabulate those of some quantities that a result has, each beside any usual range."""
    person, cells = result.study and (result.study.circulation or result.study.person), []
    assert person
    shown = [row for row in rows if row.quantity in result.derived]
    for row in shown:
        quantity = result.derived[row.quantity]
        unit = row.unit_for(quantity)
        median, lower, upper = median_and_limits(quantity, unit.factor)
        usual_limits = person.ranges.get(row.quantity, ())
        usual = " to ".join(number(unit.factor * limit, 2) for limit in usual_limits)
        interval = f"{lower} to {upper}"
        cells.append([row.label, unit.name, median, interval, usual, percent(quantity.data_share)])
    whose = f"at {person.age:g}" if person.age else "in adults"
    header = ["", "unit", "median", "95% interval", f"usual {whose}", FROM_DATA]
    table = ReportTable(with_caveats(title, result), header, cells, note, label_columns=2)
    return table.with_marks([result.prior_led.get(row.quantity) for row in shown])


def textbook_tables(result: ModelResult) -> Iterator[ReportTable]:
    """Yield what the usual formulas make of a person's measurements, if any of them applies."""
    if not (result.study and result.study.person and is_of_person(result)):
        return
    rows, marks = [], []
    for row, formula, value in _textbook(result.study, result.study.person, _is_systemic(result)):
        if not (quantity := result.derived.get(row.quantity)):
            continue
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
        Row("Mean pressure", "mean_pressure"), "diastolic + pulse/3", usual_mean
    )
    if is_systemic and any(measured.vessel == "left_brachial" for measured in measurements):
        yield _central_from_brachial(pressures.systolic, person)
    flow = _measured_flow(measurements, study)
    if not flow:
        return
    mean = pressures.mean or usual_mean
    if is_systemic:
        row = Row("Resistance", "systemic_resistance", CGS_RESISTANCE)
        yield _TextbookEstimate(row, "(mean − venous)/output", (mean - VENOUS_PRESSURE) / flow)
    elif isinstance(wedge := person.outlet_pressure, float):
        row = Row("Resistance", "vascular_resistance", WOOD_UNITS)
        yield _TextbookEstimate(row, "(mean − wedge)/output", (mean - wedge) / flow)
    row = Row("Compliance", "total_compliance")
    yield _TextbookEstimate(row, "stroke volume/pulse", flow * study.period / pulse)


def _central_from_brachial(systolic: float, person: PersonDescription) -> _TextbookEstimate:
    """Lower the arm's systolic pressure by the amplification that is usual at the person's age."""
    brachial = sum(person.ranges["brachial_systolic_pressure"]) / 2
    central = sum(person.ranges["central_systolic_pressure"]) / 2
    return _TextbookEstimate(
        Row("Central systolic", "central_systolic_pressure"),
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
