"""What the scripts share: the published mice as studies, a small synthetic one, and tables."""

import argparse
import copy
import logging
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from emuinfer import Problem, Study
from emuinfer.machinery.executor import core_count
from emuinfer.machinery.files import write_bytes, write_csv
from emuinfer.study.examples import mouse as synthetic

MICE = {"control": ("C6", 0.134), "hypoxic": ("H1", 0.085)}  # file tag, diastolic decay in s
PAPERS_BOUNDS = """[parameters]
f.bounds = [1e4, 1e6]
r1.bounds = [-3, 2.5]
r2.bounds = [-3, 2.5]
c.bounds = [-3, 2.5]
xi.bounds = [0, 0.5]
"""
AS_IN_PAPER = f'[noise]\nmodel = "iid"\n{PAPERS_BOUNDS}'  # the posterior that peers are given too
_FACTOR = """
[parameters.{}]
scales = "{}"
each = true
bounds = [0.1, 10.0]
prior = "log-normal"
prior_mean = 0.0
prior_sd = {}
"""
_GROUPS = {"wall": "stiffness", "proximal": "R1", "distal": "R2", "compliance": "C"}
# For a mouse: `pooled` has a stiffness for each vessel, and `full` also has loads for each outlet.
LARGE_MODELS = (
    "[parameters.spread]\nbounds = [0.02, 0.6]\n"
    + _FACTOR.format("pooled_wall", "stiffness", '"spread"')
    + "".join(_FACTOR.format(name, scales, 0.3) for name, scales in _GROUPS.items())
    + '[models.pooled]\nparameters = ["f", "r1", "r2", "c", "spread", "pooled_wall"]\n'
    + f"[models.full]\nparameters = {['f', 'r1', 'r2', 'c', 'xi', *_GROUPS]}\n"
)
logging.getLogger("emuinfer").setLevel(logging.ERROR)


def parser_for(description: str | None, mice: bool = True) -> argparse.ArgumentParser:
    """Return a parser with --out, and with the folder of the mice's files if `mice`."""
    parser = argparse.ArgumentParser(description=description)
    if mice:
        parser.add_argument("data", type=Path, help="the folder of pC6_*.dat, qC6_*.dat and so on")
    parser.add_argument("--out", type=Path, default=Path("results"), help="for the files written")
    return parser


def write_study(data: Path, out: Path, mouse: str, extra: str = "") -> Path:
    """Write a study of a published mouse, on the finest files that the folder has."""
    tag, decay = MICE[mouse]
    files = {}
    for kind in "pq":
        by_resolution = sorted(
            data.glob(f"{kind}{tag}_*.dat"), key=lambda path: int(path.stem.split("_")[1])
        )
        if not by_resolution:
            sys.exit(f"{data} has no file like {kind}{tag}_512.dat.")
        files[kind] = by_resolution[-1].resolve().as_posix()
    out.mkdir(parents=True, exist_ok=True)
    path = out / f"{mouse}.toml"
    path.write_text(
        f'[network]\npreset = "mouse-{mouse}"\n[inflow]\nfile = "{files["q"]}"\nperiod = 0.11\n'
        f'[pressure]\nfile = "{files["p"]}"\n[windkessel]\ntime_constant = {decay}\n{extra}'
    )
    return path


def load_mouse(data: Path, out: Path, mouse: str, extra: str = "", **files: Path) -> Study:
    """Write a study of a published mouse, with any `extra` keys, and load it."""
    return Study.load(write_study(data, out, mouse, extra), **files)


def small_study(folder: Path, keys: str = "", samples: int = 256) -> Study:
    """Write five vessels of the synthetic mouse, and a pressure that only gives the times."""
    model = synthetic.synthetic_model()
    vessels = [
        vessel for vessel in model.network.vessels if vessel.name in ("1", "2", "3", "6", "7")
    ]
    rows = [(vessel.name, vessel.parent, vessel.length, vessel.radius) for vessel in vessels]
    write_csv(folder / "network.csv", ["name", "parent", "length", "radius"], rows)
    write_csv(
        folder / "inflow.csv",
        ["time", "flow"],
        zip(model.inflow.times, model.inflow.values, strict=True),
    )
    times = np.arange(samples) * synthetic.PERIOD / samples
    flow = model.inflow.at(times)
    write_csv(
        folder / "beat.csv",
        ["time", "pressure", "flow"],
        zip(times, 12 + 15 * flow, flow / 3, strict=True),
    )
    (folder / "study.toml").write_text(
        '[network]\nfile = "network.csv"\n[inflow]\nfile = "inflow.csv"\nperiod = 0.11\n'
        f"[windkessel]\nmean_pressure = {synthetic.MEAN_PRESSURE}\n"
        f"time_constant = {synthetic.TIME_CONSTANT}\n[solver]\nrefinement = 0.5\n"
        f'[pressure]\nfile = "beat.csv"\n{keys}'
    )
    return Study.load(folder / "study.toml")


def draw_subject(problem: Problem, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw parameters from the priors, cut to where they solve, and their outputs."""
    while True:
        theta = problem.space.from_prior(rng.random((1, len(problem.space))))[0]
        outputs, failure = problem.simulator.solve(theta)
        if not failure:
            return theta, outputs


def with_values(problem: Problem, observed: np.ndarray) -> Problem:
    """Return the same problem with other measured values."""
    signals = [copy.copy(signal) for signal in problem.signals]
    for signal, samples in zip(signals, problem.slices, strict=True):
        signal.values = observed[samples]
    return Problem(problem.simulator, problem.space, signals, noise=problem.noise)


MILD_PRIORS = "".join(
    f"[parameters.{name}]\nprior_mean = {mean}\nprior_sd = {sd}\n"
    for name, mean, sd in (
        ("f", 9e4, 1e4), ("r1", 0.8, 0.3), ("r2", 0.2, 0.2), ("c", -0.6, 0.4), ("xi", 0.2, 0.08)
    )
)  # fmt: skip


def in_processes(function: Callable[[Any], Any], jobs: Iterable[Any]) -> list[Any]:
    """Map a function over some jobs, in a fresh process for each core."""
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        return list(pool.map(function, jobs))


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    """Call a function, and return the seconds that it took and its result."""
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def measure_process(*arguments: object) -> tuple[float, float]:
    """Run Python; return its seconds, and its peak memory in GB with its helper's (on Linux)."""
    peak_bytes, began, ended = {}, time.perf_counter(), threading.Event()
    command = [sys.executable, *map(str, arguments)]
    job = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)

    def watch() -> None:
        while not ended.wait(0.1):
            with suppress(psutil.Error, OSError, TypeError):
                for process in (job, *job.children()):
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peak_bytes[process.pid] = 1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1])

    threading.Thread(target=watch, daemon=True).start()
    stderr = job.communicate()[1]
    ended.set()
    if job.returncode:
        sys.exit(stderr)
    return time.perf_counter() - began, sum(peak_bytes.values()) / 1e9


def save(figure: Any, folder: Path, name: str) -> None:
    """Write a figure as a PNG and a PDF."""
    from emuinfer.report.figures.style import as_bytes

    for kind in ("png", "pdf"):
        write_bytes(folder / "figures" / f"{name}.{kind}", as_bytes(figure, kind))


def mean_and_sd(marginal: Any) -> str:
    """Format a posterior as "mean (sd)", or return "" for a parameter that a model lacks."""
    from emuinfer.report.numbers import number, to_precision

    if marginal is None:
        return ""
    return f"{to_precision(marginal.mean, marginal.sd)} ({number(marginal.sd, 2)})"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, as the docs quote it."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
