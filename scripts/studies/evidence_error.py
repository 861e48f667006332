"""The evidence of four problems whose value is known, over many seeds: is its error as stated?"""

import numpy as np
from scipy import stats
from scipy.special import logsumexp

import emuinfer
from emuinfer import Parameter, Problem, Signal
from scripts.common import in_processes, parser_for, print_table

X = np.linspace(0, 1, 12)
NOISE = np.random.default_rng(3).normal(size=12)


def linear() -> tuple[Problem, float]:
    """Return a linear problem with normal priors, and its log evidence."""
    rng = np.random.default_rng(0)
    design = rng.normal(size=(30, 8))
    observed = design @ rng.normal(size=8) + rng.normal(0, 0.3, 30)
    parameters = [Parameter(f"p{i}", -8, 8, prior_mean=0.0, prior_sd=1.0) for i in range(8)]
    problem = Problem(lambda theta: design @ theta, parameters, Signal("y", observed, sd=0.3))
    marginal = stats.multivariate_normal(cov=design @ design.T + 0.09 * np.eye(30))
    return problem, marginal.logpdf(observed)


def by_quadrature(parameters: list[Parameter], log_likelihood) -> float:
    """Average the likelihood over a fine grid on the box of two flat priors."""
    middles = (np.arange(1500) + 0.5) / 1500
    first, second = (
        parameter.lower + middles * (parameter.upper - parameter.lower) for parameter in parameters
    )
    return logsumexp([log_likelihood(a, second) for a in first]) - 2 * np.log(middles.size)


def two_modes() -> tuple[Problem, float]:
    """Return a problem with two unequal modes, and its log evidence."""

    def outputs(a, b):
        return np.stack(np.broadcast_arrays(a**2, 0.2 * a, b - 0.5 * a), axis=-1)

    observed, sd = np.array([1.0, 0.1, 0.3]), np.array([0.08, 0.2, 0.2])
    parameters = [Parameter("a", -3, 3), Parameter("b", -3, 3)]
    problem = Problem(lambda theta: outputs(*theta), parameters, Signal("y", observed, sd=sd))
    return problem, by_quadrature(
        parameters, lambda a, b: stats.norm.logpdf(observed, outputs(a, b), sd).sum(axis=1)
    )


def failing() -> tuple[Problem, float]:
    """Return a problem whose simulator fails in a region, and its log evidence.

    The border crosses the posterior, and part of the box is known not to be feasible.
    """

    def outputs(level, slope):
        line = level + np.multiply.outer(slope, X)
        return np.where(np.asarray(level + 0.8 * slope < 2.6)[..., None], line, np.nan)

    def log_likelihood(level, slope):
        terms = stats.norm.logpdf(observed, outputs(level, slope), 0.4)
        return np.nan_to_num(terms.sum(axis=1), nan=-np.inf)

    observed = 1 + 2 * X + 0.4 * NOISE
    parameters = [
        Parameter("level", -4, 6, feasible=(-np.inf, 3)),
        Parameter("slope", 0.1, 9, log=True),
    ]
    problem = Problem(lambda theta: outputs(*theta), parameters, Signal("y", observed, sd=0.4))
    return problem, by_quadrature(parameters, log_likelihood)


def unknown_variance() -> tuple[Problem, float]:
    """Return a line with an unknown variance, and its log evidence.

    With its inverse-gamma prior integrated out, the noise is a multivariate t.
    """
    observed, noise = 1 + 2 * X + 0.4 * NOISE, stats.multivariate_t(shape=0.2 * np.eye(12), df=2)
    parameters = [Parameter("level", -4, 6), Parameter("slope", -5, 9)]
    signal = Signal("y", observed, noise_prior_variance=0.2, noise_prior_weight=2)
    problem = Problem(lambda theta: theta[0] + theta[1] * X, parameters, signal)
    return problem, by_quadrature(
        parameters, lambda level, slope: noise.logpdf(observed - level - np.outer(slope, X))
    )


CASES = {
    "linear, eight parameters": linear,
    "two unequal modes": two_modes,
    "a region of failure": failing,
    "unknown variance": unknown_variance,
}


def row(job: tuple[str, int]) -> list[str]:
    """Estimate one problem's evidence with many seeds, and return its row of the table."""
    name, seeds = job
    problem, known = CASES[name]()
    runs = (
        emuinfer.infer(problem, evidence=True, seed=seed, runs_dir=None) for seed in range(seeds)
    )
    errors, stated = np.transpose(
        [(run.criteria.log_evidence - known, run.criteria.log_evidence_error) for run in runs]
    )
    real, stated = np.sqrt(np.square([errors, stated]).mean(axis=1))
    return [
        name,
        *(f"{error:.3f}" for error in (np.abs(errors).max(), real, stated)),
        f"{real / stated:.2f}",
    ]


def main() -> None:
    """Print each problem's true error beside the stated one."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = parser.parse_args().seeds
    rows = in_processes(row, [(name, seeds) for name in CASES])
    print_table("Log evidence", ["Problem", "Worst error", "RMS error", "Stated", "Ratio"], rows)


if __name__ == "__main__":
    main()
