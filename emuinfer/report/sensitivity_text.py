"""The words and tables of sensitivity.json."""

from collections.abc import Iterator

from emuinfer.report.blocks import Document, Table, Verdict

KINDS = {"first_order": "First-order", "total": "Total"}


def verdict(result: Document) -> Verdict:
    """Name the parameter that matters most to each quantity, and where that holds."""
    totals = dict(zip(result["parameters"], result["indices"]["total"], strict=True))
    leaders = ", ".join(
        f"{max(totals, key=lambda name: totals[name][column])} for {quantity}"
        for column, quantity in enumerate(result["quantities"])
    )
    findings = [result["scope"], *result["identifiability"]["findings"]]
    return Verdict(
        True, f"The parameter that matters most: {leaders}.", findings, result["warnings"]
    )


def tables(result: Document) -> Iterator[Table]:
    """Yield the indices of the scalar quantities, and the correlations at the best fit."""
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
        header = ["", *result["quantities"]]
        yield Table(f"{title} Sobol indices", header, rows, "With 95% bootstrap intervals.")
    correlation = result["identifiability"]["correlation"]
    rows = [
        [name, *(f"{r:.2f}" for r in row)] for name, row in zip(names, correlation, strict=True)
    ]
    yield Table("Correlations at the best fit", ["", *names], rows, "From the linearised model.")
