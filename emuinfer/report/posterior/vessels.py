"""The table of what the posterior implies for each vessel."""

from collections.abc import Iterator

import numpy as np

from emuinfer.report.blocks import ReportTable
from emuinfer.results.inference import ModelResult
from emuinfer.study.description_types import VesselDescription

_MOST_ROWS = 40
# Each column's title, with its quantity and the factor that puts it in the title's unit.
_COLUMNS = {
    "Share of the flow (%)": ("flow_share", 100),
    "Cyclic stretch (%)": ("stretch", 100),
    "Mean wall shear (dyn/cm²)": ("shear_stress", 1),
}


def vessel_tables(result: ModelResult) -> Iterator[ReportTable]:
    """Yield the vessels that carry most flow. Early releases stored none of these quantities."""
    if not (result.study and result.predictions and "stretch" in result.predictions.bands):
        return
    tree, bands = result.study.tree, result.predictions.bands
    _, flow_shares, _ = bands["flow_share"][..., 0]
    largest = sorted(np.argsort(-np.abs(flow_shares))[:_MOST_ROWS])
    outlets = _outlets(tree)
    rows = []
    for index in largest:
        name = tree[index].name
        row = [f"{name} (outlet)" if name in outlets else name]
        for quantity, factor in _COLUMNS.values():
            lower, median, upper = factor * bands[quantity][:, index].mean(axis=1)
            row.append(f"{median:.3g} ({lower:.3g} to {upper:.3g})")
        rows.append(row)
    which = "each vessel" if len(tree) <= _MOST_ROWS else f"the {_MOST_ROWS} vessels with most flow"
    yield ReportTable(f"Medians and 95% bands, in {which}", ["Vessel", *_COLUMNS], rows)


def _outlets(tree: list[VesselDescription]) -> set[str]:
    """Name the vessels whose ends meet no other."""
    outlets = {vessel.name for vessel in tree}
    for vessel in tree:
        if vessel.parent:
            outlets.discard(vessel.parent)
        if vessel.joins:
            outlets -= {vessel.name, vessel.joins}
    return outlets
