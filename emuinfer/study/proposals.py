"""One simulator of all of a study's candidates."""

from collections.abc import Sequence
from dataclasses import replace

from emuinfer.core.errors import InputError
from emuinfer.study.measurements import Measurement
from emuinfer.study.schema import names_in
from emuinfer.study.simulator import StudySimulator
from emuinfer.study.study import Study


def simulator_of(study: Study, name: str, candidates: Sequence[Measurement]) -> StudySimulator:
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
            free[named] = parameter
    model = replace(model, free=tuple(free.values()))
    return StudySimulator(
        model, candidates, {s: catalogue.states.model_in(s, model) for s in states}
    )
