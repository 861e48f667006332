"""Summaries of marginal posteriors, and the rule that says when the chains are long enough.

Following Vehtari et al. (2021), chains have converged when every quantity has the requested bulk
effective sample size (ESS), enough of it in the tails, and an R-hat below 1.01. A heavy tail can
leave an sd uncertain even then, so the variances are judged too. They may lengthen the chains, but
only up to a limit.

Each test is expressed as a *shortfall*: about how many times longer the chains must be to pass it.
A shortfall of 1 or less passes.
"""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from emuinfer.assessment import diagnostics
from emuinfer.assessment.contrasts import Estimate
from emuinfer.core.arrays import Floats
from emuinfer.problems.parameter import Parameter

MAX_RHAT = 1.01  # as Vehtari et al. (2021) recommend
# The share of the requested ESS that the tails must reach. It is a judgement: antithetic draws
# raise the ESS of the bulk and not that of the tails, so a share of 1 would cost many more solves.
TAIL_SHARE = 0.5
# For the sake of the variances, chains run to this many draws for each effective one that is
# wanted. It is a judgement: a heavy tail may never settle, and every draw costs a solve.
_MOST_DRAWS_PER_ESS = 25
# The relative error that a parameter's sd may have, times the root of the requested ESS. That of a
# normal distribution is 0.71, so only a heavy tail fails. At an ESS of 1,000 it allows 8%.
_MOST_SD_ERROR = 2.5


@dataclass(frozen=True)
class Marginal:
    """One quantity's posterior, with the diagnostics of its chains.

    Attributes:
        mean: The posterior mean.
        sd: The posterior standard deviation.
        lower: The 2.5% quantile.
        median: The median.
        upper: The 97.5% quantile.
        ess: The lesser of `ess_bulk` and `ess_sd`.
        ess_tail: The lesser of the effective sample sizes for the 5% and 95% quantiles.
        rhat: The rank-normalised split R-hat.
        mcse_mean: The Monte Carlo standard error of the mean.
        mcse_sd: That of the sd.
        iact: The integrated autocorrelation time, in draws.
        geweke_p: The p-value of Geweke's test for a drift.
        note: Why the diagnostics are all None, if they are.
        ess_bulk: The effective sample size of the rank-normalised draws.
        ess_sd: The effective sample size for the variance.
        data_share: The share of what is known of the quantity that came from the data, and not from
            the priors. It is None in results of a release that stored none.
    """

    mean: float
    sd: float
    lower: float
    median: float
    upper: float
    ess: float | None = None
    ess_tail: float | None = None
    rhat: float | None = None
    mcse_mean: float | None = None
    mcse_sd: float | None = None
    iact: float | None = None
    geweke_p: float | None = None
    note: str = ""
    ess_bulk: float | None = None
    ess_sd: float | None = None
    data_share: float | None = None


def summarise(chains: Floats) -> Marginal:
    """Summarise the (chain, draw) values of one quantity, and diagnose their convergence."""
    estimate = asdict(Estimate.of(chains))
    if reason := diagnostics.why_undiagnosable(chains):
        return Marginal(**estimate, note=reason)
    bulk_ess = diagnostics.bulk_ess(chains)
    variance_ess = diagnostics.variance_ess(chains)
    return Marginal(
        **estimate,
        ess=min(bulk_ess, variance_ess),
        ess_bulk=bulk_ess,
        ess_sd=variance_ess,
        ess_tail=diagnostics.tail_ess(chains),
        rhat=diagnostics.rhat(chains),
        mcse_mean=diagnostics.mcse_mean(chains),
        mcse_sd=diagnostics.mcse_sd(chains),
        iact=diagnostics.iact(chains),
        geweke_p=diagnostics.geweke(chains),
    )


def summarise_parameter(parameter: Parameter, chains: Floats, unrolled: Floats) -> Marginal:
    """Summarise a parameter's draws, which for a whole number or an angle are not plain numbers.

    An angle's mean is the circular one, and its sd and quantiles are those of the draws within half
    a turn of that. So an end of its interval may lie beyond a bound. The diagnostics of both kinds
    are those of the `unrolled` draws, which change smoothly even where a whole number is certain.
    """
    if parameter.period:
        turns = np.exp(2j * np.pi * (chains - parameter.lower) / parameter.period)
        mean = parameter.lower + parameter.period * (np.angle(turns.mean()) / (2 * np.pi) % 1)
        estimate = replace(Estimate.of(unwrapped(chains, mean, parameter.period)), mean=float(mean))
    elif parameter.integer:
        lower, median, upper = np.quantile(
            chains, (0.025, 0.5, 0.975), method="inverted_cdf"
        ).tolist()
        estimate = replace(Estimate.of(chains), lower=lower, median=median, upper=upper)
    else:
        return summarise(chains)
    smooth = summarise(unrolled)
    if smooth.mcse_mean is None or smooth.mcse_sd is None:
        return replace(smooth, **estimate)
    ratio = estimate.sd / smooth.sd
    return replace(
        smooth, **estimate, mcse_mean=ratio * smooth.mcse_mean, mcse_sd=ratio * smooth.mcse_sd
    )


