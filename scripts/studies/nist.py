"""Ten of NIST's nonlinear regression problems, from wide bounds to the posterior.

DATA holds NIST's .dat files. REFERENCE is a JSON file with each problem's `bounds`,
`certified_rss`, and the posterior's `mean` and `sd` under a flat prior.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy import exp

import emuinfer
from scripts.common import in_processes, parser_for, print_table, timed

MODELS = {
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "BoxBOD": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "Lanczos3": lambda b, x: b[0] * exp(-b[1] * x) + b[2] * exp(-b[3] * x) + b[4] * exp(-b[5] * x),
    "Thurber": lambda b, x: np.polyval(b[3::-1], x) / (1 + x * np.polyval(b[:3:-1], x)),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Kirby2": lambda b, x: np.polyval(b[2::-1], x) / (1 + x * (b[3] + x * b[4])),
    "Gauss1": lambda b, x: (
        b[0] * exp(-b[1] * x)
        + b[2] * exp(-(((x - b[3]) / b[4]) ** 2))
        + b[5] * exp(-(((x - b[6]) / b[7]) ** 2))
    ),
}
SEEDS = range(3)


def load(data: Path, name: str, bounds: list[list[float]]) -> emuinfer.Problem:
    """Read one of NIST's files as a problem, with flat priors on the bounds."""
    table = re.split(r"Data:\s+y\s+x", (data / f"{name}.dat").read_text())[1]
    y, x = np.array(table.split(), dtype=float).reshape(-1, 2).T

    def simulator(b: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return MODELS[name](b, x)

    parameters = [emuinfer.Parameter(f"b{i}", *limits) for i, limits in enumerate(bounds, 1)]
    return emuinfer.Problem(simulator, parameters, y, noise="iid")


def run(job: tuple[Path, str, dict[str, Any], dict[str, Any]]) -> dict[str, Any]:
    """Infer one problem, and return its cost and its errors against the reference."""
    data, name, reference, options = job
    problem = load(data, name, reference["bounds"])
    seconds, result = timed(emuinfer.infer, problem, runs_dir=None, **options)
    means, sds = np.array(
        [
            (marginal.mean, marginal.sd)
            for marginal in map(result.posterior.get, problem.space.names)
        ]
    ).T
    return {
        "seconds": seconds,
        "converged": result.converged,
        "solves": sum(result.solves.values()),
        "sampler": result.sampler,
        "ess": result.sampling["ess"],
        "rss": abs(result.mle["rss"] / reference["certified_rss"] - 1),
        "mean": np.abs((means - reference["mean"]) / reference["sd"]).max(),
        "sd": np.abs(sds / reference["sd"] - 1).max(),
    }


def describe_cost(outcome: dict[str, Any]) -> str:
    """Format a run's solves and ESS, and say if it did not converge."""
    cost = f"{outcome['solves']:,} ({outcome['ess']:,.0f})"
    return cost if outcome["converged"] else f"{cost}, not converged"


def main() -> None:
    """Print the worst of each problem's runs, and exit with the code 3 if any misleads."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    parser.add_argument("reference", type=Path)
    parser.add_argument("--emcee", action="store_true", help="run emcee too, on the first seed")
    arguments = parser.parse_args()
    references = json.loads(arguments.reference.read_text())
    choices = [{"seed": seed} for seed in SEEDS]
    if arguments.emcee:
        choices.append({"method": "exact", "sampler": "emcee", "max_draws": 100_000})
    jobs = [
        (arguments.data, name, references[name], options) for name in MODELS for options in choices
    ]
    outcomes, rows, good, misleading = iter(in_processes(run, jobs)), [], 0, 0
    for name in MODELS:
        runs = [next(outcomes) for _ in SEEDS]
        peer = next(outcomes) if arguments.emcee else None
        for outcome in runs:
            is_right = outcome["mean"] <= 0.25 and outcome["sd"] <= 0.2
            if is_right and outcome["converged"] and outcome["seconds"] < 60:
                good += 1
            if (outcome["converged"] and not is_right) or outcome["rss"] > 1e-3:
                misleading += 1
        worst = {key: max(outcome[key] for outcome in runs) for key in runs[0]}
        rows.append(
            [
                name,
                f"{sum(outcome['converged'] for outcome in runs)} of {len(runs)}",
                worst["sampler"],
                f"{worst['rss']:.0e}",
                f"{worst['mean']:.2f}",
                f"{worst['sd']:.0%}",
                f"{worst['seconds']:.0f}",
                f"{worst['solves']:,}",
                "" if peer is None else describe_cost(peer),
            ]
        )
    header = [
        "Problem",
        "Converged",
        "Moves",
        "RSS off by",
        "Mean (sd)",
        "Sd",
        "Seconds",
        "Solves",
        "emcee's solves (ESS)",
    ]
    print_table(f"{good} runs right within a minute, and {misleading} misleading", header, rows)
    sys.exit(3 if misleading else 0)


if __name__ == "__main__":
    main()
