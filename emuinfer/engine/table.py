"""A table of finished runs in place of a simulator. The engine then works on its emulator."""

from emuinfer.designs.evaluator import Evaluator
from emuinfer.designs.output_sizes import no_runs_error
from emuinfer.emulation.as_simulator import EmulatorAsSimulator
from emuinfer.emulation.cross_validation import CrossValidated, cross_validate
from emuinfer.emulation.emulator import spread_standardiser


def is_table_only(evaluator: Evaluator) -> bool:
    """Tell whether a job can get no solve, and so has only the runs that were imported."""
    return evaluator.problem.simulator.is_absent and not evaluator.backend.is_the_user


def emulate_table(evaluator: Evaluator, over_whole_box: bool = False) -> CrossValidated:
    """Fit an emulator to the imported runs, and cross-validate it.

    Its error is weighed in units of the noise, or `over_whole_box` by each signal's spread.
    """
    problem, runs = evaluator.problem, evaluator.imported()
    if not runs.solved.any():
        raise no_runs_error()
    standardise = spread_standardiser(problem, runs.successes()) if over_whole_box else None
    return cross_validate(problem, runs, evaluator.store.folder, standardise)


def evaluator_on(table: CrossValidated, evaluator: Evaluator) -> Evaluator:
    """Return an evaluator of the same problem, whose simulator is the table's emulator."""
    simulator = EmulatorAsSimulator(table.emulator, may_fail=True)
    return Evaluator(evaluator.problem.with_simulator(simulator).without_coarse_model())