def unwrapped(angles: Floats, centre: float, period: float) -> Floats:
    """Move angles by whole turns, until they lie within half a turn of a centre."""
    return centre + (angles - centre + period / 2) % period - period / 2


def shortfall(draws: Mapping[str, Floats], min_ess: float) -> tuple[float, str]:
    """Return about how many times longer the chains must be for their ESS and R-hat to pass.

    Args:
        draws: The (chain, draw) values of each quantity, by name.
        min_ess: The effective sample size that is wanted.

    Returns:
        The largest shortfall, and a clause that says what falls short, or "" if nothing does.
    """
    min_tail_ess = TAIL_SHARE * min_ess
    shortfalls = []
    for name, chains in draws.items():
        if reason := diagnostics.why_undiagnosable(chains):
            return np.inf, f"for {name}, {reason}"
        bulk_ess = diagnostics.bulk_ess(chains)
        reason = f"{name} has an ESS of {bulk_ess:.0f}, and {min_ess} is wanted"
        shortfalls.append((min_ess / bulk_ess, reason))

        tail_ess = diagnostics.tail_ess(chains)
        reason = f"{name} has a tail ESS of {tail_ess:.0f}, not {min_tail_ess:.0f}"
        shortfalls.append((min_tail_ess / tail_ess, reason))

        # R-hat − 1 falls about as 1 / length. The root makes for cautious steps, since it is noisy.
        rhat = diagnostics.rhat(chains)
        reason = f"{name} has an R-hat of {rhat:.3f}, and below {MAX_RHAT} is wanted"
        shortfalls.append((np.sqrt(max(rhat - 1, 0) / (MAX_RHAT - 1)), reason))
    return _largest_shortfall(shortfalls)


def variance_shortfall(
    draws: Mapping[str, Floats], min_ess: float, parameters: Iterable[Parameter]
) -> tuple[float, str]:
    """Return about how many times longer the chains must be for the variances to be reliable.

    Every quantity's variance must have the ESS that is wanted. A heavy tail leaves an sd uncertain
    at any usual ESS, so a parameter's sd must also be precise. A parameter that is searched on a
    log scale is judged on that scale, where its bounds leave it no long tail.

    Args:
        draws: The (chain, draw) values of each quantity, by name.
        min_ess: The effective sample size that is wanted.
        parameters: Those of the quantities whose sd must be precise.

    Returns:
        The largest shortfall, and a clause that says what falls short, or "" if nothing does.
    """
    parameter_draws = {}
    for parameter in parameters:
        chains = draws[parameter.name]
        parameter_draws[parameter.name] = np.log(chains) if parameter.on_log_scale else chains

    shortfalls = []
    for name, chains in draws.items():
        if diagnostics.why_undiagnosable(chains):
            continue
        on_search_scale = parameter_draws.get(name, chains)
        sd_error = diagnostics.mcse_sd(on_search_scale) / on_search_scale.std()
        factor = min_ess / diagnostics.variance_ess(chains)
        if name in parameter_draws:
            factor = max(factor, min_ess * (sd_error / _MOST_SD_ERROR) ** 2)
        shortfalls.append((factor, f"The sd of {name} is known only to about {sd_error:.0%}"))
    return _largest_shortfall(shortfalls)


def lengthening_factor(
    draws: Mapping[str, Floats], min_ess: int, parameters: Iterable[Parameter]
) -> float:
    """Return how many times longer the chains should run; at 1 or less, they may stop.

    The ESS and R-hat get whatever they need. The variances get what they need up to a limit.

    Args:
        draws: The (chain, draw) values of each quantity, by name.
        min_ess: The effective sample size that is wanted.
        parameters: Those of the quantities whose sd must be precise.
    """
    bulk_factor, _ = shortfall(draws, min_ess)
    variance_factor, _ = variance_shortfall(draws, min_ess, parameters)
    draw_count = next(iter(draws.values())).size
    allowed_factor = _MOST_DRAWS_PER_ESS * min_ess / draw_count
    only_variances_fall_short = bulk_factor <= 1 < variance_factor
    if only_variances_fall_short and allowed_factor < variance_factor:
        # Chains that mix slowly have used up the limit on the bulk, and get to the tails late.
        allowed_factor = max(allowed_factor, variance_ess_shortfall(draws, min_ess))
    return max(bulk_factor, min(variance_factor, allowed_factor))


def variance_ess_shortfall(draws: Mapping[str, Floats], min_ess: float) -> float:
    """Return how many times longer the chains must be for every variance to have an ESS.

    The variances are given at most twice the length that the bulk needs.
    """
    usable = [chains for chains in draws.values() if not diagnostics.why_undiagnosable(chains)]
    least_bulk_ess = min(map(diagnostics.bulk_ess, usable), default=np.inf)
    least_variance_ess = min(map(diagnostics.variance_ess, usable), default=np.inf)
    return min_ess / max(least_variance_ess, least_bulk_ess / 2)


def _largest_shortfall(shortfalls: list[tuple[float, str]]) -> tuple[float, str]:
    """Return the largest of some factors, with its reason only if it fails."""
    factor, reason = max([(0.0, ""), *shortfalls])
    if factor > 1:
        return factor, reason
    return factor, ""
