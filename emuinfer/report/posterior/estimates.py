"""The tables of what one model estimates: its parameters, modes, noise and derived quantities."""

from collections.abc import Iterator

from emuinfer.assessment.convergence import Marginal
from emuinfer.assessment.modes import NOTABLE_SHARE
from emuinfer.report.blocks import ReportTable
from emuinfer.report.numbers import formatted, in_prose, number, percent, to_precision
from emuinfer.report.posterior.answer import FROM_DATA
from emuinfer.report.posterior.circulation import ROWS_OF_LOOP, is_of_circulation
from emuinfer.report.posterior.person import WOOD_UNITS, quantities_shown
from emuinfer.report.posterior.states import state_table
from emuinfer.results.inference import ModelResult, Quantity

MOST_COLUMNS = 6  # of parameters, in a table of modes or of optima
_MOST_ROWS = 12  # of modes, or of combinations
_MANY_PARAMETERS = 8  # beyond which their combinations are shown
_MOST_NOISE_QUANTITIES = 3  # that stand among the parameters
_ESTIMATE_HEADER = ("mean", "sd", "2.5%", "97.5%", FROM_DATA)
_METHODS_IN_WORDS = {
    "corrected": "exact: emulator corrected by the solver",
    "emulator": "APPROXIMATE: emulator alone",
    "exact": "exact: full solver",
}


def main_quantities(result: ModelResult) -> list[str]:
    """Name the marginals that are shown first. The noise of many signals has its own table."""
    parameters = result.parameter_names
    if len(result.posterior) - len(parameters) > _MOST_NOISE_QUANTITIES:
        return parameters
    return list(result.posterior)


def parameter_table(result: ModelResult, truth: dict[str, float] | None) -> ReportTable:
    """Tabulate a posterior. For synthetic data the true values stand in place of the medians."""
    names = main_quantities(result)
    rows = []
    for name in names:
        marginal = result.posterior[name]
        central = marginal.median if truth is None else truth.get(name)
        rows.append(
            [
                name,
                result.units.get(name, ""),
                "" if central is None else to_precision(central, marginal.sd),
                *_estimate_cells(marginal),
                formatted(marginal.ess, ".0f"),
                formatted(marginal.rhat, ".3f"),
            ]
        )
    noise = f"; {result.noise} noise" if result.measurements else ""
    title = f"{result.model} posterior ({_METHODS_IN_WORDS[result.method]}{noise})"
    if not result.converged:
        title += " NOT CONVERGED"
    header = ["", "unit", "true" if truth else "median", *_ESTIMATE_HEADER, "ESS", "R-hat"]
    table = ReportTable(title, header, rows, " ".join(_errors_in_words(result)), label_columns=2)
    return table.with_marks([result.prior_led.get(name) for name in names])


def estimate_tables(
    result: ModelResult, with_states: bool = False, leads: bool = False
) -> Iterator[ReportTable]:
    """Yield the further tables of estimates that apply to a model.

    If it `leads` the report, a person's main quantities have been shown already.
    """
    if len(result.modes) > 1 and result.modes[1].mass > NOTABLE_SHARE:
        yield _mode_table(result)
    if len(result.measurements) > 1:
        yield _noise_table(result)
    if result.derived:
        shown = quantities_shown(result)
        if is_of_circulation(result):
            shown = {row.quantity for row in ROWS_OF_LOOP}
        yield _derived_table(result, shown if leads else set())
    if with_states:
        yield from (state_table(result, state) for state in result.states)
    if len(result.prior) > _MANY_PARAMETERS:
        yield _combination_table(result)


def _errors_in_words(result: ModelResult) -> Iterator[str]:
    """Give the error of the fit, if there is one measurement, and that of the solver's grid."""
    if angles := [name for name, prior in result.prior.items() if prior.period]:
        yield f"The numbers of {', '.join(angles)} are circular, so an interval may pass a bound."
    if len(result.measurements) == 1:
        (fit,) = result.measurements.values()
        error = f"{number(fit.rms_error)} {fit.unit}".strip()
        yield f"The fit has an RMS error of {error}."
    if result.grid and result.grid.shift:
        largest = max(map(abs, result.grid.shift.values()))
        yield f"A finer grid would move no mean by over {largest:.2f} sd."


