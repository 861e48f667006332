"""How often the default 95% intervals hold the truth, on series that are not periodic."""

from itertools import product

import numpy as np

import emuinfer
from scripts.common import in_processes, parser_for, print_table

TRUTH, SD, LENGTH = {"height": 3.0, "rate": 0.9}, 0.1, 4.0
SIZES = (15, 40, 120, 500)
CORRELATIONS = {  # of two errors, by the time between them
    "white": lambda lags: lags == 0,
    "exponential, 0.3": lambda lags: np.exp(-lags / 0.3),
    "exponential, 1": lambda lags: np.exp(-lags),
    "smooth, 0.3": lambda lags: np.exp(-0.5 * (lags / 0.3) ** 2),
}


def trial(case: tuple[int, str, int]) -> list[tuple[float, float]]:
    """Return, for `iid` and the default, the share of the parameters covered and their width."""
    size, errors, seed = case
    times = np.linspace(0, LENGTH, size)
    correlation = CORRELATIONS[errors](np.abs(times[:, None] - times)) + 1e-6 * np.eye(size)
    white = np.random.default_rng([seed, size]).standard_normal(size)

    def decay(theta: np.ndarray) -> np.ndarray:
        return theta[0] * np.exp(-theta[1] * times)

    measured = decay([*TRUTH.values()]) + SD * np.linalg.cholesky(correlation) @ white
    problem = emuinfer.Problem(
        decay,
        [emuinfer.Parameter("height", 0, 10), emuinfer.Parameter("rate", 0.01, 10, log=True)],
        emuinfer.Signal("y", measured, times),
    )
    outcome = []
    for noise in ("iid", None):
        posterior = emuinfer.infer(problem, noise=noise, seed=seed, min_ess=200).posterior
        covered = [
            posterior[name].lower < true_value < posterior[name].upper
            for name, true_value in TRUTH.items()
        ]
        widths = [posterior[name].upper - posterior[name].lower for name in TRUTH]
        outcome.append((np.mean(covered), np.sqrt(np.prod(widths))))
    return outcome


def main() -> None:
    """Fit many series of each size and kind of error, and print the coverage."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("--series", type=int, default=40, help="for each size and kind of error")
    count = parser.parse_args().series
    outcomes = in_processes(trial, product(SIZES, CORRELATIONS, range(count)))
    rows = []
    for case, group in zip(
        product(SIZES, CORRELATIONS), np.reshape(outcomes, (-1, count, 2, 2)), strict=True
    ):
        covers = (f"{share:.0%}" for share in group[..., 0].mean(axis=0))
        rows.append([*case, *covers, f"{np.mean(group[:, 1, 1] / group[:, 0, 1]):.2f}"])
    header = ["Points", "Errors", "iid covers", "The default covers", "Mean ratio of widths"]
    print_table(f"Coverage of 95% intervals, on records of length {LENGTH:g}", header, rows)


if __name__ == "__main__":
    main()
