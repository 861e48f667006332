"""What each candidate would measure at some draws, in units of its noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.designs.backend import Backend
from emuinfer.inference.settings import Settings
from emuinfer.problems.candidate import Candidate
from emuinfer.problems.simulator import Runs
from emuinfer.problems.space import ParameterSpace
from emuinfer.results.ranking import CandidateSite
from emuinfer.study.description import describe_site
from emuinfer.study.keys.schema import parameter_names_in
from emuinfer.study.modelling.simulator import StudySimulator
from emuinfer.study.observations import candidates as proposed
from emuinfer.study.observations.measurements import Measurement
from emuinfer.study.study import Study
from emuinfer.workflow.evaluation import evaluate
from emuinfer.workflow.inference.states import with_prior_draws

LEAST_DRAWS = 50


@dataclass(frozen=True, eq=False)
class CandidateOutputs:
    """The candidates at some draws. Columns beyond the model's parameters are nuisances."""

    space: ParameterSpace
    thetas: Floats  # of the draws at which all of them could be had
    signals: dict[str, Floats]  # in units of their noise
    failures: dict[str, int]
    solves: int
    sites: dict[str, CandidateSite]


def solve_candidates(
    study: Study, model: str, thetas: Floats, backend: Backend, settings: Settings
) -> CandidateOutputs:
    """Solve a study's candidates, once at each draw.

    A waveform's noise is taken as correlated, unless the user has said otherwise.
    """
    inputs = study.inputs
    network = inputs.model.network
    candidates = inputs.candidates or proposed.default_candidates(network, inputs.model.period)
    simulator = _simulator_of(study, model, candidates)
    thetas = with_prior_draws(simulator.model, thetas, settings.seed)
    runs = Runs.collect(thetas, backend.solve(simulator, thetas), simulator.outputs)
    _require_enough(runs.solved, runs.failures())

    ends = np.cumsum([candidate.size for candidate in candidates])
    by_candidate = np.split(runs.outputs[runs.solved], ends[:-1], axis=1)
    default_noise = settings.noise or inputs.keys.noise.stated().get("model")
    signals, sites = {}, {}
    for candidate, outputs in zip(candidates, by_candidate, strict=True):
        sd = proposed.candidate_sd(candidate, outputs)
        is_correlated = candidate.size > 1 and (candidate.keys.noise or default_noise) != "iid"
        signal = outputs / sd
        signals[candidate.name] = proposed.whitened_harmonics(signal) if is_correlated else signal
        sites[candidate.name] = CandidateSite(
            **{**describe_site(candidate, network), "sd": sd},
            sd_is_assumed=candidate.keys.sd is None,
            noise="correlated" if is_correlated else "iid",
        )
    space = ParameterSpace(simulator.model.free)
    return CandidateOutputs(space, thetas[runs.solved], signals, runs.failures(), len(runs), sites)


def evaluate_functions(
    candidates: Mapping[str, Candidate], space: ParameterSpace, thetas: Floats, backend: Backend
) -> CandidateOutputs:
    """Call each of a user's candidates at every draw. A draw at which any fails is left out."""
    signals: dict[str, Floats] = {}
    failures: dict[str, int] = {}
    solved = np.ones(len(thetas), dtype=bool)
    for name, candidate in candidates.items():
        try:
            runs = evaluate(candidate.function, thetas, backend)
            outputs = np.nan_to_num(runs.outputs.reshape(len(thetas), -1))
            signals[str(name)] = candidate.standardise(outputs)
        except InputError as error:
            raise InputError(f"Candidate '{name}': {error}") from None
        failures |= {f"{kind} in '{name}'": count for kind, count in runs.failures().items()}
        solved &= runs.solved
    _require_enough(solved, failures)
    signals = {name: signal[solved] for name, signal in signals.items()}
    return CandidateOutputs(space, thetas[solved], signals, failures, len(thetas), sites={})


def _require_enough(solved: Array, failures: dict[str, int]) -> None:
    """Refuse to rank candidates that failed at nearly all of the draws."""
    if solved.sum() < min(LEAST_DRAWS, solved.size):
        raise InputError(
            f"The candidates could be had at only {solved.sum()} of {solved.size} draws "
            f"({', '.join(failures)}). Narrow the priors, or ask for more draws."
        )


def _simulator_of(study: Study, name: str, candidates: Sequence[Measurement]) -> StudySimulator:
    """Return the simulator of some candidates.

    Its parameters are a model's, and then those that only the candidates or their states have.
    """
    catalogue, model = study.catalogue, study.catalogue.solvable(name)
    states = sorted({candidate.state for candidate in candidates if candidate.state})
    free = {parameter.name: parameter for parameter in model.free}
    for state in states:
        in_state = catalogue.states.model_in(state, model, may_draw=True)
        free |= {parameter.name: parameter for parameter in in_state.free}
    for candidate in candidates:
        for _, needed in parameter_names_in(candidate.keys.stated()):
            if needed in free or needed in model.fixed:
                continue
            parameter = catalogue.definitions[needed].free
            if parameter is None:
                raise InputError(f"A candidate needs the parameter '{needed}'. Give it bounds.")
            if missing := sorted(set(parameter.parents) - free.keys()):
                raise InputError(
                    f"The prior of '{needed}' needs '{missing[0]}'. List it in the model."
                )
            free[needed] = parameter
    model = replace(model, free=tuple(free.values()))
    state_models = {state: catalogue.states.model_in(state, model) for state in states}
    return StudySimulator(model, candidates, state_models)
