"""What a report says of a trend: its main quantities, from the first window to the last."""

from collections.abc import Iterator

import numpy as np

from emuinfer.report.blocks import ReportTable
from emuinfer.report.numbers import number
from emuinfer.report.posterior.person import clinic_names, rows_for
from emuinfer.results.inference import ModelResult

_SHOWN = (
    "mean_pressure",
    "central_systolic_pressure",
    "stroke_volume",
    "cardiac_output",
    "systemic_resistance",
    "vascular_resistance",
    "total_compliance",
)


def trend_panels(result: ModelResult) -> list[tuple[str, str, float]]:
    """Return the name of each main quantity, its label, and the factor to the label's unit."""
    units = {name: quantity.unit for name, quantity in result.derived.items()}
    named = clinic_names(_SHOWN, units, rows_for(units))
    return [("heart_rate", "Heart rate (1/min)", 1.0), *named]


def trend_tables(result: ModelResult) -> Iterator[ReportTable]:
    """Yield the table of the changes over the whole recording, if the result has a trend."""
    trend = result.trend
    if not trend:
        return
    first, last = np.flatnonzero(np.isfinite(trend["heart_rate"]))[[0, -1]]
    rows = []
    for name, label, factor in trend_panels(result):
        change, lower, upper = (
            f"{trend[f'{name}_ratio{end}'][last] - 1:+z.0%}" for end in ("", "_lower", "_upper")
        )
        levels = (number(factor * trend[name][window]) for window in (first, last))
        rows.append([label, *levels, change, "" if lower == upper else f"{lower} to {upper}"])
    header = ["", *(f"at {trend['time'][window]:g} s" for window in (first, last))]
    note = f"{result.model}/trend.csv has every window."
    yield ReportTable("The trend", [*header, "change", "95% interval"], rows, note)
