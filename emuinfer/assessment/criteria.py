"""Information criteria, on the deviance scale, as Paun et al. define them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from emuinfer.core.arrays import Array, Floats
from emuinfer.inference.posterior.exact import Posterior
from emuinfer.inference.sampling.trace import Trace
from emuinfer.inference.search.linear import Fit
from emuinfer.problems.noise.product import Noise

LABELS = {"aic": "AIC", "aicc": "AICc", "bic": "BIC", "dic": "DIC", "waic": "WAIC"}
_FEWEST_VALUES = 4  # every criterion averages over the data, and means nothing for fewer


@dataclass(frozen=True)
class Criteria:
    """Lower is better. DIC is missing if the posterior's mean is no typical point of it."""

    aic: float
    aicc: float
    bic: float
    dic: float | None
    waic: float
    parameters: int
    p_dic: float | None
    p_waic: float
    observations: int  # as WAIC counts them
    log_evidence: float | None = None  # if it was asked for; of this, higher is better
    log_evidence_error: float | None = None
    meaningful: list[str] = field(default_factory=lambda: [*LABELS])  # for so many measured values


def meaningful_criteria(values: int, parameters: int, effective_parameters: float) -> list[str]:
    """Name the criteria that so many measured values can support.

    AIC and BIC need more values than a fit can match exactly. DIC and WAIC heed the priors, so for
    them only the parameters that the data determine count.
    """
    if values < _FEWEST_VALUES or values <= min(parameters, effective_parameters) + 1:
        return []
    return [*LABELS] if values > parameters + 1 else ["dic", "waic"]


def waic_terms(pointwise: Iterable[Floats]) -> tuple[Floats, Floats]:
    """Return each observation's share of WAIC and of p_WAIC, in one pass over the draws."""
    rows = iter(pointwise)
    first = next(rows)
    log_sum, mean, scatter, count = first, first.copy(), np.zeros_like(first), 1
    for count, row in enumerate(rows, 2):
        log_sum = np.logaddexp(log_sum, row)
        offset = row - mean
        mean += offset / count
        scatter += offset * (row - mean)
    penalty = scatter / (count - 1)
    return -2 * (log_sum - np.log(count) - penalty), penalty


def best_log_likelihood(noise: Noise, fit: Fit) -> float:
    """Return the log-likelihood of a fit, with the noise at its best."""
    return float(noise.pointwise(fit.residual, noise.estimate(fit.residual)[1], fit.point).sum())


def compute_criteria(
    posterior: Posterior,
    trace: Trace,
    pointwise: Array,
    best: Fit,
    mean: Floats,
    mean_residual: Floats | None,
) -> tuple[Criteria, Floats]:
    """Return the criteria, and each observation's share of WAIC.

    `pointwise` has a row of log-likelihoods for each of some draws. `best` is the maximum of the
    likelihood, and `mean` the point of the posterior mean. Without its residual there is no DIC.
    """
    noise, of_draws = posterior.noise, trace.log_likelihood
    parameters = posterior.parameters + noise.shape_parameters
    maximum, count, at_mean = best_log_likelihood(noise, best), noise.count, None
    if mean_residual is not None:
        centre = noise.centre(trace.noise_values.reshape(of_draws.size, -1))
        at_mean = float(noise.pointwise(mean_residual, centre, mean).sum())
    waic = waic_terms(row.astype(float) for row in pointwise)
    aic = -2 * maximum + 2 * parameters
    # A mean that fits worse than the draws do lies off their ridge, or between their modes.
    p_dic = None
    if at_mean is not None and at_mean >= of_draws.mean():
        p_dic = 2 * (at_mean - float(of_draws.mean()))
    criteria = Criteria(
        aic=aic,
        aicc=aic + 2 * parameters * (parameters + 1) / max(count - parameters - 1, 1),
        bic=-2 * maximum + parameters * float(np.log(count)),
        dic=None if p_dic is None else -2 * float(of_draws.mean()) + p_dic,
        waic=float(waic[0].sum()),
        parameters=parameters,
        p_dic=p_dic,
        p_waic=float(waic[1].sum()),
        observations=waic[0].size,
        meaningful=meaningful_criteria(count, parameters, float(waic[1].sum())),
    )
    return criteria, waic[0]
