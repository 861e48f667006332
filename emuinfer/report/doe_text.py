"""The words and tables of doe.json."""

from collections.abc import Iterator

from emuinfer.core.findings import findings_in
from emuinfer.report.blocks import Conclusion, Document, Table, fixed, number

MEASURES = {
    "log_likelihood_error": "log-likelihood error over the posterior",
    "held_out_error": "held-out error over the box",
    "coverage": "coverage of 95% intervals over the box",
}
_UNITS = {"waveform": "RMS, in the output's unit (mmHg for pressure).", "rss": "In log RSS."}


def conclusion(study: Document) -> Conclusion:
    """Give the recommended budget."""
    remarks = [f"The log-likelihood is that of {study.get('noise', 'iid')} noise."]
    adaptive = [
        curve["solves"] - curve["runs"]
        for curve in study["curves"]
        if curve["design"] == "adaptive"
    ]
    if adaptive:
        remarks.append(
            f"An adaptive design stops early once it is good enough. Its optimiser makes "
            f"{min(adaptive):.0f} to {max(adaptive):.0f} further solves, which inference "
            "needs anyway."
        )
    advice = study["recommendation"]
    headline = advice["verdict"] if advice["met"] else "No design that was tried is large enough."
    return Conclusion(headline, findings_in(study), remarks)


def tables(study: Document) -> Iterator[Table]:
    """Yield the medians over replicates, with a column for each size."""
    curves = study["curves"]
    sizes = sorted({curve["size"] for curve in curves})
    for target in dict.fromkeys(curve["target"] for curve in curves):
        for key, title in MEASURES.items():
            rows: dict[tuple[str, str], list[str]] = {}
            for curve in curves:
                if curve["target"] == target:
                    cell = fixed(curve[key], ".0%") if key == "coverage" else number(curve[key], 2)
                    rows.setdefault((curve["design"], curve["kernel"]), []).append(cell)
            yield Table(
                f"{target} emulator: {title}",
                ["design", "kernel", *(f"{size} runs" for size in sizes)],
                [[*labels, *cells] for labels, cells in rows.items()],
                _UNITS[target] if key == "held_out_error" else "",
                labels=2,
                detail=key == "coverage",
            )
    largest = {curve["design"]: curve for curve in curves[::-1] if curve["size"] == sizes[-1]}
    yield Table(
        f"The designs at {sizes[-1]} runs",
        ["design", "discrepancy", "least distance", "failed"],
        [
            [
                name,
                number(c["discrepancy"], 2),
                number(c["min_distance"], 2),
                fixed(c["failed"], ".0%"),
            ]
            for name, c in reversed(largest.items())
        ],
        "All figures are medians over the replicates.",
    )


def main_tables(study: Document) -> Iterator[Table]:
    """Yield the errors by which the designs are judged."""
    return (t for t in tables(study) if t.title.endswith(MEASURES["log_likelihood_error"]))
