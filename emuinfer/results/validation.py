"""The result of `validate`: each method's posterior against that of the full solver."""

from dataclasses import dataclass
from typing import ClassVar

from pydantic import computed_field

from emuinfer.assessment.agreement import Agreement
from emuinfer.assessment.selection import Selection
from emuinfer.core.record import Record
from emuinfer.emulation.accuracy import Accuracy
from emuinfer.results.document import Document
from emuinfer.results.inference import ModelResult

REFERENCE = "full-solver"  # the name of the method against which the others are compared
CORRECTED = "corrected"  # the default method, by which a validation passes or fails


@dataclass(frozen=True)
class Thresholds(Record):
    """How closely a method must agree with the full solver."""

    max_z: float  # of a mean or an sd, in Monte Carlo errors
    min_marginal_p: float  # of the Kolmogorov-Smirnov tests
    min_joint_p: float  # of the energy test
    max_criterion_gap: float
    max_uncorrected_log_likelihood_error: float  # as an sd over the exact posterior


@dataclass(frozen=True)
class EmulatorError(Accuracy):
    """The error of a method's local emulator, at the draws of the full solver."""

    target: str  # "waveform" or "rss"
    log_likelihood_error: float  # as an sd


@dataclass(frozen=True, eq=False)
class Trial:
    """One method against the full solver."""

    result: ModelResult
    agreement: Agreement
    criterion_gaps: dict[str, float]  # its AIC and so on, less those of the full solver
    emulator_error: EmulatorError
    failures: list[str]  # each threshold that it breaks, in words

    @computed_field  # type: ignore[prop-decorator]
    @property
    def passed(self) -> bool:
        """Whether it breaks no threshold."""
        return not self.failures


@dataclass(frozen=True, eq=False)
class ModelValidation:
    """All the methods of one model."""

    reference: ModelResult  # on the full solver
    methods: dict[str, Trial]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def passed(self) -> bool:
        """Whether the corrected method agrees with the full solver."""
        return self.methods[CORRECTED].passed

    def results(self) -> dict[str, ModelResult]:
        """Return the result of each method, with that of the full solver first."""
        emulated = {method: trial.result for method, trial in self.methods.items()}
        return {REFERENCE: self.reference} | emulated


@dataclass(frozen=True, kw_only=True)
class MethodSelection(Selection):
    """The choice among the models that one method makes."""

    same_as_reference: bool  # whether each criterion prefers what it does on the full solver


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ValidationDocument(Document):
    """How each method agrees with the full solver, for each model."""

    FILE: ClassVar[str] = "validation.json"

    thresholds: Thresholds
    models: dict[str, ModelValidation]
    selection: dict[str, MethodSelection] | None  # by method, if there are several models

    @computed_field  # type: ignore[prop-decorator]
    @property
    def passed(self) -> bool:
        """Whether the corrected method agrees with the full solver, for every model."""
        return all(model.passed for model in self.models.values())

    @property
    def references(self) -> dict[str, ModelResult]:
        """Each model's result on the full solver."""
        return {name: model.reference for name, model in self.models.items()}

    @property
    def verdicts(self) -> dict[str, dict[str, Trial]]:
        """The trial of each method, by model and then by method."""
        return {name: model.methods for name, model in self.models.items()}
