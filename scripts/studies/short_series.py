"""How often 95% intervals hold the truth on short series, whose correlation is hard to see."""

from itertools import product

import numpy as np

import emuinfer
from scripts.common import in_processes, parser_for, print_table

TRUTH, SD, LENGTH = {"height": 3.0, "rate": 0.9}, 0.1, 4.0
SIZES, MEMORIES = (15, 25, 40), (0.0, 0.3, 1.0)


def trial(case: tuple[int, float, int]) -> list[tuple[float, float]]:
    """Return, for `iid` and `auto`, the share of the parameters covered and the height's sd."""
    size, memory, seed = case
    times = np.linspace(0, LENGTH, size)
    correlation = np.exp(-np.abs(times[:, None] - times) / (memory or 1e-9))
    errors = np.random.default_rng([seed, size]).multivariate_normal(0 * times, correlation)

    def decay(theta: np.ndarray) -> np.ndarray:
        return theta[0] * np.exp(-theta[1] * times)

    problem = emuinfer.Problem(
        decay,
        [emuinfer.Parameter("height", 0, 10), emuinfer.Parameter("rate", 0.01, 10, log=True)],
        emuinfer.Signal("y", decay([*TRUTH.values()]) + SD * errors, times),
    )
    outcome = []
    for noise in ("iid", "auto"):
        own = emuinfer.infer(problem, noise=noise, seed=seed, min_ess=200).posterior
        covered = [own[name].lower < value < own[name].upper for name, value in TRUTH.items()]
        outcome.append((np.mean(covered), own["height"].sd))
    return outcome


def main() -> None:
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("--series", type=int, default=20, help="for each size and memory")
    count = parser.parse_args().series
    outcomes = in_processes(trial, product(SIZES, MEMORIES, range(count)))
    rows = []
    for case, own in zip(
        product(SIZES, MEMORIES), np.reshape(outcomes, (-1, count, 2, 2)), strict=True
    ):
        covers = (f"{share:.0%}" for share in own[..., 0].mean(axis=0))
        rows.append([*case, *covers, f"{np.median(own[:, 1, 1] / own[:, 0, 1]):.2f}"])
    header = ["Points", "Memory", "iid covers", "auto covers", "Sd ratio"]
    print_table(f"Coverage of 95% intervals, on records of length {LENGTH:g}", header, rows)


if __name__ == "__main__":
    main()
