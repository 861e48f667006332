"""Pooling against closed forms, how often its 95% intervals hold the truth, and what it costs."""

import numpy as np
from scipy import stats
from scipy.special import softmax

from emuinfer import Parameter
from emuinfer.assessment.pooling.population import Pooled, pool
from emuinfer.assessment.pooling.subjects import OwnPrior, Subject
from scripts.common import in_processes, parser_for, print_table, timed

MEAN, SLOPE, SD, DRAWS = 1.0, 0.5, 0.8, 1000


def fitted(seen: np.ndarray, errors: np.ndarray, prior_sd: float, rng) -> Subject:
    """Draw from the posterior of parameters that were seen with normal errors."""
    known = np.linalg.inv(errors)
    covariance = np.linalg.inv(known + np.eye(seen.size) / prior_sd**2)
    draws = rng.multivariate_normal(covariance @ known @ seen, covariance, DRAWS)
    named = {f"x{k}": own for k, own in enumerate(draws.T)}
    priors = {
        name: OwnPrior.of(Parameter(name, -20, 20, prior_mean=0.0, prior_sd=prior_sd), own)
        for name, own in named.items()
    }
    return Subject(named, priors, DRAWS)


def confounded(size: int, count: int, seed: int) -> tuple[dict, list[str], np.ndarray]:
    """The data give the parameters' sum well, and little else. The priors are centred elsewhere.

    Return the subjects, the names, and rows of the exact posterior's means and sds: first of the
    population's means, and then of its sds.
    """
    rng, errors = np.random.default_rng(seed), 0.4 * (np.eye(size) - 0.97 / size)
    truths = rng.normal([1.2, -1.0, 0.6, -0.8][:size], 0.6, (count, size))
    seen = truths + rng.multivariate_normal(np.zeros(size), errors, count)
    subjects = {str(k): fitted(own, errors, 1.0, rng) for k, own in enumerate(seen)}
    # The covariance of what is seen is inverse-Wishart, once it is weighed to the flat priors.
    scatter = (count - 1) * np.cov(seen.T)
    totals = stats.invwishart.rvs(count - 2, scatter, 200_000, random_state=rng)
    totals = totals[np.linalg.eigvalsh(totals - errors)[:, 0] > 0]
    sds = np.sqrt((totals - errors).diagonal(axis1=1, axis2=2))
    weights = softmax(size * (np.linalg.slogdet(totals)[1] / 2 - np.log(sds).sum(axis=1)))
    middle = weights @ sds
    of_means = np.sqrt(weights @ totals.diagonal(axis1=1, axis2=2) / count)
    exact = [[*seen.mean(axis=0), *middle], [*of_means, *np.sqrt(weights @ (sds - middle) ** 2)]]
    return subjects, [f"x{k}" for k in range(size)], np.array(exact)


def errors_of(pooled: Pooled, exact: np.ndarray) -> tuple[float, float]:
    """Return the worst error of a posterior mean, in sds, and the worst of a posterior sd."""
    found = [getattr(own, key) for key in ("mean", "sd") for own in pooled.population.values()]
    means, sds = np.array([(own.mean, own.sd) for own in found]).T
    return np.abs((means - exact[0]) / exact[1]).max(), np.abs(sds / exact[1] - 1).max()


def covered(seed: int, count: int = 20) -> list[bool]:
    """Each subject is measured once, with its own error."""
    rng = np.random.default_rng(seed)
    covariate, errors = rng.standard_normal(count), rng.uniform(0.2, 0.8, (count, 1))
    seen = rng.normal(MEAN + SLOPE * (covariate - covariate.mean())[:, None], np.hypot(SD, errors))
    subjects = {str(k): fitted(seen[k], np.diag(errors[k] ** 2), 3.0, rng) for k in range(count)}
    whole = pool(subjects, ["x0"], {"z": covariate}, {}, seed).population["x0"]
    pairs = (whole.mean, MEAN), (whole.slopes["z"], SLOPE), (whole.sd, SD)
    return [own.lower < truth < own.upper for own, truth in pairs]


def main() -> None:
    parser_for(__doc__, mice=False).parse_args()
    covered(0)
    rows = []
    for size, count in ((2, 10), (2, 100), (4, 10), (4, 100), (4, 1000)):
        subjects, names, exact = confounded(size, count, 1)
        seconds, pooled = timed(pool, subjects, names, {}, {}, 0)
        rows.append([size, count, "{:.2f} and {:.0%}".format(*errors_of(pooled, exact))])
        rows[-1] += [f"{seconds:.1f}", [(own.code, own.level) for own in pooled.findings]]
    header = ["Parameters", "Subjects", "Worst errors", "Seconds", "Findings"]
    print_table("Confounded parameters", header, rows)
    shares = np.mean(in_processes(covered, range(100)), axis=0)
    print_table("100 cohorts of 20", ["Mean", "Slope", "Sd"], [[f"{own:.0%}" for own in shares]])


if __name__ == "__main__":
    main()
