"""What inference returns: the result of one model, and the comparison of several."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from emuinfer.assessment.approximation import Approximation
from emuinfer.assessment.convergence import Marginal
from emuinfer.assessment.criteria import Criteria
from emuinfer.assessment.data_share import Sample
from emuinfer.assessment.discretisation import GridError
from emuinfer.assessment.learning import Combination, Learning
from emuinfer.assessment.modes import Mode
from emuinfer.assessment.pooling.subjects import OwnPrior
from emuinfer.assessment.residuals import ResidualCheck
from emuinfer.assessment.selection import Selection, select
from emuinfer.core.arrays import Floats, Group
from emuinfer.core.errors import require_choice
from emuinfer.core.findings import Finding, Judged, is_troubled, of_models
from emuinfer.emulation.emulator import Emulator
from emuinfer.machinery.files import plain
from emuinfer.problems.problem import OWN_MODEL
from emuinfer.problems.simulator import Runs
from emuinfer.report import inference_text
from emuinfer.report.blocks import Conclusion, Document, Table
from emuinfer.report.netcdf import as_arviz, by_draw
from emuinfer.report.notebook import Shown
from emuinfer.report.person_text import is_of_person, textbook_tables
from emuinfer.results.evaluation import values_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BULKY = {"bulky": True}  # marks what the model's summary leaves out


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown, Judged):
    """A posterior with its diagnostics. Every key of a model in summary.json is an attribute.

    Attributes:
        verdict: "good", "warning" or "bad". Read this first.
        findings: Each `Finding` that qualifies the result.
        converged: Whether the chains can be relied on.
        fits: Whether the model follows every measurement.
        approximate: Whether the draws lack the correction by the solver.
        warnings: The sentences of all the findings.
        prior_led: For each quantity that is mostly the prior's, or presses on a stated bound,
            whether it may be "higher", "lower", or "higher or lower".
        posterior: For each parameter its `mean`, `sd`, `lower`, `median`, `upper`, `ess` and
            `rhat`; and its `data_share`, which says how much of that came from the data.
        draws: For each parameter an array of (chain, draw).
        derived: A study's quantities in physical units, such as "pulse_wave_speed".
        criteria: `waic` and the other criteria, and `log_evidence` if that was asked for.
        bands: The measured values, the posterior's median, and the 95% bands round it.
        emulator: The `Emulator` that proposed the draws.
        solves: How many this run made, by their purpose.
        rounds: How often its solves had to wait for earlier ones, given workers enough.
    """

    method: str
    sampler: str
    noise: str
    converged: bool
    approximate: bool
    findings: list[Finding]
    mle: dict[str, float]
    posterior: dict[str, Marginal]
    units: dict[str, str]
    criteria: Criteria
    residuals: ResidualCheck  # of the signal that is furthest from independence
    solves: dict[str, int]  # made by this run
    sampling: dict[str, Any]
    emulation: dict[str, Any] | None
    rounds: int | None = None  # None for a result of an earlier release
    noise_rejected: bool = False
    fits: bool = True  # whether the posterior's median follows every measurement
    measurements: dict[str, dict[str, Any]] = field(default_factory=dict)
    prior: dict[str, Learning] = field(default_factory=dict)
    prior_led: dict[str, str] = field(default_factory=dict)
    own_priors: dict[str, OwnPrior | None] = field(default_factory=dict)  # for pooling
    combinations: list[Combination] = field(default_factory=list)
    search: dict[str, Any] = field(default_factory=dict)
    modes: list[Mode] = field(default_factory=list)
    grid: GridError | None = None
    approximation: Approximation | None = None  # of an approximate result, if it was measured
    derived: dict[str, dict[str, Any]] = field(default_factory=dict)
    states: dict[str, dict[str, Any]] = field(default_factory=dict)
    draws: dict[str, Floats] = field(default_factory=dict, metadata=_BULKY)
    sample: Sample | None = field(default=None, metadata=_BULKY)  # for the marks; it is not stored
    bands: dict[str, Floats] = field(default_factory=dict, metadata=_BULKY)
    waic_terms: Floats = field(default_factory=lambda: np.empty(0), metadata=_BULKY)
    emulator: Emulator | None = field(default=None, metadata=_BULKY)
    predictions: Any = field(default=None, metadata=_BULKY)
    state_predictions: dict[str, Any] = field(default_factory=dict, metadata=_BULKY)
    placement: Mapping[str, Any] = field(default_factory=dict, metadata=_BULKY)  # of its run
    groups: dict[str, Group] = field(default_factory=dict, metadata=_BULKY)  # beside the posterior
    model: str = field(default=OWN_MODEL, metadata=_BULKY)
    study: Document | None = field(default=None, metadata=_BULKY)  # as summary.json describes it

    def summary(self) -> dict[str, Any]:
        """Return everything but the arrays, as plain values."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if not f.metadata}
        return plain(self._judgement() | values)

    def with_findings(self, more: Iterable[Finding]) -> "Result":
        """Return the same result with some further findings."""
        return replace(self, findings=[*self.findings, *more])

    def after_rounds(self, more: int) -> "Result":
        """Return the same result with some further rounds of solves."""
        return replace(self, rounds=(self.rounds or 0) + more)

    def predict(
        self, function: Callable[[Floats], Any], draws: int = 200, **placement: Any
    ) -> Runs:
        """Return a function's `outputs` at evenly spaced draws, with their `thetas` and `reasons`.

        A draw at which it fails has a row of NaN and a reason, and a warning counts those.

        Args:
            function: Maps one parameter vector, in the order of the problem's, to some numbers.
            draws: How many to take, at most.
            **placement: `workers`, `processes` or `scheduler`, if not those of the run.
        """
        return values_at(function, self.thetas(), draws, {**self.placement, **placement})

    def thetas(self) -> Floats:
        """Return a row of the parameters for each draw, chain after chain."""
        return np.column_stack([self.draws[name].ravel() for name in self.mle if name != "rss"])

    def to_arviz(self, aligned: bool = False) -> Any:
        """Return what ArviZ reads from posterior.nc.

        Args:
            aligned: Whether to thin the posterior as far as the log-likelihood of a long run is.
                `arviz.loo` takes the two to have the same draws, and else overrates their ESS.
        """
        return as_arviz({"posterior": by_draw(self.draws), **self.groups}, aligned)

    def plot(self, kind: str = "fit") -> "Figure":
        """Return one of the report's figures.

        Args:
            kind: "fit", "corner", "trace", "prior" or "group-NAME". A study also has "network",
                "vessels" and "state-NAME", a person "body", and a heart "heart" and "heart-STATE".
        """
        from emuinfer.report.drawings import (
            heart_drawings,
            network_drawings,
            posterior_drawings,
            state_drawings,
        )

        drawings = posterior_drawings(self.model, self._document(), self.draws, self.signal_bands())
        if self.study and self.predictions:
            listed = self.predictions.by_vessel()
            states = {name: own.by_vessel() for name, own in self.state_predictions.items()}
            drawings |= network_drawings(self.model, self.study, listed)
            drawings |= state_drawings(self.model, self.study, listed, states)
            hearts = {name: own.ventricle for name, own in self.state_predictions.items()}
            drawings |= heart_drawings(self.model, self.predictions.ventricle, hearts)
        require_choice("plot", kind, drawings)
        return drawings[kind].figure()

    def signal_bands(self) -> list[dict[str, Floats]]:
        """Return the `bands` of each measurement."""
        ends = accumulate((own["samples"] for own in self.measurements.values()), initial=0)
        return [{key: band[a:b] for key, band in self.bands.items()} for a, b in pairwise(ends)]

    def _document(self) -> Document:
        return Comparison({self.model: self}, None).summary() | {"study": self.study, "truth": None}

    def _contents(self) -> tuple[Iterable[Table], Conclusion]:
        document = self._document()
        model = document["models"][self.model]
        tables = list(inference_text.model_tables(self.model, model, None))
        if is_of_person(self.study, model):
            lead = inference_text.lead_tables(self.model, model, self.study)
            tables = [*lead, *textbook_tables(model, self.study), *tables]
        return tables, inference_text.conclusion(document)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown, Judged):
    """A result for each model and, if there are several, the choice among them.

    Attributes:
        models: The `Result` of each.
        selection: The `choice` if it is clear, the `verdict` in words, and the `probabilities` if
            the evidence was asked for. It is None for one model.
    """

    models: dict[str, Result]
    selection: Selection | None

    @property
    def findings(self) -> list[Finding]:  # type: ignore[override]
        """Those of all the models."""
        return of_models({name: result.findings for name, result in self.models.items()})

    @property
    def converged(self) -> bool:
        return all(result.converged for result in self.models.values())

    @property
    def fits(self) -> bool:
        return all(result.fits for result in self.models.values())

    def summary(self) -> dict[str, Any]:
        """Return what summary.json holds, without its provenance."""
        models = {name: result.summary() for name, result in self.models.items()}
        return self._judgement() | {"models": models, "selection": plain(self.selection)}

    def to_arviz(self, aligned: bool = False) -> dict[str, Any]:
        """Return each model's data by its name, as `arviz.compare` takes them.

        Args:
            aligned: As for a single result.
        """
        return {name: result.to_arviz(aligned) for name, result in self.models.items()}

    def plot(self, kind: str = "fit", model: str | None = None) -> "Figure":
        """Return one of the report's figures.

        Args:
            kind: As for a `Result`.
            model: By default the preferred one.
        """
        model = model or inference_text.ranked(self.summary())[0]
        require_choice("model", model, self.models)
        return self.models[model].plot(kind)

    def _contents(self) -> tuple[Iterable[Table], Conclusion]:
        summary = self.summary() | {"study": next(iter(self.models.values())).study}
        return inference_text.tables(summary), inference_text.conclusion(summary)


