"""The speed of one solve, and of whole runs: the control mouse's 5d model, and some patients'.

A shared machine's speed drifts. With --yardstick, each time is also given as a multiple of a fixed
piece of work that is timed beside it.
"""

import importlib.util
import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import emuinfer
from scripts.common import measure_process, parser_for, print_table, timed, write_study

SEEDS = range(5)


def load_yardstick(path: Path | None) -> Callable[[int], float]:
    """Return the function that times a yardstick, or one that gives NaN."""
    if path is None:
        return lambda repeats: np.nan
    sys.dont_write_bytecode = True
    spec = importlib.util.spec_from_file_location("yardstick", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.seconds


def solves(study: emuinfer.Study, count: int, theta: list | None = None) -> Callable[[], float]:
    """Time one of so many different solves. Without `theta` they are round the listed network."""
    simulator = study.simulator("5d")
    if theta is None:
        theta = [simulator.model.flow_model.typical_stiffness(), 0, 0, 0, 0]
    spread = np.random.default_rng(0).uniform(-1, 1, (count, 5))
    thetas = theta + spread * [0.15 * theta[0], 0.1, 0.2, 0.3, 0.0]
    if failures := simulator.run(thetas).failures():
        sys.exit(f"{study.path} has failed solves: {failures}")
    return lambda: timed(simulator, thetas, 1)[0] / count


def whole_process(arguments: list, memories: list[float], compiled: bool = True) -> float:
    """Time `emuinfer infer` in a new process, and add its peak memory to a list."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ):
        if not compiled:
            os.environ["NUMBA_CACHE_DIR"] = folder
        options = ["--seed", len(memories), "--out", f"{folder}/out", "--runs-dir", folder]
        seconds, memory = measure_process("-m", "emuinfer", "infer", *arguments, *options)
    memories.append(memory)
    return seconds


def main() -> None:
    """Print the times of solves and of whole runs, the cost of sampling, and the memory."""
    parser = parser_for(__doc__)
    parser.add_argument("--yardstick", type=Path, help="a Python file whose seconds() times one")
    parser.add_argument("--study", type=Path, nargs="*", default=[], help="other networks to solve")
    parser.add_argument(
        "--network",
        type=Path,
        nargs="*",
        default=[],
        help="the same, as files that bring an inflow",
    )
    parser.add_argument("--patients", type=Path, nargs="*", help="studies, inferred in one command")
    parser.add_argument("--no-first-run", action="store_true", help="do not time the compilation")
    arguments = parser.parse_args()
    yardstick, rows, memories = load_yardstick(arguments.yardstick), [], defaultdict(list)

    def measure(name: str, job: Callable[[], float], repeats: int) -> None:
        times = np.array([(yardstick(5), job(), yardstick(5)) for _ in range(repeats)])
        ratio = np.median(2 * times[:, 1] / (times[:, 0] + times[:, 2]))
        rows.append([name, f"{np.median(times[:, 1]):.3g}", f"{ratio:.4g}"])

    path = write_study(arguments.data, arguments.out, "control")
    study = emuinfer.Study.load(path)
    runs = [emuinfer.infer(study, seed=seed, runs_dir=None) for seed in SEEDS]
    exact = emuinfer.infer(study, method="exact", runs_dir=None)
    best = list(runs[0].mle.values())[:-1]
    measure("One solve among 64, on one core: the control mouse", solves(study, 64, best), 9)
    (bare := arguments.out / "bare.toml").write_text("")
    others = {path: emuinfer.Study.load(path) for path in arguments.study}
    others |= {path: emuinfer.Study.load(bare, network=path) for path in arguments.network}
    for name, other in others.items():
        measure(f"One solve among 64: {name}", solves(other, 64), 5)
        measure(f"One solve alone: {name}", solves(other, 1), 15)
    mouse = [path, "--model", "5d"]
    measure("The mouse's whole run", partial(whole_process, mouse, memories["mouse"]), len(SEEDS))
    if not arguments.no_first_run:
        measure("The same on its first run", partial(whole_process, mouse, [], False), 3)
    if arguments.patients:
        count = len(arguments.patients)
        batch = [*arguments.patients, "--model", "5d", "--min-ess", 400]
        measure("Each patient", lambda: whole_process(batch, memories["patients"]) / count, 3)
    header = ["Median of", "Seconds"]
    if arguments.yardstick:
        header.append("Yardsticks")
    print_table("Times", header, [row[: len(header)] for row in rows])

    simulator = study.simulator("5d")
    one_core, two_cores = np.array(
        [[timed(simulator, [best] * 200, workers)[0] for workers in (1, 2)] for _ in range(9)]
    ).T
    rows = [
        [
            name,
            f"{np.median([run.sampling['solves_per_effective_draw'] for run in fits]):.2f}",
            f"{1000 * np.median([run.sampling['seconds_per_effective_draw'] for run in fits]):.1f}",
        ]
        for name, fits in (("Corrected", runs), ("Full-solver DRAM", [exact]))
    ]
    print_table("Sampling", ["", "Solves per effective draw", "Seconds per 1,000"], rows)
    total = np.median([sum(run.solves.values()) for run in runs])
    print(f"\nThe mouse's whole run takes {total:,.0f} solves.")
    peaks = ", ".join(f"{name} {np.median(sizes):.2f} GB" for name, sizes in memories.items())
    print(f"\nPeak memory, of all processes together: {peaks}")
    speed_up = np.median(one_core / two_cores)
    print(f"A batch of solves on two cores is {speed_up:.2f} times as fast as on one.")


if __name__ == "__main__":
    main()
