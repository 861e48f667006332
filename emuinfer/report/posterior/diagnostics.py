"""The tables of how a posterior was found: the priors, the search, the chains and the emulators."""

from collections.abc import Iterator

from emuinfer.report.blocks import ReportTable
from emuinfer.report.numbers import MISSING, formatted, in_prose, number
from emuinfer.report.posterior.estimates import MOST_COLUMNS
from emuinfer.results.inference import (
    Emulation,
    EmulatorTraining,
    InferenceDocument,
    ModelResult,
    SearchSummary,
)

_USUAL_PURPOSES = ("training", "optimization", "sampling", "prediction")
_RARER_PURPOSES = ("evidence", "retest")  # which get a column only if there were such solves


def diagnostic_tables(result: ModelResult) -> Iterator[ReportTable]:
    """Yield those that apply to a model. All of them are details."""
    if result.prior:
        yield _prior_table(result)
    if result.search:
        yield _search_table(result.model, result.search)
    yield _convergence_table(result)
    if result.emulation:
        yield _emulator_table(result.model, result.emulation)


def cost_table(inference: InferenceDocument) -> ReportTable:
    """Tabulate the solves that the run made, by their purpose."""
    made = {purpose for result in inference.models.values() for purpose in result.solves}
    purposes = [*_USUAL_PURPOSES, *(purpose for purpose in _RARER_PURPOSES if purpose in made)]
    rows = [
        [
            name,
            *(f"{result.solves.get(purpose, 0):,}" for purpose in purposes),
            "" if result.rounds is None else f"{result.rounds:,}",
            number(result.sampling.solves_per_effective_draw),
            formatted(result.sampling.acceptance.overall, ".0%"),
        ]
        for name, result in inference.models.items()
    ]
    header = ["", *purposes, "rounds", "per eff. draw", "accepted"]
    note = "Runs found in the store are not counted. The solves of one round can be made at once."
    return ReportTable("Solves made", header, rows, note)


def _prior_table(result: ModelResult) -> ReportTable:
    """Tabulate how far each posterior has moved from its prior."""
    rows = [
        [
            parameter,
            prior.kind,
            *map(number, (prior.lower, prior.median, prior.upper)),
            formatted(prior.contraction, "z.0%"),
            formatted(prior.shift, "+z.2f"),
        ]
        for parameter, prior in result.prior.items()
    ]
    header = ["", "prior", "2.5%", "median", "97.5%", "sd shrank by", "mean moved (prior sd)"]
    title = f"{result.model} from prior to posterior"
    return ReportTable(title, header, rows, label_columns=2, is_detail=True)


def _search_table(model: str, search: SearchSummary) -> ReportTable:
    """Tabulate the optima that the local optimisations found."""
    parameters = list(search.optima[0].parameters)[:MOST_COLUMNS]
    rows = [
        [
            str(optimum.starts),
            formatted(optimum.below_best, ".1f"),
            *(number(optimum.parameters[parameter], 4) for parameter in parameters),
        ]
        for optimum in search.optima
    ]
    note = (
        f"Starts: {search.emulator_starts} on the emulator and {search.starts} on the simulator, "
        f"of which {search.unfinished} ran out of steps. Distinct optima: {search.distinct_optima}."
    )
    header = ["starts", "log density below best", *parameters]
    return ReportTable(f"{model} search", header, rows, note, label_columns=0, is_detail=True)


def _convergence_table(result: ModelResult) -> ReportTable:
    """Tabulate the chains' diagnostics, with their length and their rates of acceptance."""
    rows = [
        [
            name,
            formatted(marginal.ess_tail, ".0f"),
            formatted(marginal.iact, ".1f"),
            formatted(marginal.geweke_p, ".2f"),
            number(marginal.mcse_mean, 2),
            number(marginal.mcse_sd, 2),
        ]
        for name, marginal in result.posterior.items()
    ]
    sampling = result.sampling
    stages = sampling.acceptance.items()
    rates = [f"{in_prose(stage)} {rate:.0%}" for stage, rate in stages if rate is not None]
    note = (
        f"{sampling.chains} chains of {sampling.draws:,} draws; "
        f"MPSRF {formatted(sampling.mpsrf, '.3f')}. Acceptance: {', '.join(rates)}."
    )
    header = ["", "tail ESS", "IACT", "Geweke p", "MCSE of mean", "MCSE of sd"]
    return ReportTable(f"{result.model} diagnostics", header, rows, note, is_detail=True)


def _emulator_table(model: str, emulation: Emulation) -> ReportTable:
    """Tabulate the emulators' errors on runs that they had not seen."""
    rows = [
        _emulator_row("whole box", emulation.global_),
        _emulator_row(f"posterior ({emulation.target})", emulation.local),
    ]
    header = ["region", "runs", "failed", "tested on", "median error", "95% coverage"]
    note = f"Error of the log-likelihood (sd): {number(emulation.log_likelihood_error, 2)}."
    return ReportTable(f"{model} emulator accuracy", header, rows, note, is_detail=True)


def _emulator_row(region: str, training: EmulatorTraining) -> list[str]:
    """Return one emulator's runs and errors. One that was not tested has no errors."""
    row = [region, str(training.runs), str(sum(training.failed.values()))]
    accuracy = training.accuracy
    if accuracy is None:
        return [*row, "0", MISSING, MISSING]
    error, coverage = number(accuracy.median_error, 2), formatted(accuracy.coverage, ".0%")
    return [*row, str(accuracy.runs), error, coverage]
