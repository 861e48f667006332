"""Each state of a study, solved at the draws of a posterior, and its change from the listed one."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from emuinfer.assessment.contrasts import Estimate
from emuinfer.assessment.pooling.next_subject import correlated, origin_findings
from emuinfer.assessment.prior_led import sample_of, sources_of_derived
from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.designs.evaluator import Evaluator
from emuinfer.inference.settings import Settings
from emuinfer.machinery.asking import Asking, answered, together
from emuinfer.machinery.files import digest, plain
from emuinfer.problems.simulator import Order, Runs
from emuinfer.problems.space import ParameterSpace
from emuinfer.report.netcdf import Group, by_draw
from emuinfer.results.network import spread_draws
from emuinfer.results.result import Result
from emuinfer.study.assumptions import held_fixed
from emuinfer.study.models import Model
from emuinfer.study.predictions import Predictions, WholeNetwork, predict, unit_of
from emuinfer.study.study import Study

_TAIL = 0.025  # of the draws; fewer failures leave the ends of an interval much as they are


def with_states(
    result: Result,
    study: Study,
    settings: Settings,
    evaluator: Evaluator,
) -> Result:
    """Give a result the study's states. Those that it already has are not solved again."""
    states, model = study.catalogue.states, study.catalogue[result.model]
    findings = [own for own in result.findings if not is_of_states(own, result)]
    groups = {title: own for title, own in result.groups.items() if title != "predictions"}
    bare = replace(result, states={}, state_predictions={}, groups=groups, findings=findings)
    if not states.assigned:
        return bare
    if settings.max_solves or result.predictions is None:
        cause = (
            "the cap leaves no solves for them. Repeat without --max-solves"
            if settings.max_solves
            else "the listed state could not be solved at the draws"
        )
        text = f"The states were not predicted: {cause}."
        return bare.with_findings([Finding.of("state-unsolved", text)])
    listed, before = result.predictions, evaluator.solves["prediction"]
    thetas = spread_draws(np.stack([result.draws[p.name] for p in model.free], axis=-1), settings)
    thetas = thetas if listed.solved is None else thetas[listed.solved]
    models = {name: states.model_in(name, model, may_draw=True) for name in states.assigned}

    def state(name: str) -> Asking[tuple[dict[str, Any], Predictions | None]]:
        whole = WholeNetwork(models[name], study.inputs.site, outcomes=study.inputs.outcomes)
        key = digest(whole.fingerprint, [own.identity() for own in whole.model.free])
        if result.states.get(name, {}).get("key") == key:
            return result.states[name], result.state_predictions.get(name)
        rows = with_prior_draws(whole.model, thetas, settings.seed)
        outcomes = yield [Order(row, "prediction", whole) for row in rows]
        runs = Runs.collect(rows, outcomes, whole.outputs)
        predictions = _aligned(predict(whole, rows, runs.outputs, len(rows)))
        further = list(zip(whole.model.free, rows.T, strict=True))[len(model.free) :]
        about = {
            "key": key,
            "draws": len(rows),
            "failed": int((~runs.solved).sum()),
            "failures": runs.failures(),
            "from_prior": {p.name: plain(Estimate.of(own)) for p, own in further},
        }
        return about | _summary(result, whole.model, rows, predictions, listed), predictions

    solved = answered(
        together(map(state, models)), partial(evaluator.show, "Predicting the states")
    )
    for name, (about, predictions) in zip(models, solved, strict=True):
        bare.states[name] = about | {"measured": name in states.measured}
        bare.state_predictions.update({name: predictions} if predictions else {})
        if about["failed"]:
            findings.append(_failures(name, about))
        if name not in states.measured:
            findings.append(held_fixed(name, models[name], model))
    drawn = {own.name: own for each in models.values() for own in each.free[len(model.free) :]}
    findings += origin_findings(drawn.values(), jointly=True)
    columns = _columns(listed, bare.state_predictions)
    groups["predictions"] = _at_their_draws(columns, result, settings, listed.solved)
    solves = evaluator.solves["prediction"] - before
    total = result.solves.get("prediction", 0) + solves
    return replace(bare, solves=result.solves | {"prediction": total}).after_rounds(solves > 0)


