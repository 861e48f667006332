"""The few quantities that a reader has come for, in physical units."""

from collections.abc import Iterator

from emuinfer.haemodynamics.quantities import PUMPING_QUANTITIES
from emuinfer.report.blocks import ReportTable
from emuinfer.report.numbers import in_prose, median_and_limits, percent, to_precision
from emuinfer.results.inference import ModelResult, Quantity

FROM_DATA = "from data"  # the heading of a column of `data_share`
_MOST_PARAMETERS = 8
_NOTABLE_MASS = 0.01  # of a mode that is mentioned beside the answer
_WINDKESSEL_FACTORS = ("r1", "r2", "c")
_LABELS_OF_PARAMETERS = {"f": "wall stiffness f", "xi": "taper xi"}
# A heart's numbers that are shown if they were inferred, and its derived quantities.
_LABELS_OF_HEART = {
    "max_elastance": "Contractility, Ees",
    "min_elastance": "Diastolic elastance",
    "filling_pressure": "Filling pressure",
    "valve_area": "Valve area",
    "leak_area": "Leak area",
}
_LABELS_OF_PUMPING = {
    "end_diastolic_volume": "End-diastolic volume",
    "ejection_fraction": "Ejection fraction",
    "stroke_work": "Stroke work",
    "coupling": "Coupling, Ees/Ea",
    "valve_mean_drop": "Mean drop across the valve",
    "valve_peak_velocity": "Peak velocity in the valve",
    "regurgitant_fraction": "Regurgitant fraction",
}


def answer_table(result: ModelResult) -> ReportTable:
    """Tabulate a study's main derived quantities, and the first few parameters."""
    derived = _main_derived(result)
    shown = derived | {name: result.quantity(name) for name in _main_parameters(result)}
    labels = {name: in_prose(name) for name in derived}
    title = "Main quantities"
    if derived:
        labels |= _LABELS_OF_PARAMETERS
        title += f" of {result.model}"
    rows = []
    for name, quantity in shown.items():
        cells = [*median_and_limits(quantity), percent(quantity.data_share)]
        rows.append([labels.get(name, name), quantity.unit, *cells])
    masses = [f"{mode.mass:.0%}" for mode in result.modes if mode.mass > _NOTABLE_MASS]
    note = f"These span modes that hold {', '.join(masses)}." if len(masses) > 1 else ""
    header = ["", "unit", "median", "2.5%", "97.5%", FROM_DATA]
    table = ReportTable(with_caveats(title, result), header, rows, note, label_columns=2)
    return table.with_marks([result.prior_led.get(name) for name in shown])


def heart_tables(result: ModelResult) -> Iterator[ReportTable]:
    """Yield the inferred numbers of the heart and what it does in a beat, if there is a heart."""
    if not (result.study and result.study.heart and result.derived):
        return
    numbers = result.study.heart.numbers
    shown: dict[str, tuple[str, Quantity]] = {}
    for key, label in _LABELS_OF_HEART.items():
        parameter = numbers[key]
        if isinstance(parameter, str) and parameter in result.mle:
            shown[parameter] = label, result.quantity(parameter)
    for name, label in _LABELS_OF_PUMPING.items():
        if name in result.derived:  # an earlier release derived fewer
            shown[name] = label, result.derived[name]
    rows = []
    for label, quantity in shown.values():
        median, lower, upper = median_and_limits(quantity)
        rows.append([label, quantity.unit, median, f"{lower} to {upper}"])
    note = "The valve is taken not to leak once it has shut." if numbers["leak_area"] == 0 else ""
    title = with_caveats("The ventricle and its valve", result)
    table = ReportTable(title, ["", "unit", "median", "95% interval"], rows, note, label_columns=2)
    yield table.with_marks([result.prior_led.get(name) for name in shown])


def truth_table(result: ModelResult, truth: dict[str, float]) -> ReportTable:
    """Tabulate the values that made some synthetic data, beside what was inferred."""
    rows = []
    for name, true_value in truth.items():
        marginal = result.posterior[name]
        rows.append([name, to_precision(true_value, marginal.sd), *median_and_limits(marginal)])
    header = ["", "true", "median", "2.5%", "97.5%"]
    return ReportTable("The parameters that made the data", header, rows)


def with_caveats(title: str, result: ModelResult) -> str:
    """Add to a table's title what must not be lost if the table is copied alone."""
    if result.approximate:
        title += " APPROXIMATE"
    if not result.converged:
        title += " NOT CONVERGED"
    return title


def _main_derived(result: ModelResult) -> dict[str, Quantity]:
    """Leave out the pressures and the heart, which have their own tables, and what is repeated."""
    derived = {
        name: quantity
        for name, quantity in result.derived.items()
        if not name.endswith("_pressure") and name not in PUMPING_QUANTITIES
    }
    vascular, total = derived.get("vascular_resistance"), derived.get("total_resistance")
    if vascular and total and vascular.median == total.median:
        del derived["vascular_resistance"]
    return derived


def _main_parameters(result: ModelResult) -> list[str]:
    """Leave out the members of groups, and the factors that are shown in physical units."""
    left_out = {name for name, prior in result.prior.items() if prior.group}
    if "outlet_compliance" in result.derived:
        left_out.update(_WINDKESSEL_FACTORS)
    return [name for name in result.parameter_names if name not in left_out][:_MOST_PARAMETERS]
