"""Why a result may not be used, and what else its user must know."""

import numpy as np

from emuinfer.assessment.approximation import MOST_SHIFT, approximation_of
from emuinfer.assessment.convergence import spread_shortfall
from emuinfer.assessment.modes import Mode, obstacles_among
from emuinfer.assessment.residuals import show_independence
from emuinfer.core.arrays import Floats
from emuinfer.emulation.process import MANY
from emuinfer.inference.posterior.exact import FAILED, Tally
from emuinfer.inference.sampling.runner import Sampled
from emuinfer.inference.search.linear import Fit
from emuinfer.inference.training.stage import is_trusted
from emuinfer.problems.noise import AUTO
from emuinfer.workflow.pipeline import Pipeline


def obstacles(pipeline: Pipeline, sampled: Sampled, modes: list[Mode]) -> list[str]:
    """Return the reasons, if any, why the chains cannot be called converged."""
    reasons, stage = obstacles_among(modes), pipeline.global_stage
    factor, reason = pipeline.shortfall(sampled.trace)
    if reason and sampled.gave_up:
        length = f"about {factor:,.0f} times as many draws" if np.isfinite(factor) else "for ever"
        reasons.append(
            f"{reason}. The run stopped early, since it would take "
            f"{length}. Narrow the bounds, fix "
            "or rescale what the data leave open, or raise --max-draws far"
        )
    elif reason:
        option = "--max-solves" if sampled.out_of_solves else "--max-draws"
        reasons.append(f"{reason}. Raise {option} to sample for longer")
    share, name = pipeline.unvisited_tail(sampled.trace)
    if share and not reason:
        reasons.append(
            f"about {share:.0%} of the posterior of {name} lies in a tail that no chain reached. "
            "Narrow its bounds, or try --method exact"
        )
    if pipeline.settings.max_solves:
        reasons += _for_want_of_solves(pipeline)
    elif not (stage.thorough or stage.confirmed):
        reasons.append("the search could not confirm its best optimum")
    return [f"NOT CONVERGED: {reason}." for reason in reasons]


def _for_want_of_solves(pipeline: Pipeline) -> list[str]:
    stage, reasons = pipeline.global_stage, []
    if not (stage.thorough or (len(pipeline.problem.space) > MANY and stage.optima.found)):
        reasons.append("the search could not confirm its best optimum")
    if pipeline.settings.method == "emulator":
        if (bound := approximation_of(pipeline.modes.stages)) is None:
            reasons.append("too few solves were left to measure the emulator's error")
        elif bound.mean_shift > MOST_SHIFT:
            reasons.append(f"the emulator may move a mean by {bound.mean_shift:.2g} sd")
    remedy = "Raise --max-solves; the runs so far are reused"
    return [f"{', and '.join(reasons)}. {remedy}"] if reasons else []


def cautions(pipeline: Pipeline, draws: dict[str, Floats], mle: Fit, tally: Tally) -> list[str]:
    """Return what qualifies a result."""
    found = []
    if pipeline.settings.method == "emulator":
        bound = approximation_of(pipeline.modes.stages)
        found.append(
            "APPROXIMATE: these draws, DIC and WAIC come from the emulator alone, uncorrected. "
            + (bound.describe() if bound else "Its error could not be measured.")
        )
    if pipeline.settings.max_solves:
        found.append(
            "Within the cap, the best fit, AIC, BIC and any predictions come from emulators, and "
            "the search is less thorough than without one."
        )
    found += search_doubts(pipeline, mle)
    found += _of_emulator(pipeline)
    is_auto = AUTO in pipeline.problem.noises(pipeline.settings.noise)
    if (
        is_auto
        and pipeline.settings.emulator == "rss"
        and not all(show_independence(pipeline.global_stage.best))
    ):
        found.append(
            "The residuals are too few to show that the noise is independent, but the RSS holds no "
            "other. The intervals may be too narrow; use --emulator waveform."
        )
    if doubt := spread_shortfall(draws, pipeline.settings.min_ess, pipeline.problem.space)[1]:
        found.append(f"{doubt}, as under a heavy tail. Quote its interval, or raise --min-ess.")
    failed = {key.removeprefix(FAILED): n for key, n in tally.items() if key.startswith(FAILED)}
    if sum(failed.values()) > 0.01 * tally["solves"]:
        found.append(
            f"{sum(failed.values()) / tally['solves']:.0%} of the solves while sampling failed "
            f"({', '.join(failed)}). The posterior is cut off where they do."
        )
    return found


def search_doubts(pipeline: Pipeline, mle: Fit) -> list[str]:
    """Say why the best fit may not be the best."""
    doubts = []
    if len(pipeline.problem.space) > MANY:
        doubts.append(
            f"Among so many parameters, {pipeline.global_stage.optima.starts} starts cannot rule "
            "out another mode. --start and --starts add to them."
        )
    elif not (pipeline.global_stage.thorough or pipeline.settings.max_solves):
        doubts.append(
            f"A better optimum may exist: {_rugged(pipeline)}. Narrow the bounds, or help with "
            "--start or --starts."
        )
    if not mle.settled:
        doubts.append(
            "The search for the likelihood's maximum ran out of steps, so "
            "the best fit, AIC and BIC "
            "are approximate. A posterior, DIC and WAIC do not depend on it."
        )
    return doubts


def _rugged(pipeline: Pipeline) -> str:
    optima = pipeline.global_stage.optima
    best = optima.relevant()[0]
    reached = f"{best.starts} reached the best" if best.fit.settled else "the best never settled"
    return (
        f"the landscape is too rugged to be sure; {optima.starts} starts found "
        f"{len(optima.found)} optima, and {reached}"
    )


def _of_emulator(pipeline: Pipeline) -> list[str]:
    settings, stages = pipeline.settings, pipeline.modes.stages
    if settings.method == "exact":
        return []
    if not stages:
        return ["No emulator could be fitted, so the chains ran on the simulator alone."]
    if all(map(is_trusted, stages)):
        return []
    error = max(stage.error for stage in stages)
    size = f"is {error:.2g} in log-likelihood" if np.isfinite(error) else "could not be measured"
    effect = "may be far off" if settings.method == "emulator" else "took longer, but is exact"
    remedy = " Allow more --training-runs." if settings.training_runs else ""
    return [f"The emulator's error {size}, so the posterior {effect}.{remedy}"]
