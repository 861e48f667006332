"""How a sensitivity analysis is presented: the Sobol indices, and what informs each parameter."""

from collections.abc import Iterator
from functools import partial

from emuinfer.report.blocks import Conclusion, Drawing, ReportTable, Section
from emuinfer.report.presentation import Presentation
from emuinfer.results.sensitivity import SensitivityDocument

_MOST_COLUMNS = 6  # of a table that is wider than it is long
_MOSTLY = 2 / 3  # the share of what is known of a parameter for which its sources are named
_MOST_SOURCES = 3  # that are named


def conclusion(result: SensitivityDocument) -> Conclusion:
    """Name the parameter that matters most to each quantity, and where that holds."""
    leaders = [
        f"{result.parameters[result.indices.total[:, column].argmax()]} for {quantity}"
        for column, quantity in enumerate(result.quantities)
    ]
    headline = f"The parameter that matters most: {', '.join(leaders)}."
    remarks = []
    if result.error is not None:
        remarks.append(f"The indices of the outputs are known to within {result.error:.2g}.")
    elif result.method == "emulator":  # stored by a release that did not correct its emulator
        headline += " The indices are APPROXIMATE, since they are an emulator's."
    remarks.append(result.scope)
    if _has_several_signals(result):
        remarks += [_main_sources(result, parameter) for parameter in result.information]
    remarks += result.identifiability.findings
    return Conclusion(headline, result.findings, remarks)


def main_tables(result: SensitivityDocument) -> Iterator[ReportTable]:
    """Yield the first-order and the total indices of the scalar quantities."""
    for kind, indices, intervals in result.kinds_of_index():
        half_widths = (intervals[..., 1] - intervals[..., 0]) / 2
        rows = []
        for row, parameter in enumerate(result.parameters):
            cells = [
                f"{indices[row, column]:z.3f} ± {half_widths[row, column]:.3f}"
                for column in range(len(result.quantities))
            ]
            rows.append([parameter, *cells])
        header, *rows = _along_longer_side([["", *result.quantities], *rows])
        yield ReportTable(f"{kind} Sobol indices", header, rows, "With 95% intervals.")


def tables(result: SensitivityDocument) -> Iterator[ReportTable]:
    """Yield the indices, which measurement informs which parameter, and the correlations."""
    yield from main_tables(result)
    if _has_several_signals(result):
        yield _information_table(result)
    correlations = zip(result.parameters, result.identifiability.correlation, strict=True)
    rows = [[parameter, *(f"{value:.2f}" for value in row)] for parameter, row in correlations]
    header = ["", *result.parameters]
    yield ReportTable("Correlations at the best fit", header, rows, "From the linearised model.")


def sections(result: SensitivityDocument) -> Iterator[Section]:
    """Yield the indices, as figures and as tables."""
    from emuinfer.report.figures import sensitivity as figures  # loads matplotlib

    bars = Drawing(
        "sensitivity", "Sobol indices, with 95% intervals.", partial(figures.index_figure, result)
    )
    over_time = Drawing(
        "sensitivity-beat",
        f"Indices of {result.along} at each time.",
        partial(figures.along_beat_figure, result),
    )
    yield Section(f"Sensitivity of {result.model}", [bars, over_time, *tables(result)])


def _has_several_signals(result: SensitivityDocument) -> bool:
    return len(result.sources) > 2  # the last source is the prior


def _main_sources(result: SensitivityDocument, parameter: str) -> str:
    """Name the fewest sources that give most of what is known of a parameter."""
    ranked = sorted(zip(result.information[parameter], result.sources, strict=True), reverse=True)
    named, covered = [], 0.0
    for share, source in ranked[:_MOST_SOURCES]:
        named.append(f"{source} ({share:.0%})")
        covered += share
        if covered > _MOSTLY:
            break
    return f"{parameter} is informed mostly by {', '.join(named)}."


def _information_table(result: SensitivityDocument) -> ReportTable:
    """Tabulate the share of each signal, and of the prior, in what is known of each parameter."""
    rows = [
        [parameter, *(f"{share:.0%}" for share in shares)]
        for parameter, shares in result.information.items()
    ]
    header, *rows = _along_longer_side([["", *result.sources], *rows])
    note = "Each source's share of a parameter's estimate, by the model's slopes at the best fit."
    return ReportTable("Which measurement informs which parameter", header, rows, note)


def _along_longer_side(cells: list[list[str]]) -> list[list[str]]:
    """Transpose a table that has too many columns, and more columns than rows."""
    if len(cells[0]) > max(len(cells), _MOST_COLUMNS):
        return [list(column) for column in zip(*cells, strict=True)]
    return cells


PRESENTATION = Presentation(
    SensitivityDocument, "Sensitivity", conclusion, main_tables, tables, sections
)
