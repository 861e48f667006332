"""Each state of a study, solved at the draws of a posterior, and its change from the listed one."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from emuinfer.assessment.contrasts import Estimate
from emuinfer.assessment.data_share import PosteriorSample
from emuinfer.assessment.pooling.next_subject import impose_cohort_correlations, origin_findings
from emuinfer.assessment.prior_led import sort_into_modes, sources_of_derived
from emuinfer.core.arrays import Floats, Group
from emuinfer.core.findings import Finding
from emuinfer.designs.evaluator import Evaluator
from emuinfer.inference.settings import Settings
from emuinfer.machinery.asking import Asking, answered, together
from emuinfer.machinery.plain_data import digest
from emuinfer.problems.simulator import Runs, SolveRequest
from emuinfer.problems.space import ParameterSpace
from emuinfer.results.inference import Quantity, StatePrediction
from emuinfer.storage.netcdf import group_of_draws
from emuinfer.study.interpretation.assumptions import held_fixed_finding
from emuinfer.study.interpretation.predictions import Predictions, WholeNetwork, predict
from emuinfer.study.keys.units import unit_of
from emuinfer.study.modelling.model import Model
from emuinfer.study.study import Study
from emuinfer.workflow.inference.predictions import draws_to_predict
from emuinfer.workflow.inference.result import Result

_HARMLESS_FAILURES = 0.025  # of the draws; so few leave the ends of an interval much as they are


class _SolvedState(NamedTuple):
    summary: StatePrediction
    predictions: Predictions | None  # None if every draw failed


def with_states(result: Result, study: Study, settings: Settings, evaluator: Evaluator) -> Result:
    """Give a result the study's states. Those that it already has are not solved again."""
    states, model = study.catalogue.states, study.catalogue[result.model]
    stateless = _without_states(result)
    if not states.by_name:
        return stateless
    listed = result.predictions
    if settings.max_solves or listed is None:
        return stateless.with_findings([_not_predicted(is_capped=bool(settings.max_solves))])

    chains = np.stack([result.draws[parameter.name] for parameter in model.free], axis=-1)
    thetas = _where_solved(draws_to_predict(chains, settings), listed)
    models = {name: states.model_in(name, model, may_draw=True) for name in states.by_name}
    solves_before = evaluator.solves["prediction"]
    algorithms = [
        _solve_state(result, listed, study, name, state_model, thetas, settings.seed)
        for name, state_model in models.items()
    ]
    outcomes = answered(
        together(algorithms), partial(evaluator.solve_with_progress, "Predicting the states")
    )
    solves = evaluator.solves["prediction"] - solves_before

    summaries, predictions = {}, {}
    for name, solved in zip(models, outcomes, strict=True):
        summaries[name] = replace(solved.summary, measured=name in states.measured)
        if solved.predictions:
            predictions[name] = solved.predictions
    arviz_group = _arviz_predictions(result, settings, listed, predictions)
    return replace(
        stateless.with_findings(list(_findings(summaries, models, model))),
        states=summaries,
        state_predictions=predictions,
        groups=stateless.groups | {"predictions": arviz_group},
        solves=result.solves | {"prediction": result.solves.get("prediction", 0) + solves},
    ).after_rounds(1 if solves else 0)


def is_about_states(finding: Finding, result: Result) -> bool:
    """Tell whether a finding is one of those that `with_states` makes."""
    if finding.code == "prior-from-cohort":
        return finding.about not in result.mle
    return finding.code in ("state-unsolved", "held-fixed")


