"""The control mouse with a stiffness for each vessel, and loads for each outlet.

Each run starts from an empty store, under correlated noise, and ends at an ESS of 400.
"""

import resource
import time
from pathlib import Path

import emuinfer
from emuinfer.study.simulator import StudySimulator
from scripts.common import in_processes, load_mouse, parser_for, print_table, timed

FACTOR = """
[parameters.{}]
scales = "{}"
each = true
bounds = [0.1, 10.0]
prior = "log-normal"
prior_mean = 0.0
prior_sd = {}
"""
GROUPS = {"wall": "stiffness", "proximal": "R1", "distal": "R2", "compliance": "C"}
MODELS = (
    "[parameters.spread]\nbounds = [0.02, 0.6]\n"
    + FACTOR.format("pooled_wall", "stiffness", '"spread"')
    + "".join(FACTOR.format(name, scales, 0.3) for name, scales in GROUPS.items())
    + '[models.pooled]\nparameters = ["f", "r1", "r2", "c", "spread", "pooled_wall"]\n'
    + f"[models.full]\nparameters = {['f', 'r1', 'r2', 'c', 'xi', *GROUPS]}\n"
)


def run(job: tuple[Path, Path, str]) -> list[str]:
    data, out, name = job
    study, inside, solve = load_mouse(data, out / name, "control", MODELS), [], StudySimulator.solve

    def clocked(simulator: StudySimulator, theta: object) -> object:
        began = time.perf_counter()
        outcome = solve(simulator, theta)
        inside.append(time.perf_counter() - began)
        return outcome

    StudySimulator.solve = clocked
    options = {"noise": "correlated", "min_ess": 400, "workers": 1, "runs_dir": None}
    seconds, result = timed(emuinfer.infer, study, name, out=out / name, force=True, **options)
    return [
        name,
        str(len(result.prior)),
        "yes" if result.converged else "no",
        f"{sum(result.solves.values()):,}",
        f"{seconds:.0f}",
        f"{seconds / sum(inside) - 1:.2f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f}",
        str(len(result.combinations)),
        f"{result.criteria.waic:.1f}",
        f"{result.criteria.p_waic:.1f}",
    ]


def main() -> None:
    arguments = parser_for(__doc__).parse_args()
    jobs = [(arguments.data, arguments.out, name) for name in ("full", "pooled", "4d", "5d")]
    header = [
        "Model",
        "Parameters",
        "Converged",
        "Solves",
        "Seconds",
        "Outside / inside the solver",
    ]
    header += ["Peak memory (GB)", "Combinations determined", "WAIC", "p_WAIC"]
    print_table("One core for each model", header, in_processes(run, jobs))


if __name__ == "__main__":
    main()
