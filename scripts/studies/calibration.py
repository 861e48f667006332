"""Simulation-based calibration (Talts et al. 2018) of the corrected pipeline.

If the posterior is right, a true value drawn from the prior has a uniform rank among the draws.
"""

import sys

import numpy as np
from scipy import stats

import emuinfer
from scripts.common import SmallMouse, in_processes, parser_for, print_table

NOISE_PRIOR = {"noise_prior_variance": 0.06, "noise_prior_weight": 10.0}
LEVEL = 0.002  # of each test, since a dozen are made


def ranks(seed: int) -> tuple[bool, dict[str, tuple[float, float]]]:
    """Return each truth's rank, and its rank among draws shrunk by half as a negative control."""
    mouse, rng = SmallMouse(), np.random.default_rng(seed)
    theta, pressure = mouse.draw_beat(rng)
    centre, weight = NOISE_PRIOR.values()
    variance = centre * weight / rng.chisquare(weight)
    observed = pressure + rng.normal(0, np.sqrt(variance), pressure.size)
    problem = mouse.problem(mouse.informed, observed, **NOISE_PRIOR)
    result = emuinfer.infer(problem, seed=seed, min_ess=400, workers=1, runs_dir=None)
    if not result.converged:
        print(f"Beat {seed}: {result.warnings[0]}", file=sys.stderr)
    return result.converged, {
        name: (np.mean(draws < truth), np.mean((draws + draws.mean()) / 2 < truth))
        for (name, draws), truth in zip(result.draws.items(), [*theta, variance], strict=True)
    }


def judge(values: np.ndarray) -> tuple[float, int, float]:
    covered = int(np.sum((values > 0.025) & (values < 0.975)))
    binomial = stats.binomtest(covered, values.size, 0.95).pvalue
    return stats.kstest(values, "uniform").pvalue, covered, binomial


def main() -> None:
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("--beats", type=int, default=200)
    beats = parser.parse_args().beats
    converged, outcomes = zip(*in_processes(ranks, range(beats)), strict=True)
    rows, passed = [], all(converged)
    for name in outcomes[0]:
        ours, control = map(judge, np.array([outcome[name] for outcome in outcomes]).T)
        rows.append(
            [
                name,
                f"{ours[0]:.2f}",
                f"{ours[1] / beats:.1%}",
                f"{ours[2]:.2f}",
                f"{control[1] / beats:.0%}",
            ]
        )
        passed &= min(ours[0], ours[2]) > LEVEL > control[2]
    header = [
        "Parameter",
        "Uniform ranks, p",
        "95% coverage",
        "Binomial p",
        "Coverage of the control",
    ]
    print_table(
        f"{beats} beats, {sum(converged)} converged: {'passed' if passed else 'FAILED'}",
        header,
        rows,
    )
    sys.exit(0 if passed else 3)


if __name__ == "__main__":
    main()
