"""Results of earlier releases lack some keys. This gives them the values that they imply."""

from emuinfer.report.blocks import Document


def complete_summary(summary: Document) -> Document:
    """Fill in summary.json, which once knew a single measurement and at most two models."""
    study = summary["study"]
    name, unit = ("pressure", "mmHg") if study else ("output", "")
    if study:
        study.setdefault("measurements", {name: {"quantity": name, "unit": unit, **study["site"]}})
    for model in summary["models"].values():
        complete_model(model, name, unit)
    if selection := summary["selection"]:
        gap, best = abs(selection["differences"]["waic"]), selection["preferred"]["waic"]
        selection.setdefault("pair", selection["models"])
        for key, size in (("waic_gaps", gap), ("waic_gap_se", selection["waic_difference_se"])):
            selection.setdefault(key, {name: size * (name != best) for name in selection["models"]})
    return summary


def complete_model(model: Document, name: str = "output", unit: str = "") -> Document:
    """Fill in one model's result."""
    residuals = model["residuals"]
    own = {
        "rms_error": residuals["rms"],
        "unit": unit,
        "noise": model["noise"],
        "residuals": residuals,
    }
    implied: Document = {
        "measurements": {name: own},
        "noise_rejected": model["noise"] == "iid" and not residuals["independent"],
        "prior": {},
        "search": {},
        "modes": [],
        "grid": None,
    }
    model.update(implied | model)
    return model
