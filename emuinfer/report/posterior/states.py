"""The tables of a study's states, each beside the state as it is listed."""

from collections.abc import Iterator, Mapping

from emuinfer.report.blocks import MARK, ReportTable
from emuinfer.report.numbers import in_prose, median_and_limits, to_precision
from emuinfer.results.inference import ModelResult, Quantity, StatePrediction
from emuinfer.study.people.norms import restated_among

_OF_HEART = ("stroke_volume", "cardiac_output", "ejection_fraction", "stroke_work", "coupling")
_OF_LOOP = (
    "cardiac_output",
    "stroke_volume",
    "ejection_fraction",
    "systemic_mean_pressure",
    "pulmonary_mean_pressure",
    "wedge_pressure",
    "venous_pressure",
    "systemic_resistance",
)


def state_table(result: ModelResult, name: str) -> ReportTable:
    """Tabulate all of a state's clinical quantities, with their change."""
    state = result.states[name]
    title = f"{result.model} in the state {name} ({'fitted' if state.measured else 'predicted'})"
    restated = restated_among(state.derived)
    shown = [quantity for quantity in state.derived if quantity not in restated]
    return _change_table(title, result, name, shown, explains_change=True)


def prediction_tables(result: ModelResult) -> Iterator[ReportTable]:
    """Yield the main outcomes of each state that was not measured, for the first screen."""
    for name, state in result.states.items():
        if state.derived and not state.measured:
            yield _change_table(f"Predicted: {name}", result, name, _main_outcomes(state))


def _main_outcomes(state: StatePrediction) -> list[str]:
    """Name what a prediction is usually asked for: pressures, their drops, and a heart's work."""
    if "pulmonary_resistance" in state.derived:
        return list(_OF_LOOP)
    outcomes = [name for name in state.derived if name.endswith(("_pressure", "_drop"))]
    if "central_systolic_pressure" in outcomes:  # a person has too many to show all
        outcomes = [
            name for name in outcomes if name.startswith(("central", "mean")) or "drop" in name
        ]
    if "coupling" in state.derived:
        outcomes += _OF_HEART
    return outcomes


def _change_table(
    title: str, result: ModelResult, name: str, shown: list[str], explains_change: bool = False
) -> ReportTable:
    """Tabulate some quantities as listed and in a state, with the interval of each change."""
    state = result.states[name]
    rows = []
    for quantity in shown:
        listed = _marked_median(quantity, result.derived, result.prior_led)
        predicted = _marked_median(quantity, state.derived, state.prior_led)
        change = state.change[quantity]
        rows.append(
            [in_prose(quantity), change.unit, listed, predicted, *median_and_limits(change)]
        )
    sentences = [*_held_fixed(result, name), "These are medians."]
    if explains_change:
        sentences.append("The change is taken draw by draw.")
    sentences += _caveats(result, state)
    header = ["", "unit", "listed", name, "change", "2.5%", "97.5%"]
    table = ReportTable(title, header, rows, " ".join(sentences), label_columns=2)
    return table.with_marks([state.change_prior_led.get(quantity) for quantity in shown])


def _marked_median(name: str, derived: Mapping[str, Quantity], prior_led: Mapping[str, str]) -> str:
    median = to_precision(derived[name].median, derived[name].sd)
    return median + MARK if name in prior_led else median


def _held_fixed(result: ModelResult, name: str) -> list[str]:
    """Say what a prediction takes to be unchanged. Early releases stored no such finding."""
    sentences = [
        finding.text
        for finding in result.findings
        if finding.code == "held-fixed" and finding.about == name
    ]
    if sentences or result.states[name].measured:
        return sentences
    return ["A prediction holds fixed all that its state does not set."]


def _caveats(result: ModelResult, state: StatePrediction) -> Iterator[str]:
    """Say which parameters came from their priors alone, and how many draws failed."""
    if state.from_prior:
        yield f"Drawn from the prior: {', '.join(state.from_prior)}."
    for finding in result.findings:
        if finding.code == "prior-from-cohort" and finding.about in state.from_prior:
            yield finding.text
    if state.failed:
        yield f"{state.failed} of {state.draws} draws failed to solve."
