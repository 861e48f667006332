"""The speed of whole commands on people: one from a wave, a table of them, and a trend.

DATA has the folders virtual_people and operation. With --yardstick, each time is also given as a
multiple of a fixed piece of work that is timed beside it.
"""

import json
import os
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from scripts.benchmarks.mouse import load_yardstick
from scripts.common import measure_process, parser_for, print_table
from scripts.studies.people import virtual_studies
from scripts.studies.trends import operation_study

TEMPLATE = """
network = { preset = "human-systemic", age = "{age}", sex = "{sex}", height = "{height}" }
cuff = { systolic = "{systolic}", diastolic = "{diastolic}", heart_rate = "{rate}" }
measurement = [{ quantity = "carotid_femoral_speed", value = "{speed}", sd = 0.5 }]
"""
PARTS = ("person", "first", "quick", "exact", "trend")


def write_table(folder: Path, count: int) -> list:
    """Write a table of made-up adults with its template, and return the arguments that infer it."""
    rng, lines = np.random.default_rng(0), ["id,age,sex,height,systolic,diastolic,rate,speed"]
    for number in range(count):
        age, diastolic = rng.integers(25, 80), rng.normal(78, 9)
        systolic, speed = (
            diastolic + rng.normal(35 + 0.35 * age, 8),
            (4 + 0.085 * age) * rng.lognormal(0, 0.12),
        )
        numbers = rng.normal(170, 9), systolic, diastolic, rng.normal(70, 10)
        cells = ",".join(f"{value:.0f}" for value in numbers)
        lines.append(f"p{number},{age},{'FM'[number % 2]},{cells},{speed:.1f}")
    (folder / "template.toml").write_text(TEMPLATE)
    (folder / "people.csv").write_text("\n".join(lines))
    return [folder / "template.toml", "--subjects", folder / "people.csv"]


def run(arguments: list, yardstick, compiled: bool = True) -> list[float]:
    """Infer in a new process. Return the seconds, yardsticks and solves of a unit, and the GB."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ):
        if not compiled:
            os.environ["NUMBA_CACHE_DIR"] = folder
        out, before = Path(folder, "out"), yardstick(9)
        seconds, memory = measure_process(
            "-m", "emuinfer", "infer", *arguments, "--out", out, "--runs-dir", folder
        )
        ratio = 2 * seconds / (before + yardstick(9))
        summaries = [json.loads(path.read_text()) for path in out.rglob("summary.json")]
        solves = np.median(
            [sum(summary["models"]["person"]["solves"].values()) for summary in summaries]
        )
        windows = sum(len(path.read_text().splitlines()) - 1 for path in out.rglob("trend.csv"))
    units = windows or len(summaries)
    return [seconds / units, ratio / units, solves / max(windows, 1), memory]


def main() -> None:
    """Print the median of each kind of run."""
    parser = parser_for(__doc__, mice=False)
    parser.add_argument("data", type=Path)
    parser.add_argument("--yardstick", type=Path, help="a Python file whose seconds() times one")
    parser.add_argument("--rows", type=int, default=100, help="of the table")
    parser.add_argument("--min-ess", type=int, default=400)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments = parser.parse_args()
    data, out, yardstick = (
        arguments.data.resolve(),
        arguments.out,
        load_yardstick(arguments.yardstick),
    )
    out.mkdir(parents=True, exist_ok=True)
    people = []
    for name, text in virtual_studies(data).items():
        people.append([out / f"{name}.toml"])
        people[-1][0].write_text(text)
    (out / "operation.toml").write_text(operation_study(data))
    table = write_table(out, arguments.rows)
    jobs = {
        "person": ("A person from a wave", people),
        "first": ("The same on a first run, which compiles", people[:1]),
        "quick": (
            f"Each of {arguments.rows} rows, on the emulator",
            [[*table, "--method", "emulator"]],
        ),
        "exact": ("The same, exact", [table]),
        "trend": ("Each window of a trend", [[out / "operation.toml"]]),
    }
    rows = []
    for part in arguments.only:
        title, commands = jobs[part]
        results = [
            run([*command, "--min-ess", arguments.min_ess], yardstick, part != "first")
            for command in commands
        ]
        rows.append([title, *(f"{figure:,.4g}" for figure in np.median(results, axis=0))])
        print(*rows[-1], sep=": ", file=sys.stderr)  # as progress, since the whole takes minutes
    print_table("Medians", ["", "Seconds", "Yardsticks", "Solves", "GB, of all processes"], rows)


if __name__ == "__main__":
    main()