def is_of_states(finding: Finding, result: Result) -> bool:
    """Tell whether it is one of those that are found here."""
    is_drawn = finding.code == "prior-from-cohort" and finding.about not in result.mle
    return is_drawn or finding.code in ("state-unsolved", "held-fixed")


def with_prior_draws(model: Model, thetas: Floats, seed: int) -> Floats:
    """Add a column for each further free parameter, drawn from its prior.

    Each has its own stream, so states that share it are paired too.
    """
    count, names = len(thetas), [parameter.name for parameter in model.free]
    values: dict[str, Any] = model.fixed | dict(zip(names, thetas.T, strict=False))
    waiting = list(model.free[thetas.shape[1] :])
    streams = [np.random.default_rng([seed, *own.name.encode()]) for own in waiting]
    even = (np.reshape([rng.permutation(count) for rng in streams], (-1, count)).T + 0.5) / count
    shares = dict(zip(names[thetas.shape[1] :], correlated(waiting, even).T, strict=True))
    while waiting:
        waiting.remove(own := next(p for p in waiting if values.keys() >= {*p.parents}))
        mean, sd = (
            values[name] if isinstance(name, str) else None
            for name in (own.prior_mean, own.prior_sd)
        )
        values[own.name] = own.quantiles(shares[own.name], mean, sd)
    return np.column_stack([values[name] for name in names])


def _aligned(predictions: Predictions | None) -> Predictions | None:
    """A draw that failed stays in its place, as NaN, so that the rest remain paired."""
    if predictions is None or predictions.solved is None:
        return None
    derived = {name: np.full(predictions.solved.size, np.nan) for name in predictions.derived}
    for name, values in derived.items():
        values[predictions.solved] = predictions.derived[name]
    return replace(predictions, derived=derived, solved=None)


def _summary(
    result: Result, model: Model, rows: Floats, state: Predictions | None, listed: Predictions
) -> dict[str, Any]:
    """Describe a state's quantities and their changes, and mark those that a prior sets."""
    if state is None:
        return {"derived": {}, "change": {}}
    thetas = with_prior_draws(model, result.thetas(), seed=0)
    peaks = (mode.best_fit for mode in result.modes)
    sample = sample_of(ParameterSpace(model.free), thetas, peaks, result.sampling["ess"])
    change = {name: values - listed.derived[name] for name, values in state.derived.items()}
    summary: dict[str, Any] = {}
    for key, marks_key, quantities in (
        ("derived", "prior_led", state.derived),
        ("change", "change_prior_led", change),
    ):
        sources = sources_of_derived(sample, rows, quantities)
        summary[marks_key] = sources.directions
        summary[key] = {
            name: plain(Estimate.of(values[~np.isnan(values)]))
            | {"unit": unit_of(name), "data_share": sources.data_shares[name]}
            for name, values in quantities.items()
        }
    return summary


def _columns(listed: Predictions, states: Mapping[str, Predictions]) -> dict[str, Floats]:
    columns = dict(listed.derived)
    for state, own in states.items():
        for name, values in own.derived.items():
            columns |= {
                f"{state}.{name}": values,
                f"{state}.{name}.change": values - listed.derived[name],
            }
    return columns


def _at_their_draws(
    columns: dict[str, Floats], result: Result, settings: Settings, solved: Array | None
) -> Group:
    """Label each prediction with the chain and the draw of the posterior that it was made at."""
    shape = next(iter(result.draws.values())).shape
    places = spread_draws(np.moveaxis(np.indices(shape), 0, -1), settings)
    chains, draws = (places if solved is None else places[solved]).T
    labels, numbers = np.unique(draws, return_inverse=True)
    grids = {name: np.full((shape[0], labels.size), np.nan) for name in columns}
    for name, grid in grids.items():
        grid[chains, numbers] = columns[name]
    return by_draw(grids) | {"draw": (("draw",), labels)}


def _failures(name: str, about: dict[str, Any]) -> Finding:
    rest = (
        "Its intervals are of the other draws alone, so they leave out its most extreme outcomes"
        if about["derived"]
        else "Nothing is predicted of it; check what it sets"
    )
    kinds = ", ".join(about["failures"])
    count = f"{about['failed']} of {about['draws']} draws"
    text = f"The state '{name}' could not be solved at {count} ({kinds}). {rest}."
    return Finding.of(
        "state-unsolved", text, name, matters=about["failed"] > _TAIL * about["draws"]
    )
