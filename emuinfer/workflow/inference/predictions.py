"""What a study adds to a model's result: the whole network, and whether it can be believed."""

from dataclasses import replace

import numpy as np

from emuinfer.assessment.data_share import PosteriorSample
from emuinfer.assessment.prior_led import sources_of_derived
from emuinfer.core.arrays import Array, Floats
from emuinfer.core.findings import Finding
from emuinfer.emulation.emulator import fit_emulator
from emuinfer.engine.chains import Drawn
from emuinfer.inference.sampling.runner import PREDICTED_DRAWS, early_draws, first_goal
from emuinfer.inference.settings import Settings
from emuinfer.problems.problem import Problem
from emuinfer.problems.signal import Signal
from emuinfer.problems.simulator import Runs, SolveRequest
from emuinfer.results.inference import Quantity
from emuinfer.study.interpretation import physiology
from emuinfer.study.interpretation.emulated import emulated_quantities
from emuinfer.study.interpretation.predictions import Predictions, WholeNetwork, predict
from emuinfer.study.keys.units import unit_of
from emuinfer.study.modelling.preset_emulator import PresetEmulator
from emuinfer.study.people.norms import restated_among
from emuinfer.study.study import Study
from emuinfer.workflow.evaluation import evenly_spaced
from emuinfer.workflow.inference.result import Result

_MOST_EMULATED_DRAWS = 1000  # from which the preset's emulator summarises a derived quantity
_MOST_RUNS = 400  # that train the emulator of the whole network under a cap
# Chains that had to run over this many times their least length mix slowly, and their early draws
# alone would not span the posterior.
_SLOW_MIXING = 2


def with_predictions(
    result: Result,
    study: Study,
    whole_network: WholeNetwork,
    drawn: Drawn,
    sample: PosteriorSample,
    is_brief: bool = False,
) -> Result:
    """Predict every vessel at some of the draws, and judge the result as a physiologist would.

    The `sample` is that on which the parameters' marks were decided, and decides the new ones. A
    result that `is_brief` has the derived quantities, but no bands in the vessels.
    """
    positions = draws_to_predict(drawn.sampled.trace.positions, drawn.settings)
    thetas = drawn.posterior.theta(positions)
    summarised: dict[str, Floats] = {}
    if is_brief and (emulator := _emulator_of_quantities(study, drawn)):
        all_thetas = np.vstack([thetas, evenly_spaced(result.thetas(), _MOST_EMULATED_DRAWS)])
        summarised = emulated_quantities(study.inputs, whole_network.model, emulator, all_thetas)
        derived = {name: draws[: len(thetas)] for name, draws in summarised.items()}
        predictions: Predictions | None = Predictions(
            np.empty(0), {}, derived, 0, np.arange(len(thetas))
        )
    elif drawn.budget.is_capped:
        predictions = _emulated_predictions(whole_network, drawn, positions, thetas)
    else:
        predictions = _solved_predictions(whole_network, drawn, thetas, is_brief)
    if predictions:
        sources = sources_of_derived(sample, thetas[predictions.solved], predictions.derived)
        unshown = restated_among(predictions.derived)
        notes = sources.findings(drawn.problem.space)
        result = replace(
            result.with_findings([note for note in notes if note.about not in unshown]),
            derived={
                name: Quantity.from_draws(draws, unit_of(name), sources.data_shares[name])
                for name, draws in (summarised or predictions.derived).items()
            },
            prior_led=result.prior_led | sources.directions,
            predictions=predictions,
            solves=result.solves | {"prediction": predictions.solves},
        ).after_rounds(1 if predictions.solves else 0)
    return result.with_findings(_physiological_findings(result, study, whole_network, drawn))


def draws_to_predict(chains: Array, settings: Settings) -> Array:
    """Choose the rows of a (chain, draw, value) array at which the whole network is predicted.

    They are the early draws, at which the chains have already solved it, unless those mixed slowly.
    """
    chain_count, length, width = chains.shape
    early = early_draws(settings, chain_count)
    if early <= length <= _SLOW_MIXING * first_goal(settings, chain_count):
        return chains[:, :early].reshape(-1, width)
    return evenly_spaced(chains.reshape(-1, width), PREDICTED_DRAWS)


