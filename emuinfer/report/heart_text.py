"""The table of a heart, in a clinic's words."""

from emuinfer.report.blocks import ENDS, Document, Table, beside, marked

_FIGURES = {
    "end_diastolic_volume": "End-diastolic volume",
    "ejection_fraction": "Ejection fraction",
    "stroke_work": "Stroke work",
    "coupling": "Coupling, Ees/Ea",
    "valve_mean_drop": "Mean drop across the valve",
    "regurgitant_fraction": "Regurgitant fraction",
}
_NUMBERS = {
    "max_elastance": "Contractility, Ees",
    "min_elastance": "Diastolic elastance",
    "filling_pressure": "Filling pressure",
    "valve_area": "Valve area",
    "leak_area": "Leak area",
}


def heart_table(model: Document, study: Document) -> Table:
    """Tabulate the main numbers of the heart that were inferred, and what it does in a beat."""
    numbers = study["heart"]["numbers"]
    named = {numbers[key]: label for key, label in _NUMBERS.items() if numbers[key] in model["mle"]}
    estimates = {name: model["posterior"][name] | {"unit": model["units"][name]} for name in named}
    rows = []
    for name, label in (shown := named | _FIGURES).items():
        own = estimates.get(name) or model["derived"][name]
        lower, median, upper = (beside(own[end], own["sd"]) for end in ENDS)
        rows.append([label, own["unit"], median, f"{lower} to {upper}"])
    note = "The valve is taken not to leak once it has shut." * (numbers["leak_area"] == 0)
    title = "The ventricle and its valve"
    title += " APPROXIMATE" * model["approximate"] + " NOT CONVERGED" * (not model["converged"])
    table = Table(title, ["", "unit", "median", "95% interval"], rows, note, labels=2)
    return marked(table, [*map(model["prior_led"].get, shown)])
