"""What each candidate would measure at some draws, in units of its noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.core.errors import InputError
from emuinfer.problems.candidate import Candidate
from emuinfer.problems.simulator import Runs
from emuinfer.problems.space import ParameterSpace
from emuinfer.report.blocks import Document
from emuinfer.results.evaluation import runs_of
from emuinfer.results.states import with_prior_draws
from emuinfer.study import candidates as proposed
from emuinfer.study.description import describe_site
from emuinfer.study.measurements import Measurement
from emuinfer.study.schema import names_in
from emuinfer.study.simulator import StudySimulator
from emuinfer.study.study import Study
from emuinfer.workflow.workspace import (
    Workspace,
)

LEAST_DRAWS = 50


@dataclass(frozen=True, eq=False)
class Measured:
    """The candidates at some draws. Columns beyond the model's parameters are nuisances."""

    space: ParameterSpace
    thetas: Floats  # of the draws at which all of them could be had
    signals: dict[str, Floats]  # in units of their noise
    failures: dict[str, int]
    solves: int
    sites: dict[str, Document]


def measure_study(
    study: Study, name: str, thetas: Floats, workspace: Workspace, noise: str | None, seed: int
) -> Measured:
    """Solve once at each draw. The noise is correlated, unless the user has said otherwise."""
    inputs = study.inputs
    own = inputs.candidates or proposed.in_every_vessel(inputs.model.network, inputs.model.period)
    simulator = _simulator_of(study, name, own)
    thetas = with_prior_draws(simulator.model, thetas, seed)
    outcomes = workspace.backend.solve(simulator, thetas)
    runs = Runs.collect(thetas, outcomes, simulator.outputs)
    _require_enough(runs.solved, runs.failures())
    parts = np.split(runs.outputs[runs.solved], np.cumsum([each.size for each in own])[:-1], axis=1)
    signals, sites, stated = {}, {}, inputs.keys.noise.stated().get("model")
    for each, outputs in zip(own, parts, strict=True):
        sd = proposed.sd_of(each, outputs)
        is_smooth = each.size > 1 and (each.keys.noise or noise or stated) != "iid"
        signals[each.name] = proposed.as_harmonics(outputs / sd) if is_smooth else outputs / sd
        sites[each.name] = describe_site(each, inputs.model.network) | {
            "sd": sd,
            "sd_is_assumed": each.keys.sd is None,
            "noise": "correlated" if is_smooth else "iid",
        }
    space = ParameterSpace(simulator.model.free)
    return Measured(space, thetas[runs.solved], signals, runs.failures(), len(runs), sites)


def measure_functions(
    candidates: Mapping[str, Candidate], space: ParameterSpace, thetas: Floats, workspace: Workspace
) -> Measured:
    """Call each at every draw. A draw at which any of them fails is left out of all."""
    signals, failures, solved = {}, dict[str, int](), np.ones(len(thetas), dtype=bool)
    for name, own in candidates.items():
        try:
            runs = runs_of(own.function, thetas, workspace.backend)
            outputs = np.nan_to_num(runs.outputs.reshape(len(thetas), -1))
            signals[str(name)] = own.standardise(outputs)
        except InputError as error:
            raise InputError(f"Candidate '{name}': {error}") from None
        failures |= {f"{kind} in '{name}'": count for kind, count in runs.failures().items()}
        solved &= runs.solved
    _require_enough(solved, failures)
    signals = {name: outputs[solved] for name, outputs in signals.items()}
    return Measured(space, thetas[solved], signals, failures, len(thetas), {})


def _require_enough(solved: Array, failures: dict[str, int]) -> None:
    if solved.sum() < min(LEAST_DRAWS, solved.size):
        raise InputError(
            f"The candidates could be had at only {solved.sum()} of {solved.size} draws "
            f"({', '.join(failures)}). Narrow the priors, or ask for more draws."
        )


def _simulator_of(study: Study, name: str, candidates: Sequence[Measurement]) -> StudySimulator:
    """Its parameters are a model's, and then those that only candidates or their states have."""
    catalogue, model = study.catalogue, study.catalogue.solvable(name)
    states = sorted({own.state for own in candidates if own.state})
    free = {own.name: own for own in model.free}
    for state in states:
        drawn = catalogue.states.model_in(state, model, may_draw=True).free
        free |= {own.name: own for own in drawn}
    for _, named in (pair for own in candidates for pair in names_in(own.keys.stated())):
        if named not in (*free, *model.fixed):
            if (parameter := catalogue.definitions[named].free) is None:
                raise InputError(f"A candidate needs the parameter '{named}'. Give it bounds.")
            for parent in set(parameter.parents) - free.keys():
                raise InputError(f"The prior of '{named}' needs '{parent}'. List it in the model.")
            free[named] = parameter
    model = replace(model, free=tuple(free.values()))
    return StudySimulator(
        model, candidates, {s: catalogue.states.model_in(s, model) for s in states}
    )
