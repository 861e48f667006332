"""The tables of a person's result, in a clinic's words and units."""

from collections.abc import Iterator

from emuinfer.report.blocks import (
    ENDS,
    FROM_DATA,
    Document,
    Table,
    beside,
    data_share,
    marked,
    number,
)

DISCLAIMER = (
    "This is research software, and no medical device. Its central pressure, stroke volume and "
    "wave speed have never been checked against a catheter or a scan in real people."
)
_WOOD, _CGS = 1 / 0.06, 1333.22  # of those units, in one mmHg s/ml
# The label and the derived quantity of each row, and any unit of the clinic's own with its factor.
_OF_BODY = (
    ("Central systolic pressure", "central_systolic_pressure", None),
    ("Brachial systolic pressure", "brachial_systolic_pressure", None),
    ("Central diastolic pressure", "central_diastolic_pressure", None),
    ("Brachial diastolic pressure", "brachial_diastolic_pressure", None),
    ("Central pulse pressure", "central_pulse_pressure", None),
    ("Brachial pulse pressure", "brachial_pulse_pressure", None),
    ("Stroke volume", "stroke_volume", None),
    ("Cardiac output", "cardiac_output", None),
    ("Carotid-femoral wave speed", "carotid_femoral_speed", None),
    ("Mean pressure / output", "total_resistance", ("dyn s/cm⁵", _CGS)),
    ("Vascular resistance", "vascular_resistance", ("Wood units", _WOOD)),
    ("Arterial compliance", "total_compliance", None),
)
_OF_LUNG = (
    ("Systolic pressure", "central_systolic_pressure", None),
    ("Diastolic pressure", "central_diastolic_pressure", None),
    ("Mean pressure", "mean_pressure", None),
    ("Stroke volume", "stroke_volume", None),
    ("Cardiac output", "cardiac_output", None),
    ("Vascular resistance", "vascular_resistance", ("Wood units", _WOOD)),
    ("Arterial compliance", "total_compliance", None),
    ("Wave speed", "pulse_wave_speed", None),
)


def is_of_person(study: Document | None, model: Document) -> bool:
    """Tell whether a model's result has these tables."""
    return bool(study and study.get("person") and model["derived"])


def clinic_table(model: Document, study: Document) -> Table:
    """Tabulate each value beside the range that most healthy people have."""
    person, rows = study["person"], []
    is_body = "brachial_systolic_pressure" in model["derived"]
    for label, name, clinical in (shown := _OF_BODY if is_body else _OF_LUNG):
        own, usual = model["derived"][name], person["ranges"].get(name, ())
        unit, factor = clinical or (own["unit"], 1.0)
        lower, median, upper = (beside(factor * own[end], factor * own["sd"]) for end in ENDS)
        healthy = " to ".join(number(factor * end, 2) for end in usual)
        rows.append([label, unit, median, f"{lower} to {upper}", healthy, data_share(own)])
    whose = f"at {person['age']:g}" if person["age"] and is_body else "in adults"
    note = (
        "The usual ranges are of a simulated healthy population. The vascular resistance counts "
        "only the pressure above the small vessels' closing pressure."
        if is_body
        else "The vascular resistance is the mean less the wedge pressure, over the output."
    )
    title = "The circulation" if is_body else "The pulmonary artery"
    title += " APPROXIMATE" * model["approximate"] + " NOT CONVERGED" * (not model["converged"])
    header = ["", "unit", "median", "95% interval", f"usual {whose}", FROM_DATA]
    table = Table(title, header, rows, note, labels=2)
    return marked(table, [model["prior_led"].get(name) for _, name, _ in shown])


def textbook_tables(model: Document, study: Document | None) -> Iterator[Table]:
    """Yield what the usual formulas make of a person's measurements, if any of them applies."""
    if not (study and is_of_person(study, model)):
        return
    rows, leans = [], []
    for label, formula, value, name, clinical in _textbook(model, study):
        own = model["derived"][name]
        unit, factor = clinical or (own["unit"], 1.0)
        fitted = beside(factor * own["median"], factor * own["sd"])
        rows.append([label, formula, unit, number(factor * value), fitted])
        leans.append(model["prior_led"].get(name))
    if rows:
        header = ["", "formula", "unit", "textbook", "model"]
        yield marked(Table("Beside the textbook's estimates", header, rows, labels=3), leans)


def _textbook(
    model: Document, study: Document
) -> Iterator[tuple[str, str, float, str, tuple[str, float] | None]]:
    listed = [own for own in study["measurements"].values() if not own["state"]]
    if not (pressures := _pressures(listed)):
        return
    (systolic, diastolic, mean), ranges = pressures, study["person"]["ranges"]
    third = diastolic + (systolic - diastolic) / 3
    yield "Mean pressure", "diastolic + pulse/3", third, "mean_pressure", None
    is_body, mean = "brachial_systolic_pressure" in ranges, mean or third
    if is_body and any(own["vessel"] == "left_brachial" for own in listed):
        brachial, central = (
            sum(ranges[f"{s}_systolic_pressure"]) / 2 for s in ("brachial", "central")
        )
        formula, value = (
            f"systolic − {brachial - central:.0f}, as is usual",
            systolic - brachial + central,
        )
        yield "Central systolic", formula, value, "central_systolic_pressure", None
    if flow := _flow(listed, study):
        if is_body:
            yield "Resistance", "mean/output", mean / flow, "total_resistance", ("dyn s/cm⁵", _CGS)
        elif isinstance(wedge := study["person"]["outlet_pressure"], float):
            formula, value = "(mean − wedge)/output", (mean - wedge) / flow
            yield "Resistance", formula, value, "vascular_resistance", ("Wood units", _WOOD)
        compliance = flow * study["period"] / (systolic - diastolic)
        yield "Compliance", "stroke volume/pulse", compliance, "total_compliance", None


def _pressures(measurements: list[Document]) -> tuple[float, float, float | None] | None:
    """Return the measured systolic, diastolic and mean pressures, by preference those of a wave."""
    pressures = [own for own in measurements if own["quantity"] == "pressure" and own["unit"]]
    for wave in (own for own in pressures if "samples" in own):
        return wave["max"], wave["min"], wave["mean"]
    single = {own["statistic"]: own["value"] for own in pressures}
    if single.get("max", 0) > single.get("min", float("inf")):
        return single["max"], single["min"], single.get("mean")
    return None


def _flow(measurements: list[Document], study: Document) -> float | None:
    """Return the measured mean flow, in ml/s."""
    per_second = {"cardiac_output": 1 / 0.06, "stroke_volume": 1 / study["period"]}
    for own in measurements:
        if own["quantity"] in per_second and own["vessel"] == study["tree"][0]["name"]:
            return own["value"] * per_second[own["quantity"]]
    is_given = study["inflow"] and not (study["shape"] or study.get("heart"))
    return study["inflow"]["mean"] if is_given else None
