"""The result of `infer`: a posterior for each model, and the choice among them."""

import math
from dataclasses import dataclass, field, replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from emuinfer.assessment.contrasts import Estimate
from emuinfer.assessment.convergence import Marginal, unwrapped
from emuinfer.assessment.criteria import Criteria
from emuinfer.assessment.discretisation import GridError
from emuinfer.assessment.emulator_error import Approximation
from emuinfer.assessment.modes import Mode
from emuinfer.assessment.pooling.subjects import SubjectPrior
from emuinfer.assessment.prior_comparison import Combination, PriorComparison
from emuinfer.assessment.residuals import ResidualCheck
from emuinfer.assessment.selection import Selection
from emuinfer.core.arrays import Floats, Group
from emuinfer.core.findings import Finding, is_troubled
from emuinfer.core.record import Record
from emuinfer.emulation.accuracy import Accuracy
from emuinfer.emulation.emulator import Emulator
from emuinfer.problems.problem import SOLE_MODEL_NAME
from emuinfer.results.document import Assessed, Attached, Document
from emuinfer.study.description_types import SubjectDescription
from emuinfer.study.interpretation.predictions import Predictions


@dataclass(frozen=True)
class Quantity(Estimate):
    """The posterior of a physical quantity, with its unit."""

    unit: str
    data_share: float | None = None  # of what is known of it; early releases stored none

    @classmethod
    def from_draws(cls, draws: Floats, unit: str, data_share: float) -> "Quantity":
        """Summarise the draws of a quantity."""
        return cls(**Estimate.of(draws), unit=unit, data_share=data_share)


@dataclass(frozen=True)
class Acceptance(Record):
    """The share of the proposals that was accepted, at each stage that the sampler has."""

    overall: float
    first_stage: float
    second_stage: float | None  # of delayed rejection
    correction: float | None  # of the emulator's proposals, by the solver


@dataclass(frozen=True)
class Sampling(Record):
    """How long the chains ran, and what they cost."""

    chains: int
    draws: int  # in each chain
    ess: float  # the least of any quantity
    mpsrf: float | None  # the multivariate R-hat of Brooks and Gelman (1998)
    acceptance: Acceptance
    seconds: float
    solves_per_effective_draw: float
    seconds_per_effective_draw: float


@dataclass(frozen=True)
class EmulatorTraining(Record):
    """The runs of one emulator, and its error on runs that it had not seen."""

    runs: int
    failed: dict[str, int]  # by the kind of failure
    accuracy: Accuracy | None


@dataclass(frozen=True)
class Emulation(Record):
    """The emulators that proposed the draws."""

    target: str  # "waveform" or "rss"
    log_likelihood_error: float  # as an sd over the posterior
    hidden_mass: float | None  # the share of the posterior that the emulator misses, if measured
    subchain_steps: int  # on the emulator, between two corrections
    global_: Annotated[EmulatorTraining, Field(alias="global")]  # over the whole box
    local: EmulatorTraining  # round the posterior


@dataclass(frozen=True)
class MeasurementFit(Record):
    """How closely the posterior's median follows one measurement."""

    rms_error: float
    misfit: float | None  # the systematic part of the error, as a share of the signal's sd
    unit: str
    samples: int
    noise: str  # the name of its noise model
    residuals: ResidualCheck


@dataclass(frozen=True)
class LocalOptimum(Record):
    """A point at which some local optimisations ended."""

    parameters: dict[str, float]
    rss: float | None  # a bare log-likelihood has none
    below_best: float  # in log density
    starts: int  # that ended here


@dataclass(frozen=True)
class SearchSummary(Record):
    """How many local optimisations were started, and what they found."""

    starts: int  # on the simulator
    emulator_starts: int
    distinct_optima: int
    unfinished: int  # ran out of steps
    rugged: bool  # whether a better optimum may have been missed
    optima: list[LocalOptimum]  # the best ones


