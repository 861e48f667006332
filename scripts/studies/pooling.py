"""Pooling against closed forms, how often its 95% intervals hold the truth, and what it costs."""

import numpy as np

from emuinfer import Parameter
from emuinfer.assessment.pooling.population import Pooled, pool
from emuinfer.assessment.pooling.subjects import Subject, SubjectPrior
from scripts.common import in_processes, parser_for, print_table, timed

MEAN, SLOPE, SD, DRAWS = 1.0, 0.5, 0.8, 1000
CHAINS, STEPS = 200, 6000


def fitted(observed: np.ndarray, errors: np.ndarray, prior_sd: float, rng) -> Subject:
    """Draw from the posterior of parameters that were seen with normal errors."""
    precision = np.linalg.inv(errors)
    covariance = np.linalg.inv(precision + np.eye(observed.size) / prior_sd**2)
    draws = rng.multivariate_normal(covariance @ precision @ observed, covariance, DRAWS)
    named = {f"x{k}": column for k, column in enumerate(draws.T)}
    priors = {
        name: SubjectPrior.of(Parameter(name, -20, 20, prior_mean=0.0, prior_sd=prior_sd), column)
        for name, column in named.items()
    }
    return Subject(named, priors, DRAWS)


def confounded(size: int, count: int, seed: int) -> tuple[dict, list[str], np.ndarray]:
    """Return subjects whose parameters are confounded, with the exact answer.

    The data give the parameters' sum well, and little else. The priors are centred elsewhere.

    Return the subjects, the names, and rows of the exact posterior's means and sds: first of the
    population's means, and then of its sds.
    """
    rng, errors = np.random.default_rng(seed), 0.4 * (np.eye(size) - 0.97 / size)
    truths = rng.normal([1.2, -1.0, 0.6, -0.8][:size], 0.6, (count, size))
    observed = truths + rng.multivariate_normal(np.zeros(size), errors, count)
    subjects = {
        str(k): fitted(measurement, errors, 1.0, rng) for k, measurement in enumerate(observed)
    }
    sds = exact_sds(observed, errors, rng)
    of_means = np.sqrt((np.mean(sds**2, axis=0) + errors.diagonal()) / count)
    exact = [[*observed.mean(axis=0), *sds.mean(axis=0)], [*of_means, *sds.std(axis=0)]]
    return subjects, [f"x{k}" for k in range(size)], np.array(exact)


def exact_sds(observed: np.ndarray, errors: np.ndarray, rng) -> np.ndarray:
    """Draw the population's sds by many Metropolis chains on the closed form of their likelihood.

    The means are integrated out, and the sds and correlations have flat priors. Weighing
    inverse-Wishart draws would not do: the weights have no variance where an sd may be zero.
    """
    (count, size), scatter = observed.shape, (len(observed) - 1) * np.cov(observed.T)
    below = np.tril_indices(size, -1)

    def log_density(rows: np.ndarray) -> np.ndarray:
        sds, correlations = rows[:, :size], np.tile(np.eye(size), (len(rows), 1, 1))
        correlations[:, *below] = correlations[:, *below[::-1]] = rows[:, size:]
        allowed = (sds.min(axis=1) > 0) & (np.linalg.eigvalsh(correlations)[:, 0] > 0)
        totals = correlations * sds[:, :, None] * sds[:, None] + errors
        misfit = np.trace(np.linalg.solve(totals, scatter), axis1=1, axis2=2)
        return np.where(
            allowed, -((count - 1) * np.linalg.slogdet(totals)[1] + misfit) / 2, -np.inf
        )

    rows = np.tile(np.append(observed.std(axis=0), np.zeros(below[0].size)), (CHAINS, 1))
    log_densities, kept = log_density(rows), []
    for _ in range(STEPS):
        strides = rng.lognormal(-0.7, 0.7, (CHAINS, 1)) / np.sqrt(count)
        tries = rows + strides * rng.standard_normal(rows.shape)
        rises = log_density(tries) - log_densities
        moved = rises > -rng.standard_exponential(CHAINS)
        rows[moved], log_densities[moved] = tries[moved], log_densities[moved] + rises[moved]
        kept.append(rows[:, :size].copy())
    return np.concatenate(kept[STEPS // 3 :: 10])


def errors_of(pooled: Pooled, exact: np.ndarray) -> tuple[float, float]:
    """Return the worst error of a posterior mean, in sds, and the worst of a posterior sd."""
    populations = pooled.population.values()
    estimates = [getattr(population, key) for key in ("mean", "sd") for population in populations]
    means, sds = np.array([(estimate.mean, estimate.sd) for estimate in estimates]).T
    return np.abs((means - exact[0]) / exact[1]).max(), np.abs(sds / exact[1] - 1).max()


def covered(seed: int, count: int = 20) -> list[bool]:
    """Pool a synthetic cohort, and tell whether its three intervals hold the truth.

    Each subject is measured once, with its own error.
    """
    rng = np.random.default_rng(seed)
    covariate, errors = rng.standard_normal(count), rng.uniform(0.2, 0.8, (count, 1))
    observed = rng.normal(
        MEAN + SLOPE * (covariate - covariate.mean())[:, None], np.hypot(SD, errors)
    )
    subjects = {
        str(k): fitted(observed[k], np.diag(errors[k] ** 2), 3.0, rng) for k in range(count)
    }
    population = pool(subjects, ["x0"], {"z": covariate}, {}, seed).population["x0"]
    pairs = (population.mean, MEAN), (population.slopes["z"], SLOPE), (population.sd, SD)
    return [estimate.lower < truth < estimate.upper for estimate, truth in pairs]


def main() -> None:
    """Print the errors against closed forms, and then the coverage over many cohorts."""
    parser_for(__doc__, mice=False).parse_args()
    covered(0)
    rows = []
    for size, count in ((2, 10), (2, 100), (4, 10), (4, 100), (4, 1000)):
        subjects, names, exact = confounded(size, count, 1)
        seconds, pooled = timed(pool, subjects, names, {}, {}, 0)
        rows.append([size, count, "{:.2f} and {:.0%}".format(*errors_of(pooled, exact))])
        rows[-1] += [
            f"{seconds:.1f}",
            [(finding.code, finding.level) for finding in pooled.findings],
        ]
    header = ["Parameters", "Subjects", "Worst errors", "Seconds", "Findings"]
    print_table("Confounded parameters", header, rows)
    shares = np.mean(in_processes(covered, range(100)), axis=0)
    print_table(
        "100 cohorts of 20", ["Mean", "Slope", "Sd"], [[f"{share:.0%}" for share in shares]]
    )


if __name__ == "__main__":
    main()
