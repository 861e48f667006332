"""Why a result may not be used, and what else its user must know."""

import numpy as np

from emuinfer.assessment.approximation import Approximation, approximation_of, is_close
from emuinfer.assessment.convergence import shortfall, spread_shortfall
from emuinfer.assessment.modes import Mode, obstacles_among
from emuinfer.assessment.residuals import show_independence
from emuinfer.core.arrays import Floats
from emuinfer.emulation.process import MANY
from emuinfer.engine.stages import Drawn, Located
from emuinfer.inference.posterior.exact import FAILED
from emuinfer.inference.search.linear import Fit
from emuinfer.problems.noise import AUTO


def obstacles(drawn: Drawn, modes: list[Mode]) -> list[str]:
    """Return the reasons, if any, why the chains cannot be called converged."""
    reasons, sampled = obstacles_among(modes), drawn.sampled
    factor, reason = shortfall(sampled.trace.draws(drawn.posterior), drawn.settings.min_ess)
    gaps, stages = _gaps_in_search(drawn), drawn.modes.stages
    if drawn.budget.is_capped and drawn.method == "emulator" and not is_close(stages):
        gaps.append(
            f"the emulator may move a mean by {bound.mean_shift:.2g} sd"
            if (bound := approximation_of(stages))
            else "too few solves were left to measure the emulator's error"
        )
    elif reason and sampled.gave_up:
        length = f"about {factor:,.0f} times as many draws" if np.isfinite(factor) else "for ever"
        reasons.append(
            f"{reason}. The run stopped early, since it would take "
            f"{length}. Narrow the bounds, fix "
            "or rescale what the data leave open, or raise --max-draws far"
        )
    elif reason:
        option = "--max-solves" if sampled.out_of_solves else "--max-draws"
        reasons.append(f"{reason}. Raise {option} to sample for longer")
    remedy = ". Raise --max-solves; the runs so far are reused" * drawn.budget.is_capped
    reasons += [", and ".join(gaps) + remedy] * bool(gaps)
    return [f"NOT CONVERGED: {reason}." for reason in reasons]


def backed_bound(drawn: Drawn) -> Approximation | None:
    """Return the bound on an emulator's error, unless there may be mass that it does not cover."""
    return None if _gaps_in_search(drawn) else approximation_of(drawn.modes.stages)


def _gaps_in_search(located: Located) -> list[str]:
    search, gaps = located.search, []
    is_confirmed = search.optima.is_confirmed() and not located.budget.is_capped
    if not (search.thorough or is_confirmed or len(located.problem.space) > MANY):
        gaps.append("the search could not confirm its best optimum")
    if not located.walked:
        gaps.append("no solves were left to follow its ridges")
    return gaps


def cautions(drawn: Drawn, draws: dict[str, Floats], mle: Fit) -> list[str]:
    """Return what qualifies a result."""
    found, tally = [], drawn.sampled.tally
    if drawn.method == "emulator":
        bound = backed_bound(drawn)
        found.append(
            "APPROXIMATE: these draws, DIC and WAIC come from the emulator alone, uncorrected. "
            + (bound.describe() if bound else "Its error could not be bounded.")
        )
    if drawn.settings.max_solves:
        found.append(
            "Within the cap, the best fit, AIC, BIC and any predictions come from emulators, and "
            "the search is less thorough than without one."
        )
    found += search_doubts(drawn, mle)
    found += _of_emulator(drawn)
    is_auto = AUTO in drawn.problem.noises(drawn.settings.noise)
    if (
        is_auto
        and drawn.settings.emulator == "rss"
        and not all(show_independence(drawn.search.best))
    ):
        found.append(
            "The residuals are too few to show that the noise is independent, but the RSS holds no "
            "other. The intervals may be too narrow; use --emulator waveform."
        )
    if doubt := spread_shortfall(draws, drawn.settings.min_ess, drawn.problem.space)[1]:
        found.append(f"{doubt}, as under a heavy tail. Quote its interval, or raise --min-ess.")
    failed = {key.removeprefix(FAILED): n for key, n in tally.items() if key.startswith(FAILED)}
    if sum(failed.values()) > 0.01 * tally["solves"]:
        found.append(
            f"{sum(failed.values()) / tally['solves']:.0%} of the solves while sampling failed "
            f"({', '.join(failed)}). The posterior is cut off where they do."
        )
    return found


def search_doubts(located: Located, mle: Fit) -> list[str]:
    """Say why the best fit may not be the best."""
    doubts = []
    if len(located.problem.space) > MANY:
        doubts.append(
            f"Among so many parameters, {located.search.optima.starts} starts cannot rule "
            "out another mode. --start and --starts add to them."
        )
    elif not (located.search.thorough or located.settings.max_solves):
        doubts.append(
            f"A better optimum may exist: {_rugged(located)}. Narrow the bounds, or help with "
            "--start or --starts."
        )
    if not mle.settled:
        doubts.append(
            "The search for the likelihood's maximum ran out of steps, so "
            "the best fit, AIC and BIC "
            "are approximate. A posterior, DIC and WAIC do not depend on it."
        )
    return doubts


def _rugged(located: Located) -> str:
    optima = located.search.optima
    best = optima.found[0]
    reached = (
        f"{best.starts} reached the best" if best.model.fit.settled else "the best never settled"
    )
    return (
        f"the landscape is too rugged to be sure; {optima.starts} starts found "
        f"{len(optima.found)} optima, and {reached}"
    )


def _of_emulator(drawn: Drawn) -> list[str]:
    settings, stages = drawn.settings, drawn.modes.stages
    if settings.method == "exact":
        return []
    if not stages:
        return ["No emulator could be fitted, so the chains ran on the simulator alone."]
    if all(stage.is_trusted for stage in stages):
        return []
    error = max(stage.error for stage in stages)
    size = f"is {error:.2g} in log-likelihood" if np.isfinite(error) else "could not be measured"
    effect = "may be far off" if drawn.method == "emulator" else "took longer, but is exact"
    remedy = " Allow more --training-runs." if settings.training_runs else ""
    return [f"The emulator's error {size}, so the posterior {effect}.{remedy}"]
