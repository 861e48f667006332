"""What the scripts share: the published mice as studies, a small synthetic one, and tables."""

import argparse
import logging
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from emuinfer import Parameter, Problem, Study
from emuinfer.haemodynamics.network import Network
from emuinfer.haemodynamics.physics import MMHG
from emuinfer.haemodynamics.simulator import PressureSimulator
from emuinfer.haemodynamics.windkessel import nominal_windkessels
from emuinfer.study import synthetic
from emuinfer.study.loading import Inputs

MICE = {"control": ("C6", 0.134), "hypoxic": ("H1", 0.085)}  # file tag, diastolic decay in s
logging.getLogger("emuinfer").setLevel(logging.ERROR)


def parser_for(description: str | None, mice: bool = True) -> argparse.ArgumentParser:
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
        found = sorted(data.glob(f"{kind}{tag}_*.dat"), key=lambda p: int(p.stem.split("_")[1]))
        if not found:
            sys.exit(f"{data} has no file like {kind}{tag}_512.dat.")
        files[kind] = found[-1].resolve().as_posix()
    out.mkdir(parents=True, exist_ok=True)
    path = out / f"{mouse}.toml"
    path.write_text(
        f'[network]\npreset = "mouse-{mouse}"\n[inflow]\nfile = "{files["q"]}"\nperiod = 0.11\n'
        f'[pressure]\nfile = "{files["p"]}"\n[windkessel]\ntime_constant = {decay}\n{extra}'
    )
    return path


def load_mouse(data: Path, out: Path, mouse: str, extra: str = "", **files: Path) -> Study:
    return Study.load(write_study(data, out, mouse, extra), **files)


class SmallMouse:
    """The first five vessels of the synthetic mouse, with the 5d model and normal priors."""

    PRIORS = (
        ("f", 9e4, 1e4),
        ("r1", 0.8, 0.3),
        ("r2", 0.2, 0.2),
        ("c", -0.6, 0.4),
        ("xi", 0.2, 0.08),
    )
    SAMPLES = 256

    def __init__(self) -> None:
        model = synthetic.synthetic_model()
        network = Network(v for v in model.network.vessels if v.name in ("1", "2", "3", "6", "7"))
        resistance = synthetic.MEAN_PRESSURE * MMHG / model.inflow.mean()
        loads = nominal_windkessels(network, resistance, synthetic.TIME_CONSTANT)
        model = replace(model, network=network, windkessels=loads, refinement=0.5)
        self.times = np.arange(self.SAMPLES) * synthetic.PERIOD / self.SAMPLES
        self.simulator = PressureSimulator(model, (0, 0.0), self.times, {})
        self.box = list(Study(Inputs(model, model.inflow)).problem("5d").space)
        self.informed = [
            replace(parameter, prior_mean=mean, prior_sd=sd)
            for parameter, (_, mean, sd) in zip(self.box, self.PRIORS, strict=True)
        ]

    def draw_beat(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw parameters from the priors, truncated to where they solve, and their pressure."""
        while True:
            theta = np.array([rng.normal(mean, sd) for _, mean, sd in self.PRIORS])
            if all(p.lower <= value <= p.upper for p, value in zip(self.box, theta, strict=True)):
                pressure, failure = self.simulator.solve(theta)
                if not failure:
                    return theta, pressure

    def problem(self, parameters: list[Parameter], observed: np.ndarray, **noise: float) -> Problem:
        return Problem(self.simulator, parameters, observed, times=self.times, **noise)


def in_processes(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, items))


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    value = function(*arguments, **options)
    return time.perf_counter() - began, value


def measure_process(*arguments: object, exit_code: int = 0) -> tuple[float, float]:
    """Run Python; return its seconds and its peak memory in GB (on Linux).

    A small launcher starts it, because a child begins with its parent's peak.
    """
    launcher = (
        "import resource, subprocess, sys, time; began = time.perf_counter();"
        "code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode;"
        "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        "; sys.exit(code)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode != exit_code:
        sys.exit(done.stderr)
    seconds, kibibytes = map(float, done.stdout.split())
    return seconds, kibibytes * 1024 / 1e9


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, as the docs quote it."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