def _emulator_of_quantities(study: Study, drawn: Drawn) -> PresetEmulator | None:
    """Return the preset's emulator, if it has made the draws and can give all that is derived."""
    inputs, emulator = study.inputs, drawn.problem.coarse
    if drawn.method != "emulator" or not all(local.is_vetted for local in drawn.modes.emulators):
        return None
    sensors = [sensor.site for sensor in inputs.measurements if sensor.shows_true_pressure]
    needs_solver = inputs.keys.states or inputs.model.network.inlet in sensors
    return emulator if isinstance(emulator, PresetEmulator) and not needs_solver else None


def _solved_predictions(
    whole_network: WholeNetwork, drawn: Drawn, thetas: Floats, is_brief: bool
) -> Predictions | None:
    """Solve the whole network at those draws at which the chains have not already done so."""
    outputs = dict(drawn.sampled.outputs)  # by the bytes of their parameters
    unsolved = {theta.tobytes(): theta for theta in thetas if theta.tobytes() not in outputs}
    requests = [SolveRequest(theta, "prediction", whole_network) for theta in unsolved.values()]
    outcomes = drawn.evaluator.solve_with_progress("Predicting the whole network", requests)
    for key, (output, _) in zip(unsolved, outcomes, strict=True):
        outputs[key] = output
    at_draws = (outputs[theta.tobytes()] for theta in thetas)
    return predict(whole_network, thetas, at_draws, len(unsolved), with_vessels=not is_brief)


def _emulated_predictions(
    whole_network: WholeNetwork, drawn: Drawn, positions: Floats, thetas: Floats
) -> Predictions | None:
    """Emulate the whole network in each mode. Under a cap, every stored run has all of it."""
    evaluator = drawn.evaluator
    outputs = np.empty((len(thetas), whole_network.outputs))
    mode_of_draw = drawn.modes.mixture.likeliest_labels(positions)
    for mode in np.unique(mode_of_draw):
        trained_on = drawn.modes.emulators[mode].fitted_runs.thetas
        of_this_job = [theta for theta in trained_on if theta.tobytes() in evaluator.requested]
        runs = evaluator.full_runs(np.array(of_this_job[:_MOST_RUNS])).successes()
        in_mode = mode_of_draw == mode
        outputs[in_mode] = _emulate(whole_network, drawn.problem, runs, thetas[in_mode])
    return predict(whole_network, thetas, outputs, 0)


def _emulate(whole_network: WholeNetwork, problem: Problem, runs: Runs, thetas: Floats) -> Floats:
    """Fit an emulator to some runs, and predict with it. Too few runs for that give NaN.

    Every output counts alike, in units of its spread among the runs.
    """
    if len(runs) < len(problem.space) + 2:
        return np.full((len(thetas), whole_network.outputs), np.nan)
    spread = runs.outputs.std(axis=0)
    all_outputs = Signal("all", np.median(runs.outputs, axis=0), sd=spread + 1e-9 * spread.max())
    of_whole_network = Problem(whole_network, problem.space, all_outputs)
    return fit_emulator(of_whole_network, runs, "waveform", "rbf").predict(thetas)


def _physiological_findings(
    result: Result, study: Study, whole_network: WholeNetwork, drawn: Drawn
) -> list[Finding]:
    """Say what is implausible in the measurements, the lags or the inferred pressures."""
    # They are judged at a draw, since the middle of a lag that wraps round the beat may be no
    # value that it takes.
    trace, model = drawn.sampled.trace, whole_network.model
    best = np.unravel_index(trace.log_likelihood.argmax(), trace.log_likelihood.shape)
    values = model.values(drawn.posterior.theta(trace.positions[best]))
    misfits = {name: fit.misfit or 0.0 for name, fit in result.measurements.items()}
    findings = list(physiology.waveform_findings(study.inputs, model, values, misfits))
    if result.derived:
        findings += physiology.pressure_findings(
            study.inputs,
            systolic=result.derived["systolic_pressure"].median,
            diastolic=result.derived["diastolic_pressure"].median,
            mean=result.derived["mean_pressure"].median,
        )
    return [*findings, *physiology.free_level_findings(study.inputs)]
