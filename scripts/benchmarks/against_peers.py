"""emuinfer beside other samplers, on the control mouse's 5d posterior and the same solver.

Everything runs on one core.
"""

import sys

import numpy as np

import emuinfer
from emuinfer.assessment.diagnostics import bulk_ess
from scripts.benchmarks import peers
from scripts.benchmarks.environment import rerun_with
from scripts.common import AS_IN_PAPER, load_mouse, parser_for, print_table, timed

# Without their dependencies, since tinyDA asks for numpy 1 (and works with numpy 2).
PEERS = ["tinyDA==0.9.21", "pymcmcstat==1.9.1", "mcmcplot==1.0.1", "surmise==1.0.0"]
PEERS += ["nautilus-sampler==1.0.6"]
# pymcmcstat assigns arrays to scalars, which numpy 2.4 refuses.
HELPERS = [
    "numpy>=2,<2.4",
    "tqdm",
    "dill",
    "ray",
    "arviz<1",
    "statsmodels",
    "seaborn",
    "deprecated",
]
WANTED_ESS = 1000


def row(name: str, outcome: peers.Outcome, reference: np.ndarray) -> list[str]:
    """Return one sampler's row of the table.

    The time to WANTED_ESS scales the kept draws, and adds the set-up and the warm-up.
    """
    draws = outcome.draws
    ess = min(bulk_ess(draws[..., i]) for i in range(draws.shape[2]))
    sds = reference.std(axis=(0, 1))
    shift = np.abs(draws.mean(axis=(0, 1)) - reference.mean(axis=(0, 1))) / sds
    stretch = np.abs(draws.std(axis=(0, 1)) / sds - 1)
    kept = outcome.seconds * outcome.kept_share
    total = outcome.setup + outcome.seconds - kept + kept * WANTED_ESS / ess
    per_solve = (
        f"{ess / (outcome.solves * outcome.kept_share):.3f}" if outcome.solves else "no solves"
    )
    return [
        name,
        f"{ess:.0f}",
        f"{ess / kept:.1f}",
        per_solve,
        f"{total:.0f}",
        f"{shift.max():.2f}",
        f"{stretch.max():.0%}",
    ]


def compare_peers(study: emuinfer.Study) -> None:
    """Run every contender, and print its speed and its errors."""
    problem = study.problem("5d")
    reference = peers.stack(
        emuinfer.infer(problem, method="exact", seed=99, runs_dir=None), problem
    )
    task = peers.Task(problem)
    rows = []
    for name, contender in peers.CONTENDERS.items():
        try:
            rows.append(row(name, contender(task), reference))
        except ImportError as error:
            rows.append([name, f"could not be installed: {error}", *[""] * 5])
        print(rows[-1], file=sys.stderr)
    header = [
        "Sampler",
        "ESS",
        "ESS/s",
        "ESS/solve",
        f"Seconds to ESS {WANTED_ESS}",
        "Mean off by (sd)",
        "Sd off by",
    ]
    print_table("Peers", header, rows)


def compare_evidence(study: emuinfer.Study) -> None:
    """Print the log evidence and its cost, by emuinfer and by nautilus."""
    problem = study.problem("5d")
    seconds, result = timed(emuinfer.infer, problem, evidence=True, workers=1, runs_dir=None)
    estimate = result.criteria.log_evidence, result.criteria.log_evidence_error
    outcomes = {"emuinfer": (seconds, (*estimate, sum(result.solves.values())))}
    variance = result.mle["rss"] / (problem.observations.size - len(problem.space))
    outcomes["nautilus"] = timed(peers.evidence_by_nautilus, problem, variance)
    rows = [
        [name, f"{log_evidence:.3f} ± {error:.3f}", f"{solves:,}", f"{seconds:.0f}"]
        for name, (seconds, (log_evidence, error, solves)) in outcomes.items()
    ]
    print_table("Evidence", ["", "Log evidence", "Solves", "Seconds"], rows)


def main() -> None:
    """Print the comparison with the peers."""
    arguments = parser_for(__doc__).parse_args()
    rerun_with(__spec__.name, HELPERS, ["--no-deps", *PEERS])
    study = load_mouse(arguments.data, arguments.out, "control", AS_IN_PAPER)
    emuinfer.infer(study, min_ess=1, runs_dir=None)  # nobody is charged for imports or compiling
    compare_peers(study)
    compare_evidence(study)


if __name__ == "__main__":
    main()