def _mode_table(result: ModelResult) -> ReportTable:
    """Tabulate each mode's mass and its best fit."""
    parameters = list(result.modes[0].best_fit)[:MOST_COLUMNS]
    rows = [
        [
            str(rank),
            f"{mode.mass:.2%}",
            f"{mode.laplace_mass:.2%}",
            f"{mode.draws:,}" if mode.visited else "missed",
            *(number(mode.best_fit[parameter], 4) for parameter in parameters),
        ]
        for rank, mode in enumerate(result.modes[:_MOST_ROWS], 1)
    ]
    header = ["", "mass", "by Laplace", "draws", *parameters]
    return ReportTable(f"{result.model} modes", header, rows)


def _noise_table(result: ModelResult) -> ReportTable:
    """Tabulate the error of each measurement's fit, and its noise."""
    rows = []
    for signal, fit in result.measurements.items():
        variance = result.posterior.get(f"sigma2_{signal}")
        inferred_sd = number(variance.median**0.5) if variance else ""
        was_tested = fit.residuals.lags > 0
        correlation = formatted(fit.residuals.lag1_autocorrelation, ".2f") if was_tested else ""
        errors = number(fit.rms_error), percent(fit.misfit)
        rows.append([signal, fit.unit, fit.noise, *errors, inferred_sd, correlation])
    header = ["", "unit", "noise", "RMS error", "misfit", "inferred sd", "lag-1 correlation"]
    note = "The misfit is the systematic part of the error, as a share of the signal's sd."
    return ReportTable(f"{result.model} measurements", header, rows, note, label_columns=3)


def _derived_table(result: ModelResult, elsewhere: set[str]) -> ReportTable:
    """Tabulate the clinical quantities, but for those that are shown `elsewhere`."""
    derived = {name: value for name, value in result.derived.items() if name not in elsewhere}
    rows = [
        [in_prose(name), quantity.unit, *_estimate_cells(quantity)]
        for name, quantity in derived.items()
    ]
    note = "Unless named, pressures are at the measured site, and the speed in the first vessel."
    if result.study and not result.study.vessels:
        note = (
            "Unless named, pressures are in the systemic arteries, and the heart is the left one."
        )
    if resistance := derived.get("vascular_resistance"):
        in_wood_units = number(resistance.mean * WOOD_UNITS.factor)
        note += f" The vascular resistance is {in_wood_units} Wood units."
    if "outlet_compliance" in result.derived:
        note += " The outlets' resistances and compliance are of all of them in parallel."
    title, header = f"{result.model} clinical quantities", ["", "unit", *_ESTIMATE_HEADER]
    table = ReportTable(title, header, rows, note, label_columns=2)
    return table.with_marks([result.prior_led.get(name) for name in derived])


def _combination_table(result: ModelResult) -> ReportTable:
    """Say what the data determine among many parameters, and which only repeat their prior."""
    rows = []
    for combination in result.combinations[:_MOST_ROWS]:
        terms = [f"{weight:+.2f} {name}" for name, weight in combination.weights.items()]
        rows.append([" ".join(terms) or "many", f"{combination.contraction:.0%}"])
    note = (
        f"The data determine {len(result.combinations)} combinations of the "
        f"{len(result.prior)} parameters, each scaled to its prior."
    )
    if uninformed := [name for name, prior in result.prior.items() if prior.repeats_prior]:
        note += f" Of them {len(uninformed)} only repeat their prior: {', '.join(uninformed)}."
    return ReportTable(f"{result.model} determined combinations", ["", "sd shrank by"], rows, note)


def _estimate_cells(estimate: Marginal | Quantity) -> list[str]:
    """Return the cells under `_ESTIMATE_HEADER`."""
    return [
        to_precision(estimate.mean, estimate.sd),
        number(estimate.sd, 2),
        to_precision(estimate.lower, estimate.sd),
        to_precision(estimate.upper, estimate.sd),
        percent(estimate.data_share),
    ]
