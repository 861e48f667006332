"""The findings of a run itself: of its search, its emulators and its chains."""

import math
from collections.abc import Iterator

import numpy as np

from emuinfer.assessment.convergence import shortfall, variance_shortfall
from emuinfer.assessment.emulator_error import (
    Approximation,
    bound_emulator_error,
    needs_no_correction,
)
from emuinfer.assessment.modes import Mode, missed_mode_findings
from emuinfer.core.arrays import Floats
from emuinfer.core.findings import Finding
from emuinfer.core.privacy import without_paths
from emuinfer.emulation.gaussian_process import MANY_PARAMETERS
from emuinfer.engine.border import NOTABLE_FAILING_SHARE, Border
from emuinfer.engine.chains import Drawn
from emuinfer.engine.stages import Located
from emuinfer.inference.posterior.exact import FAILED
from emuinfer.inference.search.linear import Fit
from emuinfer.problems.simulator import TIMED_OUT

_NOTABLE_TIMEOUTS = 0.02  # of the solves; fewer may be a busy machine's
_NEARBY = 2.0  # sds, beyond the radius at which a normal distribution's draws lie
_RAISE_CAP = "Raise --max-solves; the runs so far are reused."


def convergence_failures(drawn: Drawn, modes: list[Mode]) -> list[Finding]:
    """Return the reasons, if any, why the chains cannot be called converged."""
    if fault := drawn.evaluator.repeatability.fault:  # other remedies would only mislead
        return [Finding.of("not-repeatable", fault)]
    return [*missed_mode_findings(modes), *_length_findings(drawn), *_unfinished_search(drawn)]


def approximation_bound(drawn: Drawn, draws: dict[str, Floats]) -> Approximation | None:
    """Bound the error of uncorrected draws, unless there may be mass that no emulator covers."""
    if drawn.method != "emulator" or _unfinished_search(drawn):
        return None
    bound = bound_emulator_error(drawn.modes.emulators)
    if bound is None:
        return None
    return bound.with_sampling_error({name: draws[name] for name in drawn.problem.space.names})


def approximation_findings(drawn: Drawn, bound: Approximation | None) -> Iterator[Finding]:
    """Say what comes from an emulator alone."""
    if drawn.method == "emulator":
        text = "APPROXIMATE: these draws, DIC and WAIC come from the emulator alone, uncorrected. "
        text += bound.describe() if bound else "Its error could not be bounded."
        if drawn.budget.is_capped:
            text += (
                " The short search under a cap may have missed a mode; --starts searches further."
            )
        yield Finding.of("approximate", text)
    if drawn.settings.max_solves:
        yield Finding.of(
            "emulated",
            "Within the cap, the best fit, AIC, BIC and any predictions come from emulators, and "
            "the search is less thorough than without one.",
        )


def search_findings(located: Located, mle: Fit) -> Iterator[Finding]:
    """Say why the best fit may not be the best."""
    # A cap, or a simulator that is not repeatable, has a finding of its own that covers this.
    is_explained = bool(located.settings.max_solves or located.evaluator.repeatability.fault)
    if len(located.problem.space) > MANY_PARAMETERS:
        yield Finding.of(
            "many-parameters",
            f"Among so many parameters, {located.search.optima.starts} starts cannot rule "
            "out another mode. --start and --starts add to them.",
        )
    elif not located.search.is_thorough and not is_explained:
        yield Finding.of(
            "rugged",
            f"A better optimum may exist: {_ruggedness(located)}. Help with --start or --starts. "
            "Narrower bounds help too, but only leave out values that you know to be impossible.",
        )
    if not mle.converged:
        yield Finding.of(
            "rough-maximum",
            "The search for the likelihood's maximum ran out of steps, so the best fit, AIC and "
            "BIC are approximate. A posterior, DIC and WAIC do not depend on it.",
        )


def emulator_findings(drawn: Drawn) -> Iterator[Finding]:
    """Say what a poor emulator has cost."""
    settings, emulators = drawn.settings, drawn.modes.emulators
    if drawn.proposes_by_mixture:
        return
    if settings.method != "exact" and not emulators:
        text = "No emulator could be fitted, so the chains ran on the simulator alone."
        yield Finding.of("slow-emulator", text)
    goes_uncorrected = drawn.method == "emulator" and not drawn.budget.is_capped
    is_too_rough = goes_uncorrected and not needs_no_correction(emulators)
    if all(local.is_trusted for local in emulators) and not is_too_rough:
        return
    error = max(local.error for local in emulators)
    if any(local.hides_mass for local in emulators):
        fault = "The emulator hides part of the mass, as it may beside a jump in the outputs"
    elif math.isfinite(error):
        fault = f"The emulator's error is {error:.2g} in log-likelihood"
    else:
        fault = "The emulator's error could not be measured"
    if drawn.method == "emulator":
        code, effect = "approximate", "may be far off"
    else:
        code, effect = "slow-emulator", "took longer, but is exact"
    remedy = " Allow more --training-runs." if settings.training_runs else ""
    yield Finding.of(code, f"{fault}, so the posterior {effect}.{remedy}")


