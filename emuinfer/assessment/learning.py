"""How far each parameter's posterior has moved from its prior."""

from dataclasses import dataclass

import numpy as np

from emuinfer.core.arrays import Floats
from emuinfer.designs.plans import plan
from emuinfer.problems.space import ParameterSpace

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)
_PRIOR_DRAWS = 4096


@dataclass(frozen=True)
class Learning:
    """A parameter's prior, and its posterior beside that.

    Widths and shifts are of the logarithm where the prior is.
    """

    kind: str
    group: str
    mean: float
    sd: float
    lower: float  # 2.5%
    median: float
    upper: float  # 97.5%
    contraction: float  # 1 − posterior sd / prior sd
    shift: float  # of the mean, in prior sds
    ranks: list[float]  # the prior's mass below each of the posterior's QUANTILES


def prior_draws(space: ParameterSpace) -> Floats:
    """Return evenly spread draws from the prior."""
    return space.from_prior(plan("sobol", _PRIOR_DRAWS, len(space)))


def compare_with_prior(space: ParameterSpace, thetas: Floats) -> dict[str, Learning]:
    """Describe each parameter, given rows of draws from the posterior."""
    found = {}
    for parameter, before, after in zip(space, prior_draws(space).T, thetas.T, strict=True):
        old, new = (np.log(before), np.log(after)) if parameter.kind.on_log else (before, after)
        lower, median, upper = np.quantile(before, QUANTILES[::2]).tolist()
        ranks = np.searchsorted(np.sort(before), np.quantile(after, QUANTILES)) / before.size
        found[parameter.name] = Learning(
            kind=parameter.prior_name,
            group=parameter.group,
            mean=float(before.mean()),
            sd=float(before.std()),
            lower=lower,
            median=median,
            upper=upper,
            contraction=float(1 - new.std() / (old.std() + 1e-300)),
            shift=float((new.mean() - old.mean()) / (old.std() + 1e-300)),
            ranks=ranks.tolist(),
        )
    return found
