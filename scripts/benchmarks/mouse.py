"""Speed and memory for the control mouse's 5d model, as ratios within this one run."""

import importlib.util
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import emuinfer
from scripts.common import measure_process, parser_for, print_table, timed, write_study

SEEDS = range(5)


def heavy_imports(*arguments: object) -> set[str]:
    command = [sys.executable, "-X", "importtime", "-m", "emuinfer", *map(str, arguments)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip() for line in log.splitlines()} & {"torch", "numba"}


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--yardstick", type=Path, help="a Python file whose seconds() times one")
    arguments = parser.parse_args()
    unit, yardstick = "s", lambda *_: 1.0
    if arguments.yardstick:
        sys.dont_write_bytecode = True
        spec = importlib.util.spec_from_file_location("yardstick", arguments.yardstick)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        unit, yardstick = "yardsticks", module.seconds
    path = write_study(arguments.data, arguments.out, "control")
    study = emuinfer.Study.load(path)
    runs = [emuinfer.infer(study, seed=seed, runs_dir=None) for seed in SEEDS]
    simulator = study.simulator("5d")
    thetas = np.column_stack([runs[0].draws[name].ravel() for name in study.problem().space.names])

    # The machine's speed drifts, so each ratio is taken between neighbours in time.
    solves = [
        (timed(simulator, thetas[i : i + 10], 1)[0] / 10, yardstick(3)) for i in range(0, 300, 10)
    ]
    batches = [
        [timed(simulator, thetas[:200], workers)[0] for workers in (1, 2)] for _ in range(15)
    ]
    exact = emuinfer.infer(study, method="exact", runs_dir=None)
    runs_after = [emuinfer.infer(study, seed=seed, runs_dir=None) for seed in SEEDS[:2]]
    processes = []
    for seed in SEEDS[:3]:
        with tempfile.TemporaryDirectory() as folder:
            options = ["--model", "5d", "--seed", seed, "--out", folder, "--runs-dir", folder]
            before = yardstick()
            seconds, memory = measure_process("-m", "emuinfer", "infer", path, *options)
            processes.append((seconds, 2 * seconds / (before + yardstick()), memory))
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        cold = measure_process(
            "-m", "emuinfer", "infer", path, "--model", "5d", "--out", folder, "--runs-dir", folder
        )[0]

    per_draw = [run.sampling["solves_per_effective_draw"] for run in runs]
    pace = np.median([run.sampling["seconds_per_effective_draw"] for run in runs + runs_after])
    seconds, in_units, memory = np.median(processes, axis=0)
    loaded = heavy_imports("--help") | heavy_imports("check", path)
    rows = [
        [
            f"One solve on one core, in {unit}",
            f"{np.median([a / b for a, b in solves]):.3g}",
            "0.6",
        ],
        [
            "Batch throughput, two cores against one",
            f"{np.median([a / b for a, b in batches]):.2f}",
            "1.8",
        ],
        [
            "Solves per effective draw while sampling",
            f"{np.median(per_draw):.2f} ({min(per_draw):.2f} to {max(per_draw):.2f} by seed)",
            "1.3",
        ],
        [
            "Effective draws per second, against full-solver DRAM",
            f"{exact.sampling['seconds_per_effective_draw'] / pace:.0f}",
            "20",
        ],
        [f"Whole infer process, in {unit}", f"{in_units:,.0f}", "2,500"],
        ["Its peak memory, in GB", f"{memory:.2f}", "1"],
        [
            "Loaded by --help or check, of torch and numba",
            ", ".join(loaded) or "neither",
            "neither",
        ],
    ]
    print_table("Ratios", ["Figure", "Measured", "Must reach"], rows)
    rows = [
        ["One yardstick", f"{1000 * np.median([b for _, b in solves]):.1f} ms"],
        ["One solve", f"{1000 * np.median([a for a, _ in solves]):.1f} ms"],
        ["1,000 effective draws, corrected", f"{1000 * pace:.1f} s"],
        [
            "1,000 effective draws, full-solver DRAM",
            f"{1000 * exact.sampling['seconds_per_effective_draw']:.0f} s",
        ],
        ["Whole infer process", f"{seconds:.1f} s"],
        ["The same on its first run, which compiles", f"{cold:.0f} s"],
    ]
    print_table("Times", ["Figure", "Measured"], rows[0 if arguments.yardstick else 1 :])


if __name__ == "__main__":
    main()