def chain_findings(drawn: Drawn, draws: dict[str, Floats]) -> Iterator[Finding]:
    """Say what qualifies chains that may well have converged."""
    _, uncertain_sd = variance_shortfall(draws, drawn.settings.min_ess, drawn.problem.space)
    if uncertain_sd:
        text = f"{uncertain_sd}, as under a heavy tail. Quote its interval, or raise --min-ess."
        yield Finding.of("heavy-tail", text)
    tally = drawn.sampled.tally
    timed_out_in_chains = tally[FAILED + TIMED_OUT] / max(tally["solves"], 1)
    timed_out = max(timed_out_in_chains, _timed_out_nearby(drawn))
    if timed_out > _NOTABLE_TIMEOUTS:
        yield Finding.of(
            "timed-out",
            f"{timed_out:.0%} of the solves round the posterior ran out of time, so the limit has "
            "cut it off where the simulator is slow. Raise --solve-timeout.",
        )


def border_findings(border: Border) -> Iterator[Finding]:
    """Say so if failed solves have cut the posterior short."""
    if border.share > NOTABLE_FAILING_SHARE:
        yield Finding.of(
            "solves-failed",
            "The posterior presses on a region where the solves fail, and is cut off there. They "
            f"fail most often thus: {without_paths(border.reason).rstrip('.')}. Unless such values "
            "are impossible, make the simulator solve them.",
        )


def _timed_out_nearby(drawn: Drawn) -> float:
    """Return the share of the training runs near the posterior that ran out of time.

    The chains learn to avoid such places, so the runs before them tell more than their own.
    """
    runs, dimension = drawn.budget.runs, len(drawn.problem.space)
    points = drawn.problem.space.to_unit(runs.thetas)
    radii = [region.leading(dimension).radius(points) for region in drawn.modes.mixture.regions]
    reasons = runs.reasons[np.min(radii, axis=0) < np.sqrt(dimension) + _NEARBY].tolist()
    return sum(reason.startswith(TIMED_OUT) for reason in reasons) / max(len(reasons), 1)


def _length_findings(drawn: Drawn) -> Iterator[Finding]:
    """Say so if the chains are too short.

    Longer chains cannot mend an emulator that is too rough, so that is said in their place.
    """
    sampled, emulators = drawn.sampled, drawn.modes.emulators
    if drawn.budget.is_capped and drawn.method == "emulator" and not needs_no_correction(emulators):
        if bound := bound_emulator_error(emulators):
            reason = f"the emulator may move a mean by {bound.mean_shift:.2g} sd"
        else:
            reason = "too few solves were left to measure the emulator's error"
        yield Finding.of("rough-emulator", f"NOT CONVERGED: {reason}. {_RAISE_CAP}")
        return
    factor, reason = shortfall(
        sampled.trace.unrolled_draws(drawn.posterior), drawn.settings.min_ess
    )
    if not reason:
        return
    if sampled.gave_up:
        length = f"about {factor:,.0f} times as many draws" if factor < math.inf else "for ever"
        remedy = (
            f"The run stopped early, since it would take {length}. Raise --max-draws far, or give "
            "priors to what the data leave open. Fixing such a parameter would only hide its "
            "uncertainty."
        )
    else:
        option = "--max-solves" if sampled.out_of_solves else "--max-draws"
        remedy = f"Raise {option} to sample for longer."
    yield Finding.of("not-converged", f"NOT CONVERGED: {reason}. {remedy}")


def _unfinished_search(located: Located) -> list[Finding]:
    """Return a finding if the search may have left out part of the posterior."""
    search, is_capped = located.search, located.budget.is_capped
    is_confirmed = search.optima.is_confirmed() and not is_capped
    gaps = []
    if not (search.is_thorough or is_confirmed or len(located.problem.space) > MANY_PARAMETERS):
        gaps.append("the search could not confirm its best optimum")
    if not located.is_profiled:
        gaps.append("its ridges could not be followed to their ends")
    if not gaps:
        return []
    remedy = _RAISE_CAP if is_capped else "Help it with --start or --starts."
    return [Finding.of("search-unfinished", f"NOT CONVERGED: {', and '.join(gaps)}. {remedy}")]


def _ruggedness(located: Located) -> str:
    """Say how many optima the starts found, and how many of them agreed on the best."""
    optima = located.search.optima
    best = optima.ranked[0]
    if best.model.fit.converged:
        agreement = f"{best.starts} reached the best"
    else:
        agreement = "the best never settled"
    return (
        f"the landscape is too rugged to be sure; {optima.starts} starts found "
        f"{len(optima.ranked)} optima, and {agreement}"
    )
