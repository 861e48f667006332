"""The result of one model's inference, and how it is drawn from the chains."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from emuinfer.assessment.convergence import Marginal, pressed_bounds, summarise
from emuinfer.assessment.criteria import Criteria, compute_criteria, waic_terms
from emuinfer.assessment.diagnostics import mpsrf
from emuinfer.assessment.residuals import ResidualCheck, check_residuals
from emuinfer.core.arrays import Floats
from emuinfer.emulation.emulator import Emulator
from emuinfer.inference.posterior.exact import FAILED, Tally
from emuinfer.inference.sampling.corrected import TRUSTED_ERROR, EmulatorSampler
from emuinfer.inference.sampling.runner import Sampled
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.search.optimize import Fit, restart
from emuinfer.machinery.files import plain
from emuinfer.workflow.pipeline import MISSED_SHARE, Pipeline

_BULKY = {"bulky": True}


@dataclass(frozen=True, eq=False)
class Result:
    """A posterior with its diagnostics. `summary()` is what summary.json holds for the model."""

    method: str
    sampler: str
    noise: str
    converged: bool
    approximate: bool
    warnings: list[str]
    mle: dict[str, float]
    posterior: dict[str, Marginal]
    units: dict[str, str]
    criteria: Criteria
    residuals: ResidualCheck
    solves: dict[str, int]  # made by this run
    sampling: dict[str, Any]
    emulation: dict[str, Any] | None
    derived: dict[str, dict[str, Any]] = field(default_factory=dict)
    draws: dict[str, Floats] = field(default_factory=dict, repr=False, metadata=_BULKY)
    bands: dict[str, Floats] = field(default_factory=dict, repr=False, metadata=_BULKY)
    waic_terms: Floats = field(default_factory=lambda: np.empty(0), repr=False, metadata=_BULKY)
    emulator: Emulator | None = field(default=None, repr=False, metadata=_BULKY)
    predictions: Any = field(default=None, repr=False, metadata=_BULKY)

    def summary(self) -> dict[str, Any]:
        """Return everything but the arrays, as plain values."""
        return plain({f.name: getattr(self, f.name) for f in fields(self) if not f.metadata})


def assemble_result(pipeline: Pipeline, sampled: Sampled, spent: Tally) -> Result:
    """Judge the chains. `spent` is what the store had solved before this pipeline began."""
    settings, trace = pipeline.settings, sampled.trace
    draws = pipeline.draws(trace)
    marginals = {name: summarise(chains) for name, chains in draws.items()}
    mle = _best_fit(pipeline, trace)
    criteria, terms = _criteria(pipeline, trace, mle)
    residuals = check_residuals(mle.residual)
    failures = pipeline.obstacles(trace)
    minor = [text for share, text in pipeline.missed_modes(trace) if 1e-4 < share <= MISSED_SHARE]
    solves = pipeline.store.solves - spent
    return Result(
        method=settings.method,
        sampler=settings.sampler,
        noise=settings.noise,
        converged=not failures,
        approximate=settings.method == "emulator",
        warnings=failures + minor + _cautions(pipeline, draws, residuals, sampled.tally),
        mle=pipeline.describe_fit(mle),
        posterior=marginals,
        units={parameter.name: parameter.unit for parameter in pipeline.problem.space},
        criteria=criteria,
        residuals=residuals,
        solves={
            "training": solves["training"],
            "optimization": solves["optimization"],
            "sampling": sampled.new_solves,
        },
        sampling=_sampling(sampled, draws, marginals),
        emulation=_emulation(pipeline) if pipeline.emulated else None,
        draws=draws,
        bands=_bands(pipeline, trace, mle),
        waic_terms=terms,
        emulator=pipeline.local_stage.emulator if pipeline.emulated else None,
    )


def _best_fit(pipeline: Pipeline, trace: Trace) -> Fit:
    """The chains sometimes find higher ground than the optimiser did."""
    best = np.unravel_index(trace.log_likelihood.argmax(), trace.log_likelihood.shape)
    if pipeline.settings.method == "emulator" or (
        trace.log_likelihood[best] < pipeline.log_likelihood(pipeline.mle) + 0.1
    ):
        return pipeline.mle
    point = trace.positions[best][: pipeline.posterior.parameters]
    higher = restart(pipeline.store, pipeline.posterior, point)
    return max(pipeline.mle, higher, key=pipeline.log_likelihood)


def _criteria(pipeline: Pipeline, trace: Trace, mle: Fit) -> tuple[Criteria, Floats]:
    problem, noise = pipeline.problem, pipeline.posterior.noise
    mean = problem.space.to_unit(pipeline.posterior.theta(trace.positions).mean(axis=(0, 1)))
    if isinstance(pipeline.sampler, EmulatorSampler):
        residual = pipeline.sampler.residual(mean, Counter())
    else:
        residual = problem.observations - pipeline.store.run(mean[None], "optimization").outputs[0]
    centre = noise.centre(trace.noise_values.reshape(-1, len(noise.names)))
    at_mean = float(noise.pointwise(residual, centre).sum())
    rows = (row.astype(float) for row in trace.residual_rows())
    waic = waic_terms(map(noise.pointwise, rows, trace.thinned(trace.noise_values)))
    criteria = compute_criteria(
        maximum=pipeline.log_likelihood(mle),
        at_mean=at_mean if np.isfinite(at_mean) else None,
        of_draws=trace.log_likelihood,
        waic=waic,
        parameters=pipeline.posterior.dimension,
        count=noise.count,
    )
    return criteria, waic[0]


def _cautions(
    pipeline: Pipeline, draws: dict[str, Floats], residuals: ResidualCheck, tally: Tally
) -> list[str]:
    settings = pipeline.settings
    cautions = list(pipeline.posterior.noise.notes)
    if settings.method == "emulator":
        cautions.append(
            "APPROXIMATE: these draws, DIC and WAIC come from the emulator alone, uncorrected."
        )
    if pipeline.emulated and (error := pipeline.local_stage.error) > TRUSTED_ERROR:
        size = (
            f"is {error:.2g} in log-likelihood" if np.isfinite(error) else "could not be measured"
        )
        effect = "may be far off" if settings.method == "emulator" else "took longer, but is exact"
        remedy = " Allow more --training-runs." if settings.training_runs else ""
        cautions.append(f"The emulator's error {size}, so the posterior {effect}.{remedy}")
    if settings.noise == "iid" and not residuals.independent:
        cautions.append(
            f"The residuals reject independent noise (lag-1 autocorrelation "
            f"{residuals.lag1_autocorrelation:.4f}), so the intervals are too narrow and the model "
            "choice too sure. Use --noise correlated."
        )
    for parameter in pipeline.problem.space:
        cautions += pressed_bounds(parameter, draws[parameter.name])
    failed = {key.removeprefix(FAILED): n for key, n in tally.items() if key.startswith(FAILED)}
    if sum(failed.values()) > 0.01 * tally["solves"]:
        cautions.append(
            f"{sum(failed.values()) / tally['solves']:.0%} of the solves while sampling failed "
            f"({', '.join(failed)}). The posterior is cut off where they do."
        )
    return cautions


def _sampling(
    sampled: Sampled, draws: dict[str, Floats], marginals: dict[str, Marginal]
) -> dict[str, Any]:
    tally = sampled.tally
    first, second = tally["first stage"], tally["second stage"]
    steps = max(first + second + tally["rejected"], 1)
    ess = min(marginal.ess or 1.0 for marginal in marginals.values())
    return {
        "chains": len(sampled.trace.positions),
        "draws": sampled.trace.length,
        "ess": ess,
        "mpsrf": mpsrf(np.stack(list(draws.values()), axis=-1)),
        "acceptance": {
            "overall": (first + second) / steps,
            "first_stage": first / steps,
            "second_stage": second / (steps - first) if second else None,
            "correction": (
                tally["corrections accepted"] / tally["corrections"]
                if tally["corrections"]
                else None
            ),
        },
        "seconds": sampled.seconds,
        "solves_per_effective_draw": tally["solves"] / ess,
        "seconds_per_effective_draw": sampled.seconds / ess,
    }


def _emulation(pipeline: Pipeline) -> dict[str, Any]:
    whole, local = pipeline.global_stage, pipeline.local_stage
    return {
        "target": local.emulator.target,
        "log_likelihood_error": local.error,
        "subchain_steps": local.pilot.steps,
        "global": {
            "runs": len(whole.runs),
            "failed": whole.runs.failures(),
            "accuracy": whole.accuracy,
        },
        "local": {
            "runs": len(local.runs),
            "failed": local.runs.failures(),
            "accuracy": local.accuracy,
        },
    }


def _bands(pipeline: Pipeline, trace: Trace, mle: Fit) -> dict[str, Floats]:
    """Return 95% bands of the output (credible) and of a new measurement of it (predictive)."""
    observed = pipeline.problem.observations
    upper, median, lower = np.quantile(trace.residual_rows(), [0.025, 0.5, 0.975], axis=0)
    sds = np.sqrt(trace.thinned(trace.noise_values)[:, 0])
    errors = sds * np.random.default_rng(0).standard_normal((64, sds.size))
    reach = np.quantile(np.abs(errors), 0.95)
    return {
        "time": pipeline.problem.times,
        "observed": observed,
        "best_fit": observed - mle.residual,
        "median": observed - median,
        "credible_lower": observed - lower,
        "credible_upper": observed - upper,
        "predictive_lower": observed - median - np.hypot(reach, lower - median),
        "predictive_upper": observed - median + np.hypot(reach, upper - median),
    }
