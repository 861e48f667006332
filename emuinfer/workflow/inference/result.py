"""What inference returns to a user, and how that is loaded again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from emuinfer.core.arrays import Floats
from emuinfer.core.errors import require_choice
from emuinfer.problems.simulator import Runs
from emuinfer.report.blocks import Conclusion, ReportTable
from emuinfer.report.kinds.inference import tables_of_one_model
from emuinfer.report.media.notebook import Shown
from emuinfer.report.posterior.conclusion import conclusion
from emuinfer.results.document import Attached, Stored
from emuinfer.results.inference import InferenceDocument, ModelResult
from emuinfer.storage.model_files import with_all_arrays
from emuinfer.storage.netcdf import as_arviz, group_of_draws
from emuinfer.storage.results import read_inference
from emuinfer.workflow.evaluation import evaluate_at_draws

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Shown, ModelResult):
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
        trend: The columns of trend.csv, if the study has a [trend].
        emulator: The `Emulator` that proposed the draws.
        next_runs: For each parameter, the values at which to run next, if the result rests on a
            table of runs that is thin where the posterior lies.
        solves: How many this run made, by their purpose.
        rounds: How often its solves had to wait for earlier ones, given workers enough.
    """

    placement: Attached[Mapping[str, Any]] = field(default_factory=dict)  # the workers of its run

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
        return evaluate_at_draws(function, self.thetas(), draws, {**self.placement, **placement})

    def to_arviz(self, aligned: bool = False) -> Any:
        """Return what ArviZ reads from posterior.nc.

        Args:
            aligned: Whether to thin the posterior as far as the log-likelihood of a long run is.
                `arviz.loo` takes the two to have the same draws, and else overrates their ESS.
        """
        return as_arviz({"posterior": group_of_draws(self.draws), **self.groups}, aligned)

    def plot(self, kind: str = "fit") -> "Figure":
        """Return one of the report's figures.

        Args:
            kind: "fit", "corner", "trace", "prior" or "group-NAME". A study also has "network",
                "vessels" and "state-NAME", a person "central" and "body", a trend "trend", and a
                heart "heart" and "heart-STATE".
        """
        from emuinfer.report.posterior.drawings import model_drawings  # loads matplotlib

        drawings = model_drawings(self)
        require_choice("plot", kind, drawings)
        return drawings[kind].figure()

    def _contents(self) -> tuple[Conclusion, list[ReportTable]]:
        alone = InferenceDocument(
            findings=self.findings, models={self.model: self}, selection=None, study=self.study
        )
        return conclusion(alone), tables_of_one_model(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Shown, InferenceDocument):
    """A result for each model and, if there are several, the choice among them.

    Attributes:
        models: The `Result` of each.
        selection: The `choice` if it is clear, the reason for it as `text`, and the
            `probabilities` if the evidence was asked for. It is None for one model.
    """

    models: dict[str, Result]  # type: ignore[assignment]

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
        model = model or self.ranked()[0].model
        require_choice("model", model, self.models)
        return self.models[model].plot(kind)


def load(folder: str | Path, model: str | None = None) -> Result | Comparison:
    """Read a stored `Result`.

    Args:
        folder: What `infer` or `compare` was given as `out`.
        model: The one to read. Without it, a folder of several gives their `Comparison`.
    """
    folder = Path(folder)
    stored = read_inference(folder, Comparison)
    names = list(stored.document.models) if model is None else [model]
    results = {name: load_model(folder, stored, name) for name in names}
    if len(results) == 1:
        return results[names[0]]
    return replace(stored.document, models=results)


def load_model(folder: Path, stored: Stored[Comparison], model: str) -> Result:
    """Return one model of a folder's summary.json, with all its arrays."""
    require_choice("model", model, stored.document.models)
    return with_all_arrays(folder, stored.document.models[model], stored.provenance)
