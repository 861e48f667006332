"""What emulators learn after their training: their own tests, and where they prove too low."""

from dataclasses import replace
from functools import partial

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.engine.choices import SMALL_ERROR, is_trained_enough, solves_to_correct
from emuinfer.engine.stages import Trained
from emuinfer.inference.proposals.independence import IndependenceMove, reinforced
from emuinfer.inference.training.hidden_mass import may_hide_mass, measure_hidden_mass
from emuinfer.inference.training.loop import train_further
from emuinfer.inference.training.modes import Modes


def tested_beyond_draws(trained: Trained) -> Trained:
    """Test the emulators for mass that they hide and, unless solves are scarce, teach them that.

    Where draws go uncorrected, their stated error must be that of the emulator that was tested.
    """
    are_vetted = all(local.is_vetted for local in trained.modes.emulators)  # or there is none
    if are_vetted or trained.evaluator.repeatability.fault:
        return trained
    if trained.budget.is_capped or trained.settings.method == "emulator":
        return _with_hidden_mass(trained)
    trained = _with_tests_learnt(_with_hidden_mass(trained, confirms=False))
    if any(map(may_hide_mass, trained.modes.emulators)):
        trained = _with_hidden_mass(trained)
    hidden = [local.probes for local in trained.modes.emulators if local.hides_mass]
    return _with_hidden_mass(retrain(trained, np.vstack(hidden))) if hidden else trained


def retrain(trained: Trained, points: Floats) -> Trained:
    """Teach each emulator those of some points that lie in its mode, the first of them first."""
    modes, count = trained.modes, trained.posterior.parameter_count
    hypers = np.tile(modes.peaks[0].model.hyper, (len(points), 1))
    labels = modes.mixture.likeliest_labels(np.hstack([points[:, :count], hypers]))
    emulators = list(modes.emulators)
    with trained.budget.stage("Training where the emulator was too low"):
        for label in np.unique(labels):
            peak = modes.peaks[label]
            others = [place for place in trained.places_to_sample([peak.mode]) if place is not peak]
            emulators[label] = train_further(
                emulators[label],
                points[labels == label, :count][: trained.budget.effort.min_batch],
                [peak, *others],
                trained.trainer_for(peak.model),
                partial(is_trained_enough, trained.budget, trained.settings),
            )
    return replace(trained, modes=Modes.of(modes.peaks, emulators))


def with_reinforced_moves(trained: Trained, rng: np.random.Generator) -> Trained:
    """Have each independence move propose more often where it was too thin."""
    emulators = []
    for local in trained.modes.emulators:
        move = local.pilot.move
        assert isinstance(move, IndependenceMove)
        pilot = replace(local.pilot, move=reinforced(move, local.surrogate, rng))
        emulators.append(replace(local, pilot=pilot))
    return replace(trained, modes=replace(trained.modes, emulators=emulators))


def _with_hidden_mass(trained: Trained, confirms: bool = True) -> Trained:
    """Measure the mass that each emulator hides, with the solves that the correction can spare."""
    budget, modes = trained.budget, trained.modes
    spare_solves = budget.remaining - solves_to_correct(budget, trained.settings, modes.emulators)
    return replace(trained, modes=measure_hidden_mass(modes, budget, spare_solves, confirms))


def _with_tests_learnt(trained: Trained) -> Trained:
    """Fit each emulator whose error matters once more, with all the runs that have tested it."""
    modes, emulators = trained.modes, []
    for peak, local in zip(modes.peaks, modes.emulators, strict=True):
        if local.is_informative and (local.error > SMALL_ERROR or may_hide_mass(local)):
            places = [place.model.region() for place in trained.places_to_sample([peak.mode])]
            local = trained.trainer_for(peak.model).with_tests_learnt(local, places)
        emulators.append(local)
    return replace(trained, modes=Modes.of(modes.peaks, emulators))
