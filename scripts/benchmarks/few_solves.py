"""How few solves give the mice's posteriors under --max-solves.

A posterior's error is its worst mean's distance from the exact one over 0.2 sd, or its worst sd's
over 10%, whichever is larger. It is right if that is at most 1. Every solve counts.
"""

from itertools import product
from pathlib import Path

import numpy as np

import emuinfer
from scripts.common import (
    AS_IN_PAPER,
    MICE,
    in_processes,
    load_mouse,
    parser_for,
    print_table,
)

CAPS, SEEDS = (80, 150), range(10)
Job = tuple[Path, Path, str, str]


def error(draws: np.ndarray, exact: np.ndarray) -> float:
    """Return a posterior's error, as the module defines it."""
    shift = np.abs(draws.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    return max(shift.max() / 0.2, np.abs(draws.std(axis=0) / exact.std(axis=0) - 1).max() / 0.1)


def run_capped(job: Job) -> dict[tuple[int, int], tuple[float, bool, int]]:
    """Return by cap and seed the error, the convergence and the solves of one mouse's model.

    Under a cap, the design follows the seed.
    """
    data, out, mouse, model = job
    problem = load_mouse(data, out / f"{mouse}-{model}", mouse, AS_IN_PAPER).problem(model)
    exact = emuinfer.infer(problem, min_ess=5000, workers=1, runs_dir=None).thetas()
    outcomes = {}
    for cap, seed in product(CAPS, SEEDS):
        result = emuinfer.infer(problem, max_solves=cap, seed=seed, runs_dir=None, workers=1)
        solves = sum(result.solves.values())
        outcomes[cap, seed] = error(result.thetas(), exact), result.converged, solves
    return outcomes


def main() -> None:
    """Print the errors under each cap."""
    arguments = parser_for(__doc__).parse_args()
    cases, rows = list(product(MICE, ("5d", "4d"))), []
    jobs = [(arguments.data, arguments.out, *case) for case in cases]
    for case, outcomes in zip(cases, in_processes(run_capped, jobs), strict=True):
        for cap in CAPS:
            errors, converged, solves = np.array([outcomes[cap, seed] for seed in SEEDS]).T
            masks = (errors <= 1, converged, np.logical_and(converged, errors > 1))
            figures = [f"{np.median(solves):.0f}", *(f"{mask.sum():.0f}" for mask in masks)]
            rows.append([" ".join(case), cap, *figures, f"{np.median(errors):.2f}"])
    header = ["Posterior", "Cap", "Solves", "Right", "Converged", "Converged but wrong", "Error"]
    print_table(f"Of {len(SEEDS)} designs", header, rows)


if __name__ == "__main__":
    main()
