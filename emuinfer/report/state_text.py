"""The words and tables of a study's states."""

from emuinfer.report.blocks import Document, Table, beside

STATE_WARNING = "The state"  # how every warning of one begins


def state_table(name: str, state: str, model: Document) -> Table:
    """Tabulate a state's clinical quantities beside the listed ones, with their change."""
    own = model["states"][state]
    rows = [
        [
            quantity.replace("_", " "),
            after["unit"],
            *(beside(each["median"], each["sd"]) for each in (model["derived"][quantity], after)),
            *(
                beside(own["change"][quantity][end], own["change"][quantity]["sd"])
                for end in ("median", "lower", "upper")
            ),
        ]
        for quantity, after in own["derived"].items()
    ]
    note = "These are medians. The change is taken draw by draw."
    if not own["measured"]:
        note += (
            " A prediction carries the uncertainty of the parameters, and not the model's error in "
            "a state that it never saw."
        )
    note += f" Drawn from the prior: {', '.join(own['from_prior'])}." * bool(own["from_prior"])
    note += f" {own['failed']} of {own['draws']} draws failed to solve." * bool(own["failed"])
    title = f"{name} in the state {state} ({'fitted' if own['measured'] else 'predicted'})"
    return Table(title, ["", "unit", "listed", state, "change", "2.5%", "97.5%"], rows, note, 2)
