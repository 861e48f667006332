"""Exact Bayesian inference for 1D blood-flow models, accelerated by emulators.

The names in `__all__` are the public interface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from emuinfer.core.version import __version__

if TYPE_CHECKING:
    from emuinfer.core.errors import InputError as InputError
    from emuinfer.core.findings import Finding as Finding
    from emuinfer.emulation.emulator import Emulator as Emulator
    from emuinfer.haemodynamics.solution import Beat as Beat
    from emuinfer.inference.settings import Tuning as Tuning
    from emuinfer.problems.candidate import Candidate as Candidate
    from emuinfer.problems.parameter import Parameter as Parameter
    from emuinfer.problems.problem import Problem as Problem
    from emuinfer.problems.program import Program as Program
    from emuinfer.problems.signal import Signal as Signal
    from emuinfer.problems.simulator import Runs as Runs
    from emuinfer.problems.umbridge import UMBridgeModel as UMBridgeModel
    from emuinfer.study.study import Study as Study
    from emuinfer.workflow.batches.batch import Batch as Batch
    from emuinfer.workflow.batches.batch import infer_many as infer_many
    from emuinfer.workflow.batches.batch import infer_table as infer_table
    from emuinfer.workflow.batches.rows import TableCheck as TableCheck
    from emuinfer.workflow.batches.rows import check_table as check_table
    from emuinfer.workflow.campaign import Campaign as Campaign
    from emuinfer.workflow.cohorts.cohort import Cohort as Cohort
    from emuinfer.workflow.cohorts.cohort import cohort as cohort
    from emuinfer.workflow.doe import DesignStudy as DesignStudy
    from emuinfer.workflow.doe import doe as doe
    from emuinfer.workflow.inference.infer import compare as compare
    from emuinfer.workflow.inference.infer import infer as infer
    from emuinfer.workflow.inference.result import Comparison as Comparison
    from emuinfer.workflow.inference.result import Result as Result
    from emuinfer.workflow.inference.result import load as load
    from emuinfer.workflow.inputs import draw_inputs as draw_inputs
    from emuinfer.workflow.inputs import write_network as write_network
    from emuinfer.workflow.ranking.suggest import Ranking as Ranking
    from emuinfer.workflow.ranking.suggest import suggest as suggest
    from emuinfer.workflow.sensitivity import Sensitivity as Sensitivity
    from emuinfer.workflow.sensitivity import sensitivity as sensitivity
    from emuinfer.workflow.stages import Design as Design
    from emuinfer.workflow.stages import Training as Training
    from emuinfer.workflow.stages import design as design
    from emuinfer.workflow.stages import import_runs as import_runs
    from emuinfer.workflow.stages import optimize as optimize
    from emuinfer.workflow.stages import train as train
    from emuinfer.workflow.validate import Validation as Validation
    from emuinfer.workflow.validate import validate as validate

_MODULE_OF = {
    "Batch": "workflow.batches.batch",
    "Beat": "haemodynamics.solution",
    "Campaign": "workflow.campaign",
    "Candidate": "problems.candidate",
    "Cohort": "workflow.cohorts.cohort",
    "Comparison": "workflow.inference.result",
    "Design": "workflow.stages",
    "DesignStudy": "workflow.doe",
    "Emulator": "emulation.emulator",
    "Finding": "core.findings",
    "InputError": "core.errors",
    "Parameter": "problems.parameter",
    "Problem": "problems.problem",
    "Program": "problems.program",
    "Ranking": "workflow.ranking.suggest",
    "Result": "workflow.inference.result",
    "Runs": "problems.simulator",
    "Sensitivity": "workflow.sensitivity",
    "Signal": "problems.signal",
    "Study": "study.study",
    "TableCheck": "workflow.batches.rows",
    "Training": "workflow.stages",
    "Tuning": "inference.settings",
    "UMBridgeModel": "problems.umbridge",
    "Validation": "workflow.validate",
    "check_table": "workflow.batches.rows",
    "cohort": "workflow.cohorts.cohort",
    "compare": "workflow.inference.infer",
    "design": "workflow.stages",
    "doe": "workflow.doe",
    "draw_inputs": "workflow.inputs",
    "import_runs": "workflow.stages",
    "infer": "workflow.inference.infer",
    "infer_many": "workflow.batches.batch",
    "infer_table": "workflow.batches.batch",
    "load": "workflow.inference.result",
    "optimize": "workflow.stages",
    "sensitivity": "workflow.sensitivity",
    "suggest": "workflow.ranking.suggest",
    "train": "workflow.stages",
    "validate": "workflow.validate",
    "write_network": "workflow.inputs",
}
__all__ = ["__version__", *_MODULE_OF]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'emuinfer' has no attribute '{name}'")
    return getattr(import_module(f"emuinfer.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
