"""Whether the error that is stated for a table of runs holds.

Each case is a random table of one of four simulators, some of which cover only a part of the box.
The posterior from the table alone is compared with the exact one.
"""

import argparse
import logging
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import emuinfer
from scripts.common import print_table

TIMES = np.linspace(0, 4, 20)
SIZES = (15, 30, 60, 120, 240)
# Each has its parameters between 0 and 1.
SIMULATORS = {
    "decay": (2, lambda p: (1 + 4 * p[0]) * np.exp(-(0.3 + 2 * p[1]) * TIMES)),
    "kink": (2, lambda p: np.minimum((1 + 2 * p[0]) * TIMES, 2 + 3 * p[1])),
    "growth": (3, lambda p: (2 + 4 * p[0]) / (1 + np.exp((1 + 3 * p[1]) * (1 + 2 * p[2] - TIMES)))),
    "ringing": (
        4,
        lambda p: (2 + 2 * p[0]) * np.exp(-p[1] * TIMES) * np.cos((2 + 2 * p[2]) * TIMES + p[3]),
    ),
}


def one_case(name: str, size: int, rng: np.random.Generator) -> tuple[str, float, float | None]:
    """Return the verdict from a table, the largest error of a mean in sds, and the stated bound."""
    dimension, simulator = SIMULATORS[name]
    parameters = [emuinfer.Parameter(f"p{index}", 0, 1) for index in range(dimension)]
    observed = simulator(rng.uniform(0.15, 0.85, dimension)) + rng.normal(0, 0.1, TIMES.size)
    signal = emuinfer.Signal("y", observed, sd=0.1, noise="iid")
    exact = emuinfer.infer(emuinfer.Problem(simulator, parameters, signal), min_ess=2000).thetas()

    thetas = rng.random((size, dimension))
    thetas[:, 0] *= rng.choice([1, 1, 0.5])
    problem = emuinfer.Problem(None, parameters, signal, version="1")
    header = ",".join([*problem.space.names, *(f"y{index}" for index in range(TIMES.size))])
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "runs.csv"
        rows = np.column_stack([thetas, list(map(simulator, thetas))])
        np.savetxt(table, rows, delimiter=",", header=header)
        emuinfer.import_runs(problem, table, runs_dir=folder)
        result = emuinfer.infer(problem, runs_dir=folder)
    shifts = np.abs(result.thetas().mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    return result.verdict, shifts.max(), result.approximation and result.approximation.mean_shift


def main() -> None:
    """Print how far off the results of each verdict were, and how often their bounds held."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=3)
    arguments = parser.parse_args()
    logging.getLogger("emuinfer").setLevel(logging.ERROR)
    rng, by_verdict = np.random.default_rng(0), defaultdict(list)
    for name in SIMULATORS:
        for size in np.repeat(SIZES, arguments.replicates):
            verdict, shift, bound = one_case(name, size, rng)
            by_verdict[verdict].append((shift, bound))
    rows = []
    for verdict, cases in by_verdict.items():
        shifts = [shift for shift, _ in cases]
        held = [shift <= bound for shift, bound in cases if bound]
        errors = f"{np.median(shifts):.2f}", f"{max(shifts):.2f}"
        rows.append([verdict, len(cases), *errors, f"{sum(held)} of {len(held)}"])
    header = ["Verdict", "Tables", "Median error, in sds", "Largest", "Within the stated bound"]
    print_table("Posteriors from tables", header, rows)


if __name__ == "__main__":
    main()
