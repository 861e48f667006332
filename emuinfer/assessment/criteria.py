"""Information criteria, on the deviance scale, as Paun et al. define them. Lower is better.

With d parameters, n observations y, and the log-likelihood ℓ:

    AIC  = −2 max ℓ + 2d
    AICc = AIC + 2d (d + 1) / (n − d − 1)
    BIC  = −2 max ℓ + d log n
    DIC  = −2 E[ℓ] + p_DIC                   p_DIC  = 2 (ℓ(E[θ]) − E[ℓ])
    WAIC = −2 (Σ log E[p(yᵢ|θ)] − p_WAIC)    p_WAIC = Σ var(log p(yᵢ|θ))

The means E and the variances are over the posterior's draws of the parameters θ, and the sums are
over the observations. p_DIC and p_WAIC estimate the effective number of parameters. DIC is due to
Spiegelhalter et al. (2002), and WAIC to Watanabe (2010).
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.search.linear import Fit
from emuinfer.problems.noise.joint import Noise

LABELS = {"aic": "AIC", "aicc": "AICc", "bic": "BIC", "dic": "DIC", "waic": "WAIC"}
_FEWEST_VALUES = 4  # every criterion averages over the data, and is judged meaningless for fewer


@dataclass(frozen=True)
class Criteria:
    """The information criteria of one model. Lower is better, except for the evidence.

    Attributes:
        aic: Akaike's information criterion.
        aicc: The same, corrected for a small sample.
        bic: The Bayesian information criterion.
        dic: The deviance information criterion. None if the posterior's mean is not a typical point
            of it, as between two modes.
        waic: The widely applicable information criterion.
        parameters: The number that AIC and BIC count: the model's, and those of the noise's shape.
        p_dic: DIC's effective number of parameters. None where DIC is.
        p_waic: WAIC's effective number of parameters.
        observations: The number of terms in WAIC's sum.
        log_evidence: The log marginal likelihood, if it was asked for. Higher is better.
        log_evidence_error: Its Monte Carlo standard error.
        meaningful: The keys of those criteria for which enough values were measured.
    """

    aic: float
    aicc: float
    bic: float
    dic: float | None
    waic: float
    parameters: int
    p_dic: float | None
    p_waic: float
    observations: int
    log_evidence: float | None = None
    log_evidence_error: float | None = None
    meaningful: list[str] = field(default_factory=lambda: list(LABELS))


def meaningful_criteria(values: int, parameters: int, effective_parameters: float) -> list[str]:
    """Name the criteria that a number of measured values can support.

    AIC and BIC need more values than a fit can match exactly. DIC and WAIC heed the priors, so for
    them only the effective parameters count, which are those that the data determine.
    """
    if values < _FEWEST_VALUES or values <= min(parameters, effective_parameters) + 1:
        return []
    if values > parameters + 1:
        return list(LABELS)
    return ["dic", "waic"]


def waic_terms(pointwise: Iterable[Floats]) -> tuple[Floats, Floats]:
    """Return each observation's term of WAIC, and its term of p_WAIC.

    Args:
        pointwise: For each draw, the log-likelihood of every observation. The rows are read once,
            and the variance is updated by Welford's method, so they need not all be in memory.
    """
    rows = iter(pointwise)
    first_row = next(rows)
    draw_count = 1
    log_summed_likelihood = first_row
    mean = first_row.copy()
    summed_squares = np.zeros_like(first_row)
    for row in rows:
        draw_count += 1
        log_summed_likelihood = np.logaddexp(log_summed_likelihood, row)
        deviation = row - mean
        mean += deviation / draw_count
        summed_squares += deviation * (row - mean)
    penalties = summed_squares / (draw_count - 1)
    return -2 * (log_summed_likelihood - np.log(draw_count) - penalties), penalties


def best_log_likelihood(noise: Noise, fit: Fit) -> float:
    """Return the log-likelihood of a fit, with the noise's own unknowns at their best for it."""
    _, noise_values = noise.estimate(fit.residual)
    return float(noise.pointwise(fit.residual, noise_values, fit.point).sum())


def compute_criteria(
    posterior: Posterior,
    trace: Trace,
    pointwise: Array,
    best: Fit,
    mean: Floats,
    mean_residual: Floats | None,
) -> tuple[Criteria, Floats]:
    """Return the criteria, and each observation's term of WAIC.

    Args:
        posterior: What the chains have sampled.
        trace: The chains.
        pointwise: The log-likelihood of each observation (column) at some of the draws (rows).
        best: The maximum of the likelihood.
        mean: The point of the posterior mean, in the unit cube.
        mean_residual: The residual of a solve there. Without it there is no DIC.
    """
    noise = posterior.noise
    parameter_count = posterior.parameter_count + noise.shape_parameters
    value_count = noise.count
    least_deviance = -2 * best_log_likelihood(noise, best)
    aic = least_deviance + 2 * parameter_count
    spare_values = max(value_count - parameter_count - 1, 1)

    dic = p_dic = None
    if mean_residual is not None:
        dic, p_dic = _dic(noise, trace, mean, mean_residual)

    terms, penalties = waic_terms(row.astype(float) for row in pointwise)
    p_waic = float(penalties.sum())
    criteria = Criteria(
        aic=aic,
        aicc=aic + 2 * parameter_count * (parameter_count + 1) / spare_values,
        bic=least_deviance + parameter_count * float(np.log(value_count)),
        dic=dic,
        waic=float(terms.sum()),
        parameters=parameter_count,
        p_dic=p_dic,
        p_waic=p_waic,
        observations=terms.size,
        meaningful=meaningful_criteria(value_count, parameter_count, p_waic),
    )
    if posterior.problem.is_bare:  # the other criteria need the observations, or their number
        criteria = replace(criteria, aicc=np.nan, bic=np.nan, waic=np.nan, p_waic=np.nan)
        return replace(criteria, observations=0, meaningful=["aic", "dic"]), terms[:0]
    return criteria, terms


def _dic(
    noise: Noise, trace: Trace, mean: Floats, mean_residual: Floats
) -> tuple[float, float] | tuple[None, None]:
    """Return DIC and p_DIC, or None for both if the posterior mean fits worse than the draws do.

    Such a mean lies off the draws' ridge, or between their modes, and p_DIC would be negative.
    """
    noise_values = noise.centre(trace.noise_values.reshape(trace.log_likelihood.size, -1))
    log_likelihood_at_mean = float(noise.pointwise(mean_residual, noise_values, mean).sum())
    mean_log_likelihood = float(trace.log_likelihood.mean())
    if log_likelihood_at_mean >= mean_log_likelihood:
        p_dic = 2 * (log_likelihood_at_mean - mean_log_likelihood)
        return -2 * mean_log_likelihood + p_dic, p_dic
    return None, None