def choose(results: Mapping[str, Result]) -> Selection | None:
    """Compare models' results; one alone leaves nothing to choose."""
    if len(results) < 2:
        return None
    selection = select(
        {name: result.criteria for name, result in results.items()},
        {name: result.waic_terms for name, result in results.items()},
        trusted=not any(result.noise_rejected for result in _front_runners(results)),
    )
    selection = replace(selection, findings=Comparison(dict(results), None).findings)
    troubled = [name for name, result in results.items() if is_troubled(result.findings)]
    if not all(result.converged for result in results.values()):
        doubt = "From unconverged chains:"
    elif not any(result.fits for result in results.values()):
        doubt = "No model fits."
    elif troubled and (selection.choice or selection.preferred["waic"]) in troubled:
        doubt = f"No model is chosen, since {' and '.join(troubled)} cannot be believed."
    else:
        return selection
    return replace(selection, choice=None, verdict=f"{doubt} {selection.verdict}")


def _front_runners(results: Mapping[str, Result]) -> list[Result]:
    """Return the best by WAIC, and by the evidence if there is any.

    Only their residuals test the noise. Those of a worse model also hold what that model lacks.
    """
    best = [min(results.values(), key=lambda result: result.criteria.waic)]
    if with_evidence := [r for r in results.values() if r.criteria.log_evidence is not None]:
        best.append(max(with_evidence, key=lambda result: result.criteria.log_evidence or 0.0))
    return best
