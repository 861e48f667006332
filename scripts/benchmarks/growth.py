"""How time and memory grow at ten times the vessels, the samples and the draws.

Each job is a whole `emuinfer infer` process on a synthetic tree, from an empty store.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from emuinfer import Study
from emuinfer.machinery.files import write_csv
from emuinfer.study.examples.mouse import TRUTH, write_synthetic_study
from scripts.common import measure_process, print_table

BASE = {"vessels": 21, "samples": 1024, "draws": 1000}


def write_job(folder: Path, vessels: int, samples: int) -> Path:
    """Write a synthetic study of a given size.

    Its network is a binary tree of equal lengths, whose area grows a little at each junction.
    """
    path = write_synthetic_study(folder)
    rows = [
        [n, n // 2 or None, 0.2, 0.05 * 0.8 ** (n.bit_length() - 1)] for n in range(1, vessels + 1)
    ]
    write_csv(folder / "network.csv", ["name", "parent", "length", "radius"], rows)
    beat = Study.load(path).simulate(TRUTH, points=samples)
    pressure = beat.pressure[0] + np.random.default_rng(0).normal(0, 0.05, samples)
    write_csv(
        folder / "pressure.csv",
        ["time", "pressure"],
        np.column_stack([beat.times, pressure]).tolist(),
    )
    return path


def run_job(vessels: int, samples: int, draws: int) -> tuple[float, float]:
    """Infer a synthetic study in a new process, and return its seconds and its GB."""
    with tempfile.TemporaryDirectory() as name:
        path = write_job(Path(name), vessels, samples)
        options = ["--model", "4d", "--min-ess", draws, "--out", name, "--runs-dir", name]
        return measure_process("-m", "emuinfer", "infer", path, *options)


def main() -> None:
    """Print the growth in time and memory."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    run_job(**BASE)  # compiles
    seconds, memory = run_job(**BASE)
    rows = []
    for name, size in BASE.items():
        larger = run_job(**BASE | {name: 10 * size})
        rows.append(
            [
                f"{name}: {size:,} to {10 * size:,}",
                f"{larger[0] / seconds:.1f}",
                f"{larger[1] / memory:.2f}",
            ]
        )
    print_table("Growth at ten times the job", ["Job", "Time", "Memory"], rows)


if __name__ == "__main__":
    main()
