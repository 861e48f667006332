"""Summaries of marginal posteriors, and the rule that says when chains are long enough."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass

import numpy as np

from emuinfer.assessment import diagnostics
from emuinfer.assessment.contrasts import Estimate
from emuinfer.core.arrays import Floats
from emuinfer.problems.parameter import Parameter

MAX_RHAT = 1.01
TAIL_SHARE = 0.5  # of the requested ESS, which the tails must reach
_PATIENCE_FOR_TAILS = 25  # draws for each effective one that is wanted
_SD_ERROR = 2.5  # over the root of the requested ESS; a normal distribution's is 0.71


@dataclass(frozen=True)
class Marginal:
    """One quantity's posterior. If it has no diagnostics, `note` says why."""

    mean: float
    sd: float
    lower: float  # 2.5%
    median: float
    upper: float  # 97.5%
    ess: float | None = None  # the lesser of the bulk's and the variance's
    ess_tail: float | None = None
    rhat: float | None = None
    mcse_mean: float | None = None
    mcse_sd: float | None = None
    iact: float | None = None
    geweke_p: float | None = None
    note: str = ""
    ess_bulk: float | None = None
    ess_sd: float | None = None
    data_share: float | None = None  # of what is known of it; an earlier release stored none


def summarise(chains: Floats) -> Marginal:
    """Describe (chain, draw) values."""
    moments = asdict(Estimate.of(chains))
    if note := diagnostics.why_undiagnosable(chains):
        return Marginal(**moments, note=note)
    bulk, spread = diagnostics.bulk_ess(chains), diagnostics.spread_ess(chains)
    return Marginal(
        **moments,
        ess=min(bulk, spread),
        ess_bulk=bulk,
        ess_sd=spread,
        ess_tail=diagnostics.tail_ess(chains),
        rhat=diagnostics.rhat(chains),
        mcse_mean=diagnostics.mean_error(chains),
        mcse_sd=diagnostics.sd_error(chains),
        iact=diagnostics.iact(chains),
        geweke_p=diagnostics.geweke(chains),
    )


def shortfall(draws: Mapping[str, Floats], min_ess: float) -> tuple[float, str]:
    """Return about how many times longer the chains must be, and the main reason if above 1."""
    worst = (0.0, "")
    for name, chains in draws.items():
        if note := diagnostics.why_undiagnosable(chains):
            return np.inf, f"for {name}, {note}"
        bulk, tail = diagnostics.bulk_ess(chains), diagnostics.tail_ess(chains)
        rhat, wanted_tail = diagnostics.rhat(chains), TAIL_SHARE * min_ess
        worst = max(
            worst,
            (min_ess / bulk, f"{name} has an ESS of {bulk:.0f}, and {min_ess} is wanted"),
            (wanted_tail / tail, f"{name} has a tail ESS of {tail:.0f}, not {wanted_tail:.0f}"),
            (
                np.sqrt(max(rhat - 1, 0) / (MAX_RHAT - 1)),
                f"{name} has an R-hat of {rhat:.3f}, and below {MAX_RHAT} is wanted",
            ),
        )
    return worst if worst[0] > 1 else (worst[0], "")


def spread_shortfall(
    draws: Mapping[str, Floats], min_ess: float, parameters: Iterable[Parameter]
) -> tuple[float, str]:
    """Return the same for the variances, which a heavy tail leaves uncertain at any usual ESS.

    For `parameters` the sd must also be precise. One that is searched on a log scale is judged on
    it, where its bounds leave it no long tail.
    """
    judged = {
        p.name: np.log(draws[p.name]) if p.on_log_scale else draws[p.name] for p in parameters
    }
    worst = (0.0, "")
    for name, chains in draws.items():
        if not diagnostics.why_undiagnosable(chains):
            own = judged.get(name, chains)
            doubt = diagnostics.sd_error(own) / own.std()
            for_sd = min_ess * (doubt / _SD_ERROR) ** 2 * (name in judged)
            factor = max(min_ess / diagnostics.spread_ess(chains), for_sd)
            worst = max(worst, (factor, f"The sd of {name} is known only to about {doubt:.0%}"))
    return worst if worst[0] > 1 else (worst[0], "")


def lengthening(
    draws: Mapping[str, Floats], min_ess: int, parameters: Iterable[Parameter]
) -> float:
    """Return how many times longer the chains should run. A heavy tail gets some more time."""
    factor, spread = shortfall(draws, min_ess)[0], spread_shortfall(draws, min_ess, parameters)[0]
    room = _PATIENCE_FOR_TAILS * min_ess / next(iter(draws.values())).size
    if factor <= 1 < spread and room < spread:  # slow chains get to the tails late
        room = max(room, variance_lag(draws, min_ess))
    return max(factor, min(spread, room))


def variance_lag(draws: Mapping[str, Floats], min_ess: float) -> float:
    """Return how many times longer the chains must be for the variances to have that ESS.

    They are given at most twice the length that the bulk needs.
    """
    usable = [chains for chains in draws.values() if not diagnostics.why_undiagnosable(chains)]
    bulk, spread = (
        min(map(ess, usable), default=np.inf)
        for ess in (diagnostics.bulk_ess, diagnostics.spread_ess)
    )
    return min_ess / max(spread, bulk / 2)
