"""How a sensitivity analysis is presented: the Sobol indices, and what informs each parameter."""

from collections.abc import Iterator, Sequence
from functools import partial

from emuinfer.core.arrays import Floats
from emuinfer.report.blocks import Conclusion, Drawing, ReportTable, Section
from emuinfer.report.numbers import number
from emuinfer.report.presentation import Presentation
from emuinfer.results.sensitivity import SensitivityDocument

_MOST_COLUMNS = 6  # of a table that is wider than it is long
_MOSTLY = 2 / 3  # the share of what is known of a parameter for which its sources are named
_MOST_PAIRS = 6  # whose second-order indices are shown; interactions.csv has all
_MOST_SOURCES = 3  # that are named


def conclusion(result: SensitivityDocument) -> Conclusion:
    """Name the parameter that matters most to each quantity, and where that holds."""
    leaders = [
        f"{result.parameters[result.indices.total[:, column].argmax()]} for {quantity}"
        for column, quantity in enumerate(result.quantities)
    ]
    headline = f"The parameter that matters most: {', '.join(leaders)}."
    remarks = []
    if result.method == "table":
        headline += " The indices are APPROXIMATE, since they rest on a table of runs."
    if result.error is not None:
        remarks.append(f"The indices of the outputs are known to within {result.error:.2g}.")
    elif result.method == "emulator":  # stored by a release that did not correct its emulator
        headline += " The indices are APPROXIMATE, since they are an emulator's."
    remarks.append(result.scope)
    if _has_several_signals(result):
        remarks += [_main_sources(result, parameter) for parameter in result.information]
    if result.identifiability:
        remarks += result.identifiability.findings
    return Conclusion(headline, result.findings, remarks)


def main_tables(result: SensitivityDocument) -> Iterator[ReportTable]:
    """Yield the first-order and the total indices of the scalar quantities."""
    for kind, indices, intervals in result.kinds_of_index():
        yield _index_table(result, kind, result.parameters, indices, intervals)


def tables(result: SensitivityDocument) -> Iterator[ReportTable]:
    """Yield the indices, the outputs' distributions, and what the data say of the parameters."""
    yield from main_tables(result)
    if result.pairs:
        yield _second_order_table(result)
    if result.distributions:
        yield _distribution_table(result)
    if _has_several_signals(result):
        yield _information_table(result)
    if result.identifiability:
        correlations = zip(result.parameters, result.identifiability.correlation, strict=True)
        rows = [[name, *(f"{value:.2f}" for value in row)] for name, row in correlations]
        header = ["", *result.parameters]
        yield ReportTable(
            "Correlations at the best fit", header, rows, "From the linearised model."
        )


def sections(result: SensitivityDocument) -> Iterator[Section]:
    """Yield the indices, as figures and as tables."""
    from emuinfer.report.figures import sensitivity as figures  # loads matplotlib

    caption = "Sobol indices, with 95% intervals."
    drawings = [Drawing("sensitivity", caption, partial(figures.index_figure, result))]
    if result.times.size:
        caption = f"Indices of {result.along} at each time."
        drawings.append(
            Drawing("sensitivity-beat", caption, partial(figures.along_beat_figure, result))
        )
    if result.times.size and result.band is not None:
        caption = f"The median and the 95% band of {result.along} under the priors."
        drawings.append(Drawing("sensitivity-band", caption, partial(figures.band_figure, result)))
    yield Section(f"Sensitivity of {result.model}", [*drawings, *tables(result)])


def _index_table(
    result: SensitivityDocument,
    kind: str,
    labels: Sequence[str],
    indices: Floats,
    intervals: Floats,
) -> ReportTable:
    """Tabulate one kind of index of the scalar quantities, with a row for each label."""
    half_widths = (intervals[..., 1] - intervals[..., 0]) / 2
    rows = []
    for row, label in enumerate(labels):
        cells = [
            f"{indices[row, column]:z.3f} ± {half_widths[row, column]:.3f}"
            for column in range(len(result.quantities))
        ]
        rows.append([label, *cells])
    header, *rows = _along_longer_side([["", *result.quantities], *rows])
    return ReportTable(f"{kind} Sobol indices", header, rows, "With 95% intervals.")


def _second_order_table(result: SensitivityDocument) -> ReportTable:
    """Tabulate the pairs of parameters that interact most, the strongest first."""
    indices, intervals = result.indices.second_order, result.indices.second_order_interval
    assert indices is not None and intervals is not None
    least_strengths = intervals[:, : len(result.quantities), 0].max(axis=1)
    rows = (-least_strengths).argsort()[:_MOST_PAIRS]
    labels = [" with ".join(result.pairs[row]) for row in rows]
    return _index_table(result, "Second-order", labels, indices[rows], intervals[rows])


def _distribution_table(result: SensitivityDocument) -> ReportTable:
    """Tabulate how each quantity varies under the priors."""
    rows = []
    for name, spread in result.distributions.items():
        figures = spread.mean, spread.sd, spread.lower, spread.median, spread.upper
        rows.append([name, *(number(figure) for figure in figures)])
    header = ["", "mean", "sd", "2.5%", "median", "97.5%"]
    return ReportTable("The outputs under the priors", header, rows)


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