def with_prior_draws(model: Model, thetas: Floats, seed: int) -> Floats:
    """Add a column for each free parameter of a model beyond those given, drawn from its prior.

    The draws are stratified. Each parameter has its own stream, so states that share it are paired.
    """
    count, given = thetas.shape
    names = [parameter.name for parameter in model.free]
    values: dict[str, Any] = model.fixed | dict(zip(names[:given], thetas.T, strict=True))
    undrawn = list(model.free[given:])
    streams = [np.random.default_rng([seed, *name.encode()]) for name in names[given:]]
    ranks = np.reshape([stream.permutation(count) for stream in streams], (-1, count)).T
    probabilities = impose_cohort_correlations(undrawn, (ranks + 0.5) / count)
    probabilities_of = dict(zip(names[given:], probabilities.T, strict=True))
    while undrawn:
        # A hierarchical prior is drawn after the parameters that are its mean and its sd.
        parameter = next(ready for ready in undrawn if values.keys() >= set(ready.parents))
        undrawn.remove(parameter)
        mean = values[parameter.prior_mean] if isinstance(parameter.prior_mean, str) else None
        sd = values[parameter.prior_sd] if isinstance(parameter.prior_sd, str) else None
        values[parameter.name] = parameter.quantiles(probabilities_of[parameter.name], mean, sd)
    return np.column_stack([values[name] for name in names])


def _without_states(result: Result) -> Result:
    """Return a result without the states that an earlier job gave it."""
    return replace(
        result,
        findings=[finding for finding in result.findings if not is_about_states(finding, result)],
        states={},
        state_predictions={},
        groups={title: group for title, group in result.groups.items() if title != "predictions"},
    )


def _where_solved(rows: Floats, listed: Predictions) -> Floats:
    """Keep the rows of those draws at which the listed state could be solved."""
    return rows if listed.solved is None else rows[listed.solved]


def _solve_state(
    result: Result,
    listed: Predictions,
    study: Study,
    name: str,
    model: Model,
    thetas: Floats,
    seed: int,
) -> Asking[_SolvedState]:
    """Solve one state's model at the draws, unless the result already has that very state."""
    whole_network = WholeNetwork.in_state(study, name, model)
    key = digest(whole_network.fingerprint, [parameter.identity() for parameter in model.free])
    if name in result.states and result.states[name].key == key:
        return _SolvedState(result.states[name], result.state_predictions.get(name))

    rows = with_prior_draws(model, thetas, seed)
    outcomes = yield [SolveRequest(row, "prediction", whole_network) for row in rows]
    runs = Runs.collect(rows, outcomes, whole_network.outputs)
    from_prior = {
        model.free[column].name: Estimate.of(rows[:, column])
        for column in range(thetas.shape[1], rows.shape[1])
    }
    failed = int(np.sum(~runs.solved))
    summary = StatePrediction(key, len(rows), failed, runs.failures(), from_prior, measured=False)
    predictions = _with_failures_in_place(predict(whole_network, rows, runs.outputs, len(rows)))
    if predictions is None:
        return _SolvedState(summary, None)
    predictions = _beside_listed(predictions, listed)

    all_draws = with_prior_draws(model, result.thetas(), seed=0)
    best_fits = (mode.best_fit for mode in result.modes)
    sample = sort_into_modes(ParameterSpace(model.free), all_draws, best_fits, result.sampling.ess)
    derived, prior_led = _summarise(sample, rows, predictions.derived)
    change, change_prior_led = _summarise(sample, rows, _changes(predictions, listed))
    summary = replace(
        summary,
        derived=derived,
        prior_led=prior_led,
        change=change,
        change_prior_led=change_prior_led,
    )
    return _SolvedState(summary, predictions)


def _with_failures_in_place(predictions: Predictions | None) -> Predictions | None:
    """Give a draw that failed the value NaN, so that the rest stay paired with the listed ones."""
    if predictions is None or predictions.solved is None:
        return None
    solved = predictions.solved

    def in_place(columns: dict[str, Floats]) -> dict[str, Floats]:
        filled = {name: np.full(solved.size, np.nan) for name in columns}
        for name, column in columns.items():
            filled[name][solved] = column
        return filled

    derived, corrections = in_place(predictions.derived), in_place(predictions.corrections)
    return replace(predictions, derived=derived, corrections=corrections, solved=None)


