"""Simulation-based calibration (Talts et al. 2018) of the corrected pipeline.

If the posterior is right, a true value drawn from the prior has a uniform rank among the draws.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import emuinfer
from scripts.common import (
    MILD_PRIORS,
    draw_subject,
    in_processes,
    parser_for,
    print_table,
    small_study,
    with_values,
)

LEVEL = 0.002  # of each test, since a dozen are made
ONE_PRESSURE = f"prior_variance = 0.06\nprior_weight = 10\n{MILD_PRIORS}[noise]\nmodel = 'iid'\n"
SEVERAL = f"""{ONE_PRESSURE}
[[measurement]]
name = "left_flow"
quantity = "flow"
vessel = "2"
position = 0.5
file = "beat.csv"
shift = "lag"
prior_variance = 4e-5
prior_weight = 10

[[measurement]]
name = "distal_systolic"
quantity = "pressure"
vessel = "7"
position = 1.0
statistic = "max"
value = 20
sd = 0.3

[parameters.lag]
bounds = [-0.005, 0.005]

[parameters.left_resistance]
scales = "resistance"
subtree = "2"
bounds = [0.3, 4.0]
prior = "log-normal"
prior_mean = 0.0
prior_sd = 0.3

[models.regional]
parameters = ["f", "r1", "r2", "c", "left_resistance", "lag"]
"""
STUDIES = {"pressure": ONE_PRESSURE, "several": SEVERAL}


def subject(kind: str, seed: int) -> tuple[emuinfer.Problem, list[float]]:
    """Return a synthetic subject, with its true parameters and then its true variances."""
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        problem = small_study(Path(folder), STUDIES[kind]).problem()
    theta, outputs = draw_subject(problem, rng)
    truth = theta.tolist()
    for signal, part in zip(problem.signals, problem.slices, strict=True):
        if (sd := signal.sd) is None:
            weight = signal.noise_prior_weight
            truth.append(signal.noise_prior_variance * weight / rng.chisquare(weight))
            sd = np.sqrt(truth[-1])
        outputs[part] += rng.normal(0, sd, signal.size)
    return with_values(problem, outputs), truth


def ranks(job: tuple[str, int]) -> tuple[bool, dict[str, tuple[float, float]]]:
    """Return each truth's rank, and its rank among draws shrunk by half as a negative control."""
    problem, truth = subject(*job)
    result = emuinfer.infer(problem, seed=job[1], min_ess=400, workers=1, runs_dir=None)
    if not result.converged:
        print(f"Subject {job[1]}: {result.warnings[0]}", file=sys.stderr)
    return result.converged, {
        name: (np.mean(draws < true_value), np.mean((draws + draws.mean()) / 2 < true_value))
        for (name, draws), true_value in zip(result.draws.items(), truth, strict=True)
    }


def judge(true_ranks: np.ndarray) -> tuple[float, int, float]:
    """Return the p-value of uniform ranks, the count within 95%, and that count's p-value."""
    covered = int(np.sum((true_ranks > 0.025) & (true_ranks < 0.975)))
    binomial = stats.binomtest(covered, true_ranks.size, 0.95).pvalue
    return stats.kstest(true_ranks, "uniform").pvalue, covered, binomial


def main() -> None:
    """Fit many synthetic subjects, and exit with the code 3 unless they are calibrated."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("--beats", type=int, default=200)
    parser.add_argument("--study", choices=STUDIES, default="pressure")
    arguments = parser.parse_args()
    beats, jobs = arguments.beats, [(arguments.study, seed) for seed in range(arguments.beats)]
    converged, outcomes = zip(*in_processes(ranks, jobs), strict=True)
    rows, passed = [], all(converged)
    for name in outcomes[0]:
        true_ranks, control_ranks = np.array([outcome[name] for outcome in outcomes]).T
        uniform_p, covered, coverage_p = judge(true_ranks)
        _, control_covered, control_p = judge(control_ranks)
        rows.append(
            [
                name,
                f"{uniform_p:.2f}",
                f"{covered / beats:.1%}",
                f"{coverage_p:.2f}",
                f"{control_covered / beats:.0%}",
            ]
        )
        if not min(uniform_p, coverage_p) > LEVEL > control_p:
            passed = False
    header = [
        "Parameter",
        "Uniform ranks, p",
        "95% coverage",
        "Binomial p",
        "Coverage of the control",
    ]
    print_table(
        f"{beats} subjects, {sum(converged)} converged: {'passed' if passed else 'FAILED'}",
        header,
        rows,
    )
    sys.exit(0 if passed else 3)


if __name__ == "__main__":
    main()
