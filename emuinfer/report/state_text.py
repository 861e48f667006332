"""The words and tables of a study's states."""

from collections.abc import Collection, Iterator

from emuinfer.core.findings import findings_in
from emuinfer.report.blocks import MARK, Document, Table, beside, marked

_OUTCOMES = ("_pressure", "_drop")  # how the names end of what a prediction is asked for
_OF_HEART = ("stroke_volume", "cardiac_output", "ejection_fraction", "stroke_work", "coupling")


def state_table(name: str, state: str, model: Document) -> Table:
    """Tabulate a state's clinical quantities beside the listed ones, with their change."""
    own = model["states"][state]
    title = f"{name} in the state {state} ({'fitted' if own['measured'] else 'predicted'})"
    return _table(title, state, model, own["derived"], "The change is taken draw by draw.")


def prediction_tables(model: Document) -> Iterator[Table]:
    """Yield the pressures of each state that was not measured, for the first screen."""
    for state, own in model["states"].items():
        if own["derived"] and not own["measured"]:
            outcomes = [name for name in own["derived"] if name.endswith(_OUTCOMES)]
            if "central_systolic_pressure" in outcomes:
                outcomes = [
                    name
                    for name in outcomes
                    if name.startswith(("central", "mean")) or "drop" in name
                ]
            outcomes += [name for name in _OF_HEART if "coupling" in own["derived"]]
            yield _table(f"Predicted: {state}", state, model, outcomes)


def _table(
    title: str, state: str, model: Document, names: Collection[str], note: str = ""
) -> Table:
    own, rows = model["states"][state], []
    for name in names:
        medians = (
            beside(each["derived"][name]["median"], each["derived"][name]["sd"])
            + MARK * (name in each.get("prior_led", ()))
            for each in (model, own)
        )
        change = own["change"][name]
        ends = (beside(change[end], change["sd"]) for end in ("median", "lower", "upper"))
        rows.append([name.replace("_", " "), change["unit"], *medians, *ends])
    held = [f.text for f in findings_in(model) if (f.code, f.about) == ("held-fixed", state)]
    if not (held or own["measured"]):
        held = ["A prediction holds fixed all that its state does not set."]
    note = " ".join([*held, "These are medians.", note]).strip()
    note += f" Drawn from the prior: {', '.join(own['from_prior'])}." * bool(own["from_prior"])
    for finding in findings_in(model):
        if finding.code == "prior-from-cohort" and finding.about in own["from_prior"]:
            note += f" {finding.text}"
    note += f" {own['failed']} of {own['draws']} draws failed to solve." * bool(own["failed"])
    table = Table(title, ["", "unit", "listed", state, "change", "2.5%", "97.5%"], rows, note, 2)
    return marked(table, [*map(own.get("change_prior_led", {}).get, names)])
