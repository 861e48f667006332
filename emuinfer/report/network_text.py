"""The table of what the posterior implies for each vessel."""

from collections.abc import Mapping, Sequence

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.report.blocks import Document, Table

_MAX_ROWS = 40
_COLUMNS = {
    "Share of the flow (%)": ("flow_share", 100),
    "Cyclic stretch (%)": ("stretch", 100),
    "Mean wall shear (dyn/cm²)": ("shear_stress", 1),
}


def vessel_table(tree: Sequence[Document], beats: Sequence[Mapping[str, Floats]]) -> Table:
    """List the vessels that carry most flow, and mark the outlets."""
    inner = {name for v in tree for name in (v["parent"], v["joins"], v["joins"] and v["name"])}
    by_flow = np.argsort([-abs(beat["flow_share_median"][0]) for beat in beats])
    rows = [
        [
            tree[index]["name"] + " (outlet)" * (tree[index]["name"] not in inner),
            *(_interval(beats[index], *column) for column in _COLUMNS.values()),
        ]
        for index in sorted(by_flow[:_MAX_ROWS])
    ]
    which = "each vessel" if len(tree) <= _MAX_ROWS else f"the {_MAX_ROWS} vessels with most flow"
    return Table(f"Medians and 95% bands, in {which}", ["Vessel", *_COLUMNS], rows)


def _interval(beat: Mapping[str, Floats], quantity: str, scale: float) -> str:
    ends = (scale * beat[f"{quantity}_{end}"].mean() for end in ("median", "lower", "upper"))
    return "{:.3g} ({:.3g} to {:.3g})".format(*ends)
