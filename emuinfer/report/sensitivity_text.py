"""The words and tables of sensitivity.json."""

from collections.abc import Iterator

from emuinfer.core.findings import findings_in
from emuinfer.report.blocks import Conclusion, Document, Table

KINDS = {"first_order": "First-order", "total": "Total"}
_MAX_COLUMNS = 6


def conclusion(result: Document) -> Conclusion:
    """Name the parameter that matters most to each quantity, and where that holds."""
    totals = dict(zip(result["parameters"], result["indices"]["total"], strict=True))
    leaders = ", ".join(
        f"{max(totals, key=lambda name: totals[name][column])} for {quantity}"
        for column, quantity in enumerate(result["quantities"])
    )
    remarks = [result["scope"], *_informants(result), *result["identifiability"]["findings"]]
    headline = f"The parameter that matters most: {leaders}."
    if "error" in result:
        remarks.insert(0, f"The indices of the outputs are known to within {result['error']:.2g}.")
    elif result["method"] == "emulator":  # stored by a release that did not correct its emulator
        headline += " The indices are APPROXIMATE, since they are an emulator's."
    return Conclusion(headline, findings_in(result), remarks)


def _informants(result: Document) -> Iterator[str]:
    """Name the fewest sources that give two thirds of what is known of each parameter."""
    sources = result.get("sources", [])
    for name, shares in result["information"].items() if len(sources) > 2 else ():
        ranked = sorted(zip(shares, sources, strict=True), reverse=True)
        count = next((n for n in (1, 2) if sum(share for share, _ in ranked[:n]) > 2 / 3), 3)
        listing = ", ".join(f"{source} ({share:.0%})" for share, source in ranked[:count])
        yield f"{name} is informed mostly by {listing}."


def main_tables(result: Document) -> Iterator[Table]:
    """Yield the indices of the scalar quantities."""
    names, count = result["parameters"], len(result["quantities"])
    for kind, title in KINDS.items():
        indices, intervals = result["indices"][kind], result["indices"][f"{kind}_interval"]
        rows = [
            [
                name,
                *(
                    f"{value:z.3f} ± {(high - low) / 2:.3f}"
                    for value, (low, high) in zip(values[:count], limits, strict=False)
                ),
            ]
            for name, values, limits in zip(names, indices, intervals, strict=True)
        ]
        header, *rows = _turned([["", *result["quantities"]], *rows])
        yield Table(f"{title} Sobol indices", header, rows, "With 95% intervals.")


def tables(result: Document) -> Iterator[Table]:
    """Yield those, which measurement informs which parameter, and the correlations."""
    yield from main_tables(result)
    names = result["parameters"]
    if len(result.get("sources", [])) > 2:
        shares = [[name, *(f"{s:.0%}" for s in row)] for name, row in result["information"].items()]
        header, *rows = _turned([["", *result["sources"]], *shares])
        note = (
            "Each source's share of a parameter's estimate, by the model's slopes at the best fit."
        )
        yield Table("Which measurement informs which parameter", header, rows, note)
    correlation = result["identifiability"]["correlation"]
    rows = [
        [name, *(f"{r:.2f}" for r in row)] for name, row in zip(names, correlation, strict=True)
    ]
    yield Table("Correlations at the best fit", ["", *names], rows, "From the linearised model.")


def _turned(table: list[list[str]]) -> list[list[str]]:
    """Lay a wide table along its longer side."""
    wide = len(table[0]) > max(len(table), _MAX_COLUMNS)
    return [list(column) for column in zip(*table, strict=True)] if wide else table