def _beside_listed(state: Predictions, listed: Predictions) -> Predictions:
    """Give a state the listed one's quantities, and its misfit wherever the state has no sensor.

    The model is taken to miss as much in the state, so that its misfit is no part of the change.
    """
    inherited = {
        name: column for name, column in listed.corrections.items() if name not in state.corrections
    }
    derived = {
        name: draws + inherited.get(name, 0.0)
        for name, draws in state.derived.items()
        if name in listed.derived  # which an earlier release may have stored
    }
    return replace(state, derived=derived, corrections=state.corrections | inherited)


def _changes(state: Predictions, listed: Predictions) -> dict[str, Floats]:
    """Return the change of each derived quantity, draw by draw."""
    return {name: draws - listed.derived[name] for name, draws in state.derived.items()}


def _summarise(
    sample: PosteriorSample, thetas: Floats, quantities: dict[str, Floats]
) -> tuple[dict[str, Quantity], dict[str, str]]:
    """Return the posterior of each quantity, and the marks of those that a prior sets."""
    sources = sources_of_derived(sample, thetas, quantities)
    summaries = {
        name: Quantity.from_draws(draws[~np.isnan(draws)], unit_of(name), sources.data_shares[name])
        for name, draws in quantities.items()
    }
    return summaries, sources.directions


def _arviz_predictions(
    result: Result, settings: Settings, listed: Predictions, states: Mapping[str, Predictions]
) -> Group:
    """Label each prediction with the chain and the draw of the posterior that it was made at."""
    columns = dict(listed.derived)
    for state, predictions in states.items():
        for name, change in _changes(predictions, listed).items():
            columns[f"{state}.{name}"] = predictions.derived[name]
            columns[f"{state}.{name}.change"] = change

    shape = next(iter(result.draws.values())).shape
    indices = np.moveaxis(np.indices(shape), 0, -1)  # the chain and the draw, at each of them
    chains, draws = _where_solved(draws_to_predict(indices, settings), listed).T
    draw_labels, places = np.unique(draws, return_inverse=True)
    grids = {}
    for name, column in columns.items():
        grids[name] = np.full((shape[0], draw_labels.size), np.nan)
        grids[name][chains, places] = column
    return group_of_draws(grids) | {"draw": (("draw",), draw_labels)}


def _findings(
    summaries: Mapping[str, StatePrediction], models: Mapping[str, Model], listed: Model
) -> Iterator[Finding]:
    """Say where solves failed, what a prediction holds fixed, and which priors are a cohort's."""
    for name, summary in summaries.items():
        if summary.failed:
            yield _failures(name, summary)
        if not summary.measured:
            yield held_fixed_finding(name, models[name], listed)
    from_prior = {
        parameter.name: parameter
        for model in models.values()
        for parameter in model.free[len(listed.free) :]
    }
    yield from origin_findings(from_prior.values(), jointly=True)


def _not_predicted(is_capped: bool) -> Finding:
    """Say why no state was solved at all."""
    if is_capped:
        cause = "the cap leaves no solves for them. Repeat without --max-solves"
    else:
        cause = "the listed state could not be solved at the draws"
    return Finding.of("state-unsolved", f"The states were not predicted: {cause}.")


def _failures(name: str, state: StatePrediction) -> Finding:
    """Say at how many draws a state could not be solved, and what follows from that."""
    if state.derived:
        effect = (
            "Its intervals are of the other draws alone, so they leave out its most extreme "
            "outcomes"
        )
    else:
        effect = "Nothing is predicted of it; check what it sets"
    text = (
        f"The state '{name}' could not be solved at {state.failed} of {state.draws} draws "
        f"({', '.join(state.failures)}). {effect}."
    )
    matters = state.failed > _HARMLESS_FAILURES * state.draws
    return Finding.of("state-unsolved", text, name, matters=matters)