@dataclass(frozen=True)
class StatePrediction(Record):
    """A state of the study, solved at the draws, and its change from the state as listed."""

    key: str  # a hash of all that decides it, by which a later job need not solve it again
    draws: int
    failed: int
    failures: dict[str, int]  # by their kind
    from_prior: dict[str, Estimate]  # the parameters that only this state has
    measured: bool  # whether it was fitted, and not only predicted
    derived: dict[str, Quantity] = field(default_factory=dict)  # empty if every draw failed
    prior_led: dict[str, str] = field(default_factory=dict)
    change: dict[str, Quantity] = field(default_factory=dict)  # taken draw by draw
    change_prior_led: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class SignalBands:
    """One measurement beside its posterior, at each of its times. These are fit.csv's columns."""

    time: Floats
    observed: Floats
    best_fit: Floats
    median: Floats
    credible_lower: Floats  # the 95% band of the true signal
    credible_upper: Floats
    predictive_lower: Floats  # the same with the noise
    predictive_upper: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelResult(Assessed):
    """The posterior of one model, with its diagnostics."""

    method: str
    sampler: str
    noise: str
    converged: bool
    approximate: bool  # whether the draws lack the correction by the solver
    fits: bool  # whether the posterior's median follows every measurement
    mle: dict[str, float]  # the parameters at the likelihood's maximum, and last their "rss"
    posterior: dict[str, Marginal]  # of the parameters, and then of the noise's quantities
    units: dict[str, str]
    criteria: Criteria
    residuals: ResidualCheck  # of the signal that is furthest from independence
    measurements: dict[str, MeasurementFit]
    solves: dict[str, int]  # that this run made, by their purpose
    rounds: int | None  # early releases did not count them
    sampling: Sampling
    emulation: Emulation | None
    prior: dict[str, PriorComparison]
    prior_led: dict[str, str]  # which way each marked quantity may lie
    own_priors: dict[str, SubjectPrior | None]  # which pooling takes out of the draws
    combinations: list[Combination]
    search: SearchSummary | None  # early releases stored none
    modes: list[Mode]
    grid: GridError | None
    approximation: Approximation | None  # of an approximate result, if it was measured
    # The values of each parameter at which to run next, if the result rests on a thin table.
    next_runs: dict[str, list[float]] = field(default_factory=dict)
    derived: dict[str, Quantity] = field(default_factory=dict)
    states: dict[str, StatePrediction] = field(default_factory=dict)

    model: Attached[str] = SOLE_MODEL_NAME  # its name
    study: Attached[SubjectDescription | None] = None
    draws: Attached[dict[str, Floats]] = field(default_factory=dict)  # each is (chain, draw)
    bands: Attached[dict[str, Floats]] = field(default_factory=dict)  # all signals, end to end
    predictions: Attached[Predictions | None] = None  # in every vessel
    state_predictions: Attached[dict[str, Predictions]] = field(default_factory=dict)
    trend: Attached[dict[str, Floats]] = field(default_factory=dict)  # the columns of trend.csv
    waic_terms: Attached[Floats] = field(default_factory=lambda: np.empty(0))
    groups: Attached[dict[str, Group]] = field(default_factory=dict)  # ArviZ's, but the posterior
    emulator: Attached[Emulator | None] = None

    @property
    def parameter_names(self) -> list[str]:
        """The names of the model's parameters, without those of the noise."""
        return [name for name in self.mle if name != "rss"]

    def thetas(self) -> Floats:
        """Return a row of the parameters for each draw, chain after chain."""
        return np.column_stack([self.draws[name].ravel() for name in self.parameter_names])

    def unwrapped_draws(self, name: str) -> Floats:
        """Return a quantity's draws, and an angle's within half a turn of its mean."""
        period = self.prior[name].period if name in self.prior else None
        if period is None:
            return self.draws[name]
        return unwrapped(self.draws[name], self.posterior[name].mean, period)

    def quantity(self, name: str) -> Quantity:
        """Return the posterior of a parameter, in the form that a derived quantity has."""
        marginal = self.posterior[name]
        return Quantity(
            marginal.mean,
            marginal.sd,
            marginal.lower,
            marginal.median,
            marginal.upper,
            self.units.get(name, ""),
            marginal.data_share,
        )

    def has_finding(self, code: str) -> bool:
        """Tell whether any of its findings has a code."""
        return any(finding.code == code for finding in self.findings)

    def signal_bands(self) -> dict[str, SignalBands]:
        """Return the `bands` of each measurement, by its name."""
        by_signal, start = {}, 0
        for name, measurement in self.measurements.items():
            samples = slice(start, start + measurement.samples)
            columns = {column: values[samples] for column, values in self.bands.items()}
            by_signal[name] = SignalBands(**columns)
            start = samples.stop
        return by_signal

    def with_findings(self, further: list[Finding]) -> Self:
        """Return the same result with some further findings."""
        return replace(self, findings=[*self.findings, *further])

    def after_rounds(self, further: int) -> Self:
        """Return the same result with some further rounds of solves."""
        return replace(self, rounds=(self.rounds or 0) + further)


@dataclass(frozen=True)
class ReferenceRun(Record):
    """A run that a result keeps, by which a later job can tell that the simulator is unchanged."""

    theta: list[float]
    sums: list[float] | None  # of equal parts of its outputs; None if it failed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InferenceDocument(Document):
    """The posterior of each model and, if there are several, the choice among them."""

    FILE: ClassVar[str] = "summary.json"

    models: dict[str, ModelResult]
    selection: Selection | None
    study: SubjectDescription | None  # None for a `Problem`
    truth: dict[str, float] | None = None  # the parameters that made synthetic data
    witnesses: dict[str, list[ReferenceRun]] = field(default_factory=dict)  # by model

    @property
    def converged(self) -> bool:
        """Whether the chains of every model can be relied on."""
        return all(result.converged for result in self.models.values())

    @property
    def fits(self) -> bool:
        """Whether every model follows every measurement."""
        return all(result.fits for result in self.models.values())

    def ranked(self) -> list[ModelResult]:
        """Return the models, the preferred first: the sound ones by evidence, or else by WAIC."""
        by_evidence = bool(self.selection and self.selection.probabilities)

        def rank(result: ModelResult) -> tuple[bool, bool, float]:
            cost = result.criteria.waic
            if by_evidence and result.criteria.log_evidence is not None:
                cost = -result.criteria.log_evidence
            if not math.isfinite(cost):
                cost = math.inf
            return not result.converged, is_troubled(result.findings), cost

        return sorted(self.models.values(), key=rank)

    def notes_on_inputs(self) -> list[str]:
        return self.study.notes if self.study else []
